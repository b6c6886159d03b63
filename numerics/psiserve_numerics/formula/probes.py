"""What is read from a formula's values: how large it gets, and whether two are the same.

These are samples, and can miss a narrow feature. They set scales and limits on the step, and decide
what is refused; how an equation is split does not rest on them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.formula.expression import Expr, call
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.formula.timeline import Timeline

_ROUNDING = 1e-10
_MESH_POINTS = 2**16


class Strongest(NamedTuple):
    size: float
    t: float
    # The time in which it would do as much at that size as it does over the run.
    duration: float


def over_time(formula: Expr, scope: Scope) -> Array:
    """The values of a formula in t, at even steps through the run."""
    return formula.evaluate({"t": np.linspace(scope.start, scope.end, 4097)})


def strongest(formula: Expr, scope: Scope) -> Strongest:
    """About the largest size of a formula in space and t over the run, and when it has that."""
    times, duration = [scope.start], abs(scope.end - scope.start)
    if "t" in formula.variables and duration:
        cuts = Timeline([formula], scope, 1e-2).cuts
        scan = np.interp(np.linspace(0, 1, 4097), np.linspace(0, 1, cuts.size), cuts)
        places = {name: each[:, None] for name, each in scope.scattered(64).items()}
        values = formula.evaluate({**places, "t": scan})
        sizes = np.atleast_2d(np.nan_to_num(np.abs(values), posinf=0)).max(axis=0)
        times = [scan[sizes.argmax()], *scan[::512]]
        duration = float(np.trapezoid(sizes / sizes.max(), scan)) if sizes.any() else duration
    most = round(_MESH_POINTS ** (1 / len(scope.axes)))
    mesh = replace(scope.grid, points=tuple(min(n, most) for n in scope.grid.points)).mesh()
    found = ((np.abs(formula.evaluate({**mesh, "t": t})), float(t)) for t in times)
    return max(Strongest(float(np.nan_to_num(v, posinf=0).max()), t, duration) for v, t in found)


def seem_equal(a: Expr, b: Expr, scope: Scope) -> bool:
    """Of formulas in space, k and t: to rounding, at enough points to meet most pulses and spots.

    Values that are not finite are left to other checks.
    """
    if a is b:
        return True
    points = scope.scattered(2**14 if a.variables | b.variables else 1, with_time=True)
    gaps, sizes = ((a - b).evaluate(points), (call("abs", a) + call("abs", b)).evaluate(points))
    sizes = np.nan_to_num(sizes, posinf=0)
    return not (np.abs(gaps) > _ROUNDING * sizes + 1e-14 * sizes.max()).any()
