"""Lines through the grid, along which formulas are cheap to look at between the points."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from psiserve_numerics.field.arrays import Array, Complex, Integers, Real, amplitude
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.spectra import reflected
from psiserve_numerics.formula.expression import Expr, Vector

_STRONGEST = 16
# Slopes at the edges are taken over this share of a cell.
_NUDGE = 1e-3
# An array's join is judged by differences of this order, which magnify a jump 35 times. They must
# be this many times those beside the edge.
_ORDER, _MAGNIFIED, _STANDS_OUT = 8, 35, 4


@dataclass(frozen=True, eq=False)
class Lines:
    """Along `axis`. Arrays on them are indexed [line, point]."""

    grid: Grid
    axis: int
    # Each line's index on the two other axes.
    first: Integers
    second: Integers

    @classmethod
    def strongest(cls, grid: Grid, axis: int, psi: Complex) -> Self:
        """Through the field's peak in each of several regions, with the highest first."""
        every = min(max(grid.points[axis] // 64, 1), 4)
        height = amplitude(np.moveaxis(psi, 1 + axis, -1)[..., ::every]).max(axis=-1)
        found = []
        for rows, columns in itertools.product(*_regions(height.shape, _STRONGEST)):
            region = height[rows, columns]
            j, k = divmod(int(region.argmax()), region.shape[1])
            found.append((-region[j, k], rows.start + j, columns.start + k))
        _, first, second = zip(*sorted(found), strict=True)
        return cls(grid, axis, np.array(first), np.array(second))

    @classmethod
    def even(cls, grid: Grid, axis: int, count: int, phase: float = 0.5) -> Self:
        """About `count` of them, each at the share `phase` of the gap to the next."""
        shape = [n for other, n in enumerate(grid.shape) if other != axis]
        rows, columns = (
            [int(part.start + phase * (part.stop - part.start)) for part in parts]
            for parts in _regions(shape, count)
        )
        return cls(grid, axis, np.repeat(rows, len(columns)), np.tile(columns, len(rows)))

    @classmethod
    def through(cls, grid: Grid, axis: int, point: tuple[int, ...]) -> Self:
        return cls(grid, axis, *(np.array([n]) for other, n in enumerate(point) if other != axis))

    def __len__(self) -> int:
        return self.first.size

    def __getitem__(self, which: slice) -> Self:
        return type(self)(self.grid, self.axis, self.first[which], self.second[which])

    @cached_property
    def cell(self) -> float:
        return self.grid.spacing[self.axis]

    @property
    def places(self) -> Real:
        return self.grid.coordinates(self.axis)

    @property
    def wall(self) -> str:
        return self.grid.wall(self.axis)

    def spread(self, count: int) -> Real:
        """The places of `interpolated`, with that many points."""
        cell = self.grid.length[self.axis] / count
        first = self.places[0] + (cell - self.cell) / 2 * bool(self.wall)
        return np.asarray(first + cell * np.arange(count))

    def index(self, line: Integers | int, point: Integers | int) -> tuple[Array, ...]:
        """Into a whole field."""
        across = [self.first[line], self.second[line]]
        return (*across[: self.axis], np.asarray(point), *across[self.axis :])

    def of(self, field: Array) -> Array:
        """An axis for the components stays in front."""
        return np.asarray(np.moveaxis(field, self.axis - 3, -1)[..., self.first, self.second, :])

    def values(self, formula: Expr, t: float, places: Real, aside: float = 0.0) -> Array:
        """At `places` along the lines, which are moved `aside` by that share of a cell."""
        grid, others = self.grid, (n for n in range(3) if n != self.axis)
        at = {
            grid.axes[other]: (index[:, None] - grid.origin(other) + aside) * grid.spacing[other]
            for other, index in zip(others, (self.first, self.second), strict=True)
            if other < len(grid.points)
        }
        found = formula.evaluate({**at, grid.axes[self.axis]: places, "t": t})
        return np.broadcast_to(found, (len(self), places.shape[-1]))

    def on_points(self, profile: Expr, t: float) -> Array:
        """Of a formula, or of a formula that is just an array."""
        array = profile.array
        return self.values(profile, t, self.places) if array is None else self.of(array)

    def on_finer(self, formulas: Vector, named: Mapping[str, Real], t: float, count: int) -> Array:
        """Of each formula or array at the places of `spread`, given the densities there."""

        def values(formula: Expr) -> Array:
            if formula.array is None:
                return self.values(formula.bind(named), t, self.spread(count))
            return interpolated(self.of(formula.array), count, wall=self.wall and "mirror").real

        return np.array(list(map(values, formulas)))

    def ends(self, formula: Expr, t: float) -> tuple[Array, Array]:
        """Indexed [line, end]: a few values from there inwards, and the outward slope per cell."""
        inside = self.grid.length[self.axis] / 2 - _NUDGE * self.cell * np.arange(3)
        values = self.values(formula, t, np.append(-inside, inside)).reshape(-1, 2, 3)
        return values, values @ [1.5, -2, 0.5] / _NUDGE

    def gap(self, profile: Expr, t: float) -> Real:
        """For each line, by how much it fails to join up across the box's edges.

        That is its jump, and what the break in its slope amounts to over a cell.
        """
        if (array := profile.array) is not None:
            return gap_of(self.of(array))
        values, slopes = self.ends(profile, t)
        gap = np.abs(values[:, 1, 0] - values[:, 0, 0]) + np.abs(slopes.sum(axis=1))
        gap = np.maximum(gap - 1e-10 * np.abs(values).max(axis=(1, 2)), 0)
        return np.asarray(np.nan_to_num(gap, posinf=1e300))


def gap_of(values: Array) -> Real:
    """`Lines.gap`, as far as values on the points can tell."""
    beside = _ORDER // 2
    if values.shape[1] < 2 * _ORDER:
        return np.zeros(len(values))
    around = values.take(range(-_ORDER - beside, _ORDER + beside), axis=1)
    rough = np.abs(np.diff(around, _ORDER))
    across, inside = rough.max(axis=1), np.maximum(rough[:, :beside], rough[:, -beside:]).max(1)
    return np.where(across > _STANDS_OUT * inside, across / _MAGNIFIED, 0.0)


def interpolated(values: Array, count: int, shift: float = 0.0, wall: str = "") -> Complex:
    """On `count` points, moved on by `shift` of the present cells.

    They start from the same first one, or between walls are the centres of their own cells.
    """
    n = values.shape[-1]
    if wall:
        both = interpolated(reflected(values, -1, wall), 2 * count, shift + (n / count - 1) / 2)
        return both[..., :count]
    numbers = np.fft.fftfreq(n, 1 / n)
    modes = np.zeros((*values.shape[:-1], count), complex)
    phases = np.exp(2j * math.pi / n * numbers * shift)
    modes[..., numbers.round().astype(int)] = np.fft.fft(values) * phases
    return np.asarray(np.fft.ifft(modes) * (count / n))


def _regions(shape: tuple[int, ...] | list[int], count: int) -> Iterator[list[slice]]:
    """Cuts each of two axes, into about `count` regions in all."""
    fewer = min(max(round(math.sqrt(count)), 1), min(shape))
    more = min(max(round(count / fewer), 1), max(shape))
    parts = (fewer, more) if shape[0] <= shape[1] else (more, fewer)
    for n, many in zip(shape, parts, strict=True):
        yield [slice(j * n // many, (j + 1) * n // many) for j in range(many)]
