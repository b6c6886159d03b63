"""The axes that a measured quantity still has, in space or in wave number, and their points."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psiserve_numerics.field.arrays import Integers, Real
from psiserve_numerics.field.grid import AXES, Grid, along


@dataclass(frozen=True)
class Domain:
    """Wave numbers rise here, so that they form a grid just as the coordinates do."""

    of: Grid
    axes: tuple[int, ...] = ()
    is_spectral: bool = False
    # If so, its one dimension is the distance from the origin within those axes.
    is_shells: bool = False

    @cached_property
    def grid(self) -> Grid:
        sides = tuple(2 * math.pi / cell for cell in self.of.spacing)
        return Grid(self.of.points, sides) if self.is_spectral else self.of

    def name(self, axis: int) -> str:
        return "k" * self.is_spectral + AXES[axis]

    @property
    def dimensions(self) -> tuple[str, ...]:
        if not self.is_shells:
            return tuple(map(self.name, self.axes))
        within = "" if self.is_whole else "_" + "".join(AXES[axis] for axis in self.axes)
        return (("k" if self.is_spectral else "r") + within,)

    @property
    def is_whole(self) -> bool:
        return len(self.axes) == len(self.of.points)

    @property
    def shape(self) -> tuple[int, ...]:
        if self.is_shells:
            return (int(self._reach / self._shell_width * (1 + 1e-12)) + 1,)
        return tuple(self.of.points[axis] for axis in self.axes)

    def coordinates(self) -> dict[str, Real]:
        """A shell lies at the mean distance of its points."""
        if self.is_shells:
            return {self.dimensions[0]: self.shell_means(self._distances())}
        return {self.name(axis): self.grid.coordinates(axis) for axis in self.axes}

    def shell_means(self, values: Real) -> Real:
        sums = np.bincount(self._shells, values.ravel())[: self.shape[0]]
        return np.asarray(sums / self._populations)

    @cached_property
    def _populations(self) -> Integers:
        return np.bincount(self._shells)[: self.shape[0]]

    @cached_property
    def _shells(self) -> Integers:
        """With no point at the origin, the first shell is as thick as the others."""
        is_centred = all(self.grid.origin(axis) % 1 == 0 for axis in self.axes)
        rounded = (np.rint if is_centred else np.floor)(self._distances() / self._shell_width)
        return np.asarray(rounded.astype(np.int64).ravel())

    @property
    def _shell_width(self) -> float:
        return max(self.grid.spacing[axis] for axis in self.axes)

    @property
    def _reach(self) -> float:
        """Of the largest sphere that the points cover on every side."""
        return min((self.of.points[n] - 1) // 2 * self.grid.spacing[n] for n in self.axes)

    def _distances(self) -> Real:
        squares = (along(axis, self.grid.coordinates(axis) ** 2) for axis in self.axes)
        return np.sqrt(sum(squares, np.zeros((1, 1, 1))))
