"""The terms that act point by point, in plain NumPy, on lines with any number of points."""

import numpy as np

from psiserve_numerics.field.arrays import Array, Real
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.observe.lines import Lines, interpolated
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.terms.actions import Cubic, Decay, DensityPotential, ExternalPotential

Pointwise = Cubic | Decay | DensityPotential | ExternalPotential


def pointwise_actions(equation: EquationSpec, scope: Scope, grid: Grid) -> dict[str, Pointwise]:
    """By the field of the spec."""
    actions = {
        term.location: term.action(scope, grid) for term in equation.terms() if term.is_pointwise
    }
    return {name: action for name, action in actions.items() if isinstance(action, Pointwise)}


def values_on(lines: Lines, action: Pointwise, t: float, density: Real) -> Array:
    """What it adds to V, or its rate of loss, at the places of `density`."""
    count = density.shape[1]
    match action:
        case Cubic(coupling):
            return coupling.evaluate({"t": t}) * density
        case DensityPotential(formula):
            return np.broadcast_to(formula.evaluate({"density": density}), density.shape)
        case ExternalPotential(profile) | Decay(profile):
            if (array := profile.array) is not None:
                return interpolated(lines.of(array), count).real
            step = lines.grid.length[lines.axis] / count
            return lines.values(profile, t, lines.places[0] + step * np.arange(count))
