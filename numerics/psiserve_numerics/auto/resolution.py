"""Chooses the working grid: on each axis, the fewest points that hold the solution."""

import math
from collections.abc import Sequence

import numpy as np

from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.spectra import transform_once
from psiserve_numerics.formula.program import Program
from psiserve_numerics.stage.problem import Problem
from psiserve_numerics.terms.term import varying_axes

# Quick sizes for the FFT, about a quarter apart.
_LADDER = [size << n for n in range(28) for size in (8, 10, 12)]
# A grid this close to the requested one saves less than changing grids costs.
_NEARLY_ALL = 0.6
# Relative to the peak, the sum of modes that rounding alone can fill.
ROUNDING = 3e-13
_SLOWEST_DECAY = 0.97


class Spectrum:
    """`tails[axis][m]` bounds what the modes from ±m on add to ψ, relative to its `peak`."""

    def __init__(self, modes: Complex, peak: float, seams: list[tuple[float, float]]) -> None:
        """`modes` is indexed [ky, kz, kx]. `seams` are as `Workspace.seams` gives them."""
        self.seams, axes = seams, len(seams)
        size = np.abs(modes)
        others = [(0, 1), (1, 2), (0, 2)][:axes]
        self.peak = peak
        self.tails = [_tail(size.sum(axis=summed)) / peak for summed in others]
        # And this bounds ψ on the face of the box where each axis begins.
        self.faces = [np.abs(modes.sum(axis=along)).sum() / peak for along in (2, 0, 1)[:axes]]


