"""Chooses the grids: for the shadow the coarsest that will do, and for the result the next."""

import math
from collections.abc import Iterable
from functools import lru_cache, partial

import numpy as np

from psiserve_numerics.equation.profiles import needs_every_point, profiles
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.stage.hamiltonian import Problem

Points = tuple[int, ...]

# Quick sizes for the FFT, about a sixth apart.
_LADDER = [size << n for n in range(28) for size in (16, 18, 20, 24, 28)]
# A grid is chosen to err this many times less than its limit, so that it lasts. The result's errs
# as many times less than the shadow's.
_MARGIN = 10
# Two grids with more than this share of the user's points save less than they cost.
_NEARLY_ALL = 0.8
# Relative to the peak, the sum of modes that rounding alone can fill.
_ROUNDING = 3e-13
# A spectrum has stalled where it falls by less than a factor of 3 over 15% of its wave numbers.
_STALL_FALL, _STALL_STRETCH = 3, 0.85
# Axes within this factor of the worst grow with it.
_CROWDED = 3
# Differences of this order measure what a grid barely shows of a term.
_DIFFERENCES = 8
# The axes of a spectral array, for x, y and z.
_SPECTRAL = (3, 1, 2)


def _tails(modes: Complex, axes: int) -> list[Real]:
    """`tails[axis][m]` bounds what the modes from ±m on add to a field."""
    size, tails = np.abs(modes), []
    for along in _SPECTRAL[:axes]:
        marginal = size.sum(axis=tuple({0, 1, 2, 3} - {along}))
        n = marginal.size
        folded = np.append(marginal[: n // 2 + 1], 0.0)
        folded[1 : (n + 1) // 2] += marginal[: n // 2 : -1]
        tails.append(np.cumsum(folded[::-1])[::-1])
    return tails


class Resolution:
    """Its `Points` are the shadow's. Modes and errors are relative to the field's peak."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._grid, self._span = problem.grid, abs(problem.scope.end - problem.scope.start)
        # Enough for a spectrum that falls only exponentially, as a ladder of harmonics does.
        self._lead = math.log(tolerance / _MARGIN**2) / math.log(tolerance / _MARGIN)
        is_kept = not self._span or bool(problem.grid.walls)
        self._needs_all_points = is_kept or needs_every_point(problem.equation)
        self._profiles = lru_cache(2)(partial(profiles, problem.equation))

    def for_result(self, shadow: Points) -> Points:
        pairs = zip(shadow, self._grid.points, strict=True)
        return tuple(min(_rung_from(n * self._lead), most) for n, most in pairs)

    def first(self, modes: Complex, of_cube: Complex, limit: float) -> Points:
        """Given the modes of the initial ψ and of |ψ|²ψ, on the user's grid."""
        if self._needs_all_points:
            return self._grid.points
        least, axes = [], len(self._grid.points)
        for tail, cube in zip(_tails(modes, axes), _tails(of_cube, axes), strict=True):
            # Where the field is dense, faint structure that does not just continue the decay of
            # the spectrum may be a seed that grows.
            earlier = cube[(_STALL_STRETCH * np.arange(cube.size)).astype(int)]
            is_seed = (_STALL_FALL * cube > earlier) & (cube > _ROUNDING) & (tail > _ROUNDING)
            matters = is_seed | (tail > max(limit, _ROUNDING))
            least.append(2 * int(np.flatnonzero(matters).max(initial=0)) + 2)
        return self._on_ladder(least)

    def judge(
        self, shadow: Points, modes: Complex, forced: float, seams: list[float], limit: float
    ) -> tuple[float, Points]:
        """The error of the shadow's grid, and the grid to go on with.

        That error is in the result's `modes` that the shadow lacks, or what `Pair.grid_error` says
        is `forced`. A field that reaches a seam errs on both grids alike, so it gets every point.
        """
        limit, whole = max(limit, _ROUNDING), np.array(self._grid.points)
        has_fewer, tails = np.array(shadow) < whole, _tails(modes, len(shadow))
        lost = has_fewer * [tail[n // 2] for tail, n in zip(tails, shadow, strict=True)]
        at_seam = has_fewer * [
            seam and min(seam, 1) * np.abs(modes.sum(along)).sum()
            for seam, along in zip(seams, _SPECTRAL, strict=False)
        ]
        error, points = float(max(lost.sum(), forced)), np.array(shadow)
        if limit < error < math.inf:
            # An error in the modes that the shadow has could come from any axis.
            least = lost.max() / _CROWDED if lost.sum() * _CROWDED > error else 0
            points = np.where(lost >= least, points * _growth(error, limit / _MARGIN), points)
        points = np.where(at_seam > limit, whole, points)
        return max(error, float(at_seam.max())), self._on_ladder(points.tolist())

    def showing_terms(self, shadow: Points, t: float) -> tuple[Points, list[float]]:
        """A grid that shows every feature of the terms, since the field cannot tell of one missed.

        A shown feature is far rougher on the coarse grid than on the user's; one that falls between
        its points is not, nor is a jump or a kink. Most traps have such a kink where the box's
        edges meet. That seam matters only if the field reaches it, so it is just reported: for each
        axis, as the phase that it could add over the run.
        """
        if shadow == self._grid.points or not self._profiles(self._grid):
            return shadow, [0.0] * len(shadow)
        theirs = self._roughness(self._grid.points, t)
        while True:
            shares, ours = np.array(shadow) / self._grid.points, self._roughness(shadow, t)
            is_hidden = ~(theirs <= ours * shares ** (_DIFFERENCES / 2)) & (shares < 1)
            inside, at_seam = is_hidden
            if not inside.any():
                seams = np.nan_to_num(at_seam * np.maximum(theirs, ours)[1] * self._span, nan=1)
                return shadow, seams.max(axis=0).tolist()
            shadow = self._on_ladder((shadow + inside.any(axis=0)).tolist())

    def _roughness(self, points: Points, t: float) -> Real:
        """Beyond rounding: inside the box and across its edges, for each term and axis."""
        grid = Grid(points, self._grid.length)
        shown = self._profiles(grid)
        found = np.zeros((2, len(shown), len(points)))
        for term, profile in enumerate(shown.values()):
            values = profile.evaluate({**grid.mesh(), "t": t})
            with np.errstate(all="ignore"):
                rounding = _ROUNDING * np.abs(values).max()
                for axis in (a for a, n in enumerate(values.shape) if n > _DIFFERENCES):
                    across = values.take(range(-_DIFFERENCES, _DIFFERENCES), axis)
                    differences = (np.diff(part, _DIFFERENCES, axis) for part in (values, across))
                    found[:, term, axis] = [np.abs(each).max() - rounding for each in differences]
        return np.maximum(found, 0)

    def _on_ladder(self, least: Iterable[float]) -> Points:
        whole = self._grid.points
        shadow = tuple(min(_rung_from(n), most) for n, most in zip(least, whole, strict=True))
        is_nearly_all = math.prod(self.for_result(shadow)) > _NEARLY_ALL * self._grid.size
        return whole if is_nearly_all else shadow


def _growth(error: float, wanted: float) -> float:
    """By how much a grid must grow, if the spectrum falls like a Gaussian. It at most doubles."""
    return min(math.sqrt(math.log(wanted) / math.log(min(error, 0.5))), 2)


def _rung_from(least: float) -> int:
    return next(n for n in _LADDER if n >= least)
