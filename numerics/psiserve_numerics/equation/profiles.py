"""The functions of place and time that the terms impose, and what they ask of a grid."""

import math

import numpy as np

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.matrices import times, vector_sum
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.algebra import parts, split
from psiserve_numerics.formula.expression import NONLOCAL, ONE, ZERO, Expr, Vector, real, total
from psiserve_numerics.formula.operators import operators_in
from psiserve_numerics.formula.scope import DENSITY, UPLOAD


def pointwise_rates(equation: Equation, grid: Grid) -> dict[str, Vector]:
    """By the field of the spec: what it adds to each V and to the rate of loss, at a point.

    For a term that converts components, it is about the rate at which it does.
    """
    found = {}
    for each in equation.primary:
        own = each.structure
        mixed = times({at: real(e) for at, e in own.mixing.items()}, equation.scope.each(ONE))
        rows = enumerate(vector_sum(own.potential, own.loss))
        rates = tuple(split(f, {NONLOCAL})[0] + mixed[j] + own.exchange * DENSITY for j, f in rows)
        if any(rates):
            uploads = equation.scope.uploads(rates, grid)
            found[each.location] = tuple(rate.bind(uploads) for rate in rates)
    return found


def profiles(equation: Equation, grid: Grid, density: float = 1.0) -> dict[str, Expr]:
    """Real formulas whose features a grid must show, by the field of the spec.

    Those that depend on the field are taken at this density, which the components share.
    """
    scope, found = equation.scope, {}
    share = density / scope.count
    values = scope.of_densities([share] * scope.count) | dict.fromkeys(scope.psi_names, share**0.5)
    for each in equation.primary:
        rows = [_in_space(each, j, share**-0.5) for j in range(scope.count)]
        values |= scope.uploads(tuple(rows), grid)
        is_list = len(set(rows)) > 1
        for row in filter(None, dict.fromkeys(rows)):
            found[each.location + f".{rows.index(row)}" * is_list] = row.bind(values)
    return found


def _in_space(each: Contribution, j: int, over_psi: float) -> Expr:
    """For one component. An operator is taken for its argument, and a drive is scaled to the
    potential that would change the field by the same share."""
    structure, scope = each.structure, each.scope
    if not any(name in scope.axes or name.startswith(UPLOAD) for name in each.variables):
        return ZERO
    mixing = (entry for at, entry in structure.mixing.items() if at[0] == j)
    row = _as_real(total(mixing) + structure.rest[j] * over_psi)
    if source := structure.source[j]:
        strongest = [probes.strongest(f, scope) for f in set(structure.source) if f]
        whole = max(f.size for f in strongest) * abs(scope.end - scope.start)
        row += _as_real(-1j * source) * (1 / whole if whole else 0.0)
    row += structure.potential[j] + structure.loss[j]
    while operators := operators_in(row):
        row = row.substitute({node: real(node.operands[-1]) for node in operators})
    return row


def _as_real(formula: Expr) -> Expr:
    """With the features of both its parts. No usual phase makes these two cancel."""
    real_part, imaginary_part = parts(formula)
    return real_part + imaginary_part / math.e


def needs_every_point(equation: Equation) -> bool:
    """Whether no coarser grid will do: a term's discrete form is part of the problem, or it can
    feed short waves of which the long ones give no sign."""
    scope, plan = equation.scope, equation.plan
    factors = [each for form in plan.responses for pair in form.items() for each in pair]
    return (
        not equation.favours_no_wave
        or equation.may_gain_mass
        or plan.is_damped
        or not all(kernel.is_exact for kernel in equation.kernels)
        or any(each.variables & set(scope.axes) for each in factors)
    )


def varying_axes(profile: Expr, grid: Grid) -> set[str]:
    """Those along which it changes."""
    if (array := profile.array) is None:
        return set(grid.axes) & profile.variables
    return {name for axis, name in enumerate(grid.axes) if np.ptp(array, axis).any()}