def _tail(marginal: Real) -> Real:
    n = marginal.size
    folded = np.append(marginal[: n // 2 + 1], 0.0)
    folded[1 : (n + 1) // 2] += marginal[: n // 2 : -1]
    return np.cumsum(folded[::-1])[::-1]


class Resolution:
    def __init__(self, problem: Problem) -> None:
        scope, grid, terms = problem.scope, problem.grid, problem.equation.terms()
        self._requested, self._length = grid.points, grid.length
        self._span = abs(scope.end - scope.start)
        self._is_cubic = all(term.density_dependence != "general" for term in terms)
        self._least = [0] * len(grid.points)
        # A seam is an edge of the box where the potential need not join up.
        self._seams = [False] * len(grid.points)
        self._responses = []
        for needs in (term.grid_needs(scope, grid) for term in terms):
            self._responses.append(needs.response)
            least = [n * needs.all_points for n in grid.points]
            if needs.profile and not needs.all_points:
                least = _points_for(needs.profile, grid, has_seams=needs.profile_is_formula)
            for axis, n in enumerate(least):
                self._least[axis] = max(self._least[axis], n)
                self._seams[axis] |= not needs.joins_up or (needs.profile_is_formula and not n)
        self.has_seams = any(self._seams)

    def loss(self, spectrum: Spectrum, points: tuple[int, ...]) -> float:
        """The relative error to expect from working on `points`."""
        return sum(self._loss(spectrum, axis, n) for axis, n in enumerate(points))

    def first_grid(self, spectrum: Spectrum, limit: float) -> tuple[int, ...]:
        """Given the spectrum on the requested grid."""
        least = []
        for tail, fewest in zip(spectrum.tails, self._least, strict=True):
            # Faint structure that does not just continue the decay may be a seed that grows.
            m = np.arange(tail.size)
            stalls = (tail > ROUNDING) & (tail > 0.3 * tail[(0.85 * m).astype(int)])
            least.append(max(fewest, math.ceil(2.5 * (m[stalls].max(initial=0) + 1))))
        return self._fit(spectrum, least, limit / 3, self._requested)

    def next_grid(self, spectrum: Spectrum, now: tuple[int, ...], limit: float) -> tuple[int, ...]:
        """Axes that are close to the limit grow together, by a rung or up to twofold."""
        crowded = [self._loss(spectrum, a, n) > limit / 10 for a, n in enumerate(now)]
        least = [n + grows for n, grows in zip(now, crowded, strict=True)]
        return self._fit(spectrum, least, limit / 10, [2 * n for n in now])

    def _fit(
        self, spectrum: Spectrum, least: list[int], limit: float, ample: Sequence[int]
    ) -> tuple[int, ...]:
        points = []
        for axis, (fewest, most) in enumerate(zip(least, self._requested, strict=True)):
            sizes = (n for n in _LADDER if fewest <= n < most)
            enough = (
                n
                for n in sizes
                if n >= ample[axis] or self._loss(spectrum, axis, n) <= max(limit, ROUNDING)
            )
            points.append(next(enough, most))
        if math.prod(points) > _NEARLY_ALL * math.prod(self._requested):
            return self._requested
        return tuple(points)

    def _loss(self, spectrum: Spectrum, axis: int, points: int) -> float:
        if points == self._requested[axis]:
            return 0.0
        tail, nyquist = spectrum.tails[axis], math.pi * points / self._length[axis]

        def beyond(share: float) -> float:
            return min(float(tail[min(int(share * points / 2), tail.size - 1)]), 1.0)

        # Each power carries an exponential decay on to Nyquist. Products of two or three strong
        # modes can land past it without ever filling the top fifth of the spectrum.
        products = max(beyond(1 / 2) ** 2, beyond(1 / 3) ** 3)
        # There they are driven far from resonance, so they stay near potential/kinetic energy.
        potential = (
            spectrum.peak
            * spectrum.peak
            * sum(response(nyquist / 3) for response in self._responses)
        )
        # The top two tenths, continued as a geometric series.
        past = beyond(1 + 2 / points)
        lower, upper = beyond(0.8) - beyond(0.9), beyond(0.9) - past
        decay = min(upper / (lower + 1e-300), _SLOWEST_DECAY)
        if self._is_cubic:
            products *= min(8 * potential / nyquist**2, 1.0)
        else:
            # Slow decay marks a formula that is not smooth, whose aliases reach every mode.
            products = max(products, beyond(1 / 5) ** 5, 30 * upper * decay**2)
        return max(
            past,
            upper * decay / (1 - decay),
            beyond(0.8) ** 1.25,
            products,
            self._seam_loss(spectrum, axis, points),
        )

    def _seam_loss(self, spectrum: Spectrum, axis: int, points: int) -> float:
        """A seam moves with the grid by half a cell, which scatters whatever is there."""
        (jump, kink), length = spectrum.seams[axis], self._length[axis]
        strength = (jump + kink * length / points / 6) * length / points / 2
        # One over the speed of what arrives, which is at least that of quantum spreading.
        slowness = min(4 * self._span / length, math.sqrt(self._span))
        return min(strength * slowness, 2.0) * float(spectrum.faces[axis]) * self._seams[axis]


def _points_for(program: Program, grid: Grid, *, has_seams: bool) -> list[int]:
    """A coarser grid could miss a narrow feature, and the field would never show it."""
    least, varying = [0] * len(grid.points), varying_axes(program, grid)
    if "t" in program.variables:
        return [n * (name in varying) for name, n in zip(grid.axes, grid.points, strict=True)]
    values = program.evaluate(grid.mesh())
    if not np.isfinite(values).all():
        return list(grid.points)
    scale = float(np.abs(values).max())
    for axis, name in enumerate(grid.axes):
        if name not in varying:
            continue
        # A trap of degree 4 or less hides nothing, though its kink at the edge has every mode.
        if (
            has_seams
            and grid.points[axis] > 5
            and np.abs(np.diff(values, 5, axis)).max() <= 3e-14 * scale
        ):
            continue
        size = np.abs(transform_once(values, axis=axis)) / grid.points[axis]
        tail = _tail(size.max(axis=tuple({0, 1, 2} - {axis})))
        # With its modes under 2/5 of Nyquist, it cannot carry ψ across the top fifth in one jump.
        least[axis] = 5 * int(np.count_nonzero(tail > ROUNDING * scale))
    return least
