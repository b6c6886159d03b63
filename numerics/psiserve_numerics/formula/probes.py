"""Finds what a formula is like from its values at scattered points, with no grid to fill."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Array, Real
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.program import Program
from psiserve_numerics.formula.scope import Scope

# Multiples of irrational numbers spread evenly.
_STRIDES = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])
_ROUNDING = 1e-10
_MESH_POINTS = 2**16
_SCALES = np.geomspace(1e-12, 1e12, 256)


def shares(count: int, variable: int) -> Real:
    """From −½ to ½, with 0 first. Each `variable` gets others."""
    return np.asarray((np.arange(count) * _STRIDES[variable] + 0.5) % 1 - 0.5)


def scattered(grid: Grid, count: int) -> dict[str, Real]:
    """Places in the box, and wave numbers that the grid holds. The first of each is 0."""
    found = {}
    for axis, name in enumerate(grid.axes):
        found[name] = shares(count, axis) * grid.length[axis]
        found[f"k{name}"] = shares(count, 3 + axis) * 2 * math.pi / grid.spacing[axis]
    return found


def scattered_times(scope: Scope, count: int) -> Real:
    return scope.start + (shares(count, 6) % 1) * (scope.end - scope.start)


class Strongest(NamedTuple):
    size: float
    t: float


def strongest(program: Program, scope: Scope, grid: Grid) -> Strongest:
    """About the largest size of a formula in space and t over the run, and when it has that."""
    times = [scope.start]
    if "t" in program.variables:
        scan = np.linspace(scope.start, scope.end, 4097)
        places = {name: each[:, None] for name, each in scattered(grid, 64).items()}
        sizes = np.atleast_2d(np.nan_to_num(np.abs(program.evaluate({**places, "t": scan}))))
        times = [scan[sizes.max(axis=0).argmax()], *scan[::512]]
    most = round(_MESH_POINTS ** (1 / len(grid.points)))
    mesh = replace(grid, points=tuple(min(n, most) for n in grid.points)).mesh()
    values = (np.nan_to_num(np.abs(program.evaluate({**mesh, "t": t})), posinf=0) for t in times)
    return max(Strongest(float(v.max()), float(t)) for v, t in zip(values, times, strict=True))


def differ(a: Array, b: Array) -> Array:
    """Beyond rounding, at each point. Values that are not finite are left to other checks."""
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(np.abs(a) + np.abs(b), posinf=0)
        return np.asarray(np.abs(a - b) > _ROUNDING * sizes + 1e-14 * sizes.max())


def is_quadratic(program: Program, scope: Scope) -> bool:
    """Whether it is a polynomial of degree 2 or less in the wave numbers, at every time."""
    waves, t = _on_all_scales(scope), scattered_times(scope, _SCALES.size)
    along_lines = {name: k + np.arange(4)[:, None] * np.roll(k, 1) for name, k in waves.items()}
    values = np.broadcast_to(program.evaluate({**along_lines, "t": t}), (4, t.size))
    with np.errstate(all="ignore"):
        third = np.abs(np.diff(values, 3, axis=0))
        return bool((third <= _ROUNDING * np.abs(values).max(axis=0)).all())


def inverse_mass(program: Program, scope: Scope) -> float | None:
    """1/m, if it is k²/2m for a constant m."""
    waves = _on_all_scales(scope)
    if "t" in program.variables:
        return None
    ratios = 2 * program.evaluate(waves) / sum(k**2 for k in waves.values())
    first = float(ratios[0])
    is_constant = math.isfinite(first) and np.allclose(ratios, first, rtol=1e-13, atol=0)
    return first if is_constant and first else None


def _on_all_scales(scope: Scope) -> dict[str, Real]:
    names = enumerate(scope.wave_numbers)
    return {name: _SCALES * shares(_SCALES.size + 1, n)[1:] for n, name in names}
