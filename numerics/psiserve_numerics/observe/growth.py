"""Ends a run whose field grows without bound, before its steps shrink to nothing."""

import math

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.observe.moment import Moment
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.terms.actions import Decay

# The square of a density above this is close to overflowing.
_MOST_DENSITY = 1e140
# No run ends if the interaction alone is to turn the phase by this much.
_MOST_RADIANS = 1e9
# The densities, as multiples of the present, at which a gain has its chance to saturate.
_AHEAD = np.geomspace(1, 1e12, 25)[:, None]


def growth_advice(equation: EquationSpec) -> str | None:
    """If the equation can amplify a field."""
    names = [f"equation.{term.name}" for term in equation.terms() if term.amplifies]
    if not names:
        return None
    return (
        f"Nothing may be holding back {' and '.join(names)}. Let a gain saturate, as in "
        "1/(1 + density); add a loss that rises with the density, or under damping a repulsion; "
        "or end sooner."
    )


def require_bounded(equation: EquationSpec, scope: Scope, moment: Moment) -> None:
    sample = moment.sample
    if sample.max_density > _MOST_DENSITY or _is_running_away(equation, scope, moment):
        raise SimulationError(
            "diverged",
            f"The field grows without bound: by t = {moment.t:.6g} its peak density was "
            f"{sample.max_density:.3g}, and still rising. {growth_advice(equation)}",
        )


def _is_running_away(equation: EquationSpec, scope: Scope, moment: Moment) -> bool:
    """Once the interaction exceeds any wave's energy, no flow can carry the surplus off."""
    sample, terms = moment.sample, equation.terms()
    names = {term.energy_name for term in terms if term.density_dependence != "none"}
    interaction = sum(abs(sample.energies.get(name or "", 0)) for name in names) / sample.mass
    if interaction < moment.waves.fastest or equation.damping_rate(scope):
        return False
    rate = 2 * _least_growth(equation, scope, moment)
    exponent = rate * abs(scope.end - moment.t)
    return exponent > 1 and exponent + math.log(interaction / rate) > math.log(_MOST_RADIANS)


def _least_growth(equation: EquationSpec, scope: Scope, moment: Moment) -> float:
    """Of the amplitude at the field's peak, over the times and the densities that lie ahead."""
    grid = moment.grid
    j, *place = map(int, np.unravel_index(np.abs(moment.psi).argmax(), moment.psi.shape))
    densities = [np.abs(each[tuple(place)]) ** 2 * _AHEAD for each in moment.psi]
    values = {name: grid.coordinates(n)[place[n]] for n, name in enumerate(grid.axes)}
    values |= {**dict(zip(scope.densities, densities, strict=True)), "density": sum(densities)}
    values["t"] = np.linspace(moment.t, scope.end, 257)
    actions = (term.action(scope, grid) for term in equation.terms() if term.is_open)
    rates = (each.signed[j].evaluate(values) for each in actions if isinstance(each, Decay))
    return float(np.min(-sum(rates, np.zeros(1)) * math.copysign(1, scope.end - scope.start)))
