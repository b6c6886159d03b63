"""The terms that act point by point, in plain NumPy, on lines with any number of points."""

import numpy as np

from psiserve_numerics.field.arrays import Array, Real
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.program import Program, called, product_of, sum_of, variable
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.observe.lines import Lines, interpolated
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.terms import actions
from psiserve_numerics.terms.actions import Each
from psiserve_numerics.terms.division import has_waves


def pointwise_formulas(equation: EquationSpec, scope: Scope, grid: Grid) -> dict[str, Each]:
    """By the field of the spec: what it adds to each V, or its rate of loss.

    For a term that converts components, it is about the rate at which it does.
    """
    found = {}
    for term in (term for term in equation.terms() if term.is_pointwise):
        match term.action(scope, grid):
            case actions.Cubic(coupling) | actions.SpinExchange(coupling):
                found[term.location] = scope.each(product_of([coupling, variable("density")]))
            case (
                actions.PairPotential(values)
                | actions.DensityPotential(values)
                | actions.ExternalPotential(values)
                | actions.Decay(values)
            ):
                found[term.location] = values
            case actions.Matrix():
                entries = term.entries(scope).items()
                if local := {at: called("real", e) for at, e in entries if not has_waves(e)}:
                    rows = ([e for at, e in local.items() if j in at] for j in range(scope.count))
                    found[term.location] = tuple(map(sum_of, rows))
    return found


def values_on(lines: Lines, formulas: Each, scope: Scope, t: float, densities: Real) -> Array:
    """At the places of the `densities`, which are indexed [component, line, point]."""
    count = densities.shape[-1]
    places = lines.spread(count)
    named = {**dict(zip(scope.densities, densities, strict=True)), "density": densities.sum(axis=0)}

    def values(formula: Program) -> Array:
        if (array := formula.array) is not None:
            return interpolated(lines.of(array), count, wall=lines.wall and "mirror").real
        return lines.values(formula.bind(named), t, places)

    return np.array(list(map(values, formulas)))
