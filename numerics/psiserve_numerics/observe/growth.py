"""Ends a run whose field grows without bound, before its steps shrink to nothing."""

import math

import numpy as np

from psiserve_numerics.equation.equation import LEAST_DENSITY, Equation
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.formula.operators import operators_in
from psiserve_numerics.observe.observation import Observation

# The square of a density above this is close to overflowing.
_MOST_DENSITY = 1e140
# No run ends if the interaction alone is to turn the phase by this much.
_MOST_RADIANS = 1e9
# The densities, as multiples of the present, at which a gain has its chance to saturate.
_AHEAD = np.geomspace(1, 1e12, 25)[:, None]


def growth_advice(equation: Equation) -> str | None:
    """If the equation can amplify a field."""
    names = [each.term for each in equation.contributions if each.amplifies]
    if not names:
        return None
    return (
        f"Nothing may be holding back {' and '.join(names)}. Let a gain saturate, as in "
        "1/(1 + density); add a loss that rises with the density, or under damping a repulsion; "
        "or end sooner."
    )


def require_bounded(equation: Equation, seen: Observation) -> None:
    sample = seen.sample
    if not LEAST_DENSITY < sample.max_density < math.inf:
        return
    if sample.max_density > _MOST_DENSITY or _is_running_away(equation, seen):
        raise SimulationError(
            "diverged",
            f"The field grows without bound: by t = {seen.t:.6g} its peak density was "
            f"{sample.max_density:.3g}, and still rising. {growth_advice(equation)}",
        )


def _is_running_away(equation: Equation, seen: Observation) -> bool:
    """Once the interaction exceeds any wave's energy, no flow can carry the surplus off."""
    sample, scope, plan = seen.sample, equation.scope, equation.plan
    densities = scope.field_names - scope.psi_names
    names = {each.energy for each in equation.primary if each.variables & densities}
    interaction = sum(abs(sample.energies.get(name or "", 0)) for name in names) / sample.mass
    # The rate at the peak must tell all that could hold it back.
    others = *plan.decay, *plan.remainder, *operators_in(*plan.loss)
    if interaction < seen.waves.fastest or plan.is_damped or any(others):
        return False
    rate = 2 * _least_growth(equation, seen)
    exponent = rate * abs(scope.end - seen.t)
    return exponent > 1 and exponent + math.log(interaction / rate) > math.log(_MOST_RADIANS)


def _least_growth(equation: Equation, seen: Observation) -> float:
    """Of the amplitude at the field's peak, over the times and the densities that lie ahead."""
    grid, scope = seen.grid, equation.scope
    j, *place = map(int, np.unravel_index(np.abs(seen.psi).argmax(), seen.psi.shape))
    densities = [np.abs(each[tuple(place)]) ** 2 * _AHEAD for each in seen.psi]
    values = grid.point(place) | scope.of_densities(densities)
    values["t"] = np.linspace(seen.t, scope.end, 257)
    growth = -equation.plan.loss[j].evaluate(values)
    return float(np.min(growth * math.copysign(1, scope.end - scope.start)))
