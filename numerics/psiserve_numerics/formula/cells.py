"""Intervals of time, each over a block of the grid's points or modes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from psiserve_numerics.field.arrays import Mask, Real
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.bounds import Interval
from psiserve_numerics.formula.expression import Expr

# Times within so many units of the last place are the same. Near t = 0, where there is no end to
# the places, the unit is this share of the run.
ULPS, FINEST = 8, 1e-40
_BATCH = 2**13


@dataclass(frozen=True)
class Cells:
    # Indexed [cell, variable, first or last]: the time, and then indices into each of the `axes`.
    ends: Real
    # The rising values of each coordinate or wave number.
    axes: dict[str, Real]
    span: float

    @classmethod
    def covering(cls, formula: Expr, grid: Grid, cuts: Real) -> Self:
        """The intervals between the `cuts`, each over all that the formula depends on."""
        mesh = (grid.mesh() | grid.wave_mesh()).items()
        axes = {name: np.sort(values, None) for name, values in mesh if name in formula.variables}
        ends = np.zeros((cuts.size - 1, 1 + len(axes), 2))
        ends[:, 0, 0], ends[:, 0, 1] = cuts[:-1], cuts[1:]
        ends[:, 1:, 1] = [values.size - 1 for values in axes.values()]
        return cls(ends, axes, cuts[-1] - cuts[0])

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, which: Mask | slice) -> Self:
        return replace(self, ends=self.ends[which])

    def joined(self, others: Sequence[Self]) -> Self:
        return replace(self, ends=np.concatenate([each.ends for each in (self, *others)]))

    def batches(self) -> Iterator[Self]:
        return (self[n : n + _BATCH] for n in range(0, len(self), _BATCH))

    @property
    def times(self) -> tuple[Real, Real]:
        return self.ends[:, 0, 0], self.ends[:, 0, 1]

    @property
    def unit(self) -> Real:
        """Of the last place of the time."""
        unit: Real = np.spacing(np.abs(self.ends[:, 0]).max(axis=1))
        return unit.clip(min=FINEST * self.span)

    @property
    def is_point(self) -> Mask:
        return np.asarray((self.ends[:, 1:, 0] == self.ends[:, 1:, 1]).all(axis=1))

    @property
    def block(self) -> dict[str, Interval]:
        """The range of each axis."""
        ends = self.ends[:, 1:].astype(int).transpose(1, 2, 0)
        return {name: tuple(v[n]) for (name, v), n in zip(self.axes.items(), ends, strict=True)}

    @property
    def centre(self) -> dict[str, Interval]:
        """Likewise, of just the point in the middle of each block."""
        middles = self.ends[:, 1:].mean(axis=-1).astype(int).T
        return {name: (v[n],) * 2 for (name, v), n in zip(self.axes.items(), middles, strict=True)}

    def cut_in_time(self, pieces: int) -> Self:
        times, ends = np.linspace(*self.times, pieces + 1, axis=1), self.ends.repeat(pieces, axis=0)
        ends[:, 0, 0], ends[:, 0, 1] = times[:, :-1].ravel(), times[:, 1:].ravel()
        return replace(self, ends=ends[ends[:, 0, 0] < ends[:, 0, 1]])

    def cut_in_space(self) -> Self:
        """In two along every axis that has more than one point."""
        ends = self.ends
        for axis in range(1, ends.shape[1]):
            middles, ends = ends[:, axis].sum(axis=1) // 2, ends.repeat(2, axis=0)
            ends[0::2, axis, 1], ends[1::2, axis, 0] = middles, middles + 1
            ends = ends[ends[:, axis, 0] <= ends[:, axis, 1]]
        return replace(self, ends=ends)
