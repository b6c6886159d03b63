"""The grid and its conventions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import mul
from typing import Self

import numpy as np

from psiserve_numerics.field.arrays import Array, Real

AXES = ("x", "y", "z")
WALLS = ("wall", "mirror")


@dataclass(frozen=True)
class Grid:
    """One to three axes. Point j of an axis lies at (j − N//2)·L/N, so 0 is always a point.

    Between walls, the points are the centres of N equal cells instead.
    """

    points: tuple[int, ...]
    length: tuple[float, ...]
    # For each axis, "wall" if ψ is 0 at its ends, "mirror" if its slope is, or "" if they meet.
    # It is empty if all meet.
    walls: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, points: Sequence[int], length: Sequence[float], boundary: Sequence[str] | None
    ) -> Self:
        walls = tuple(word if word in WALLS else "" for word in boundary or ())
        return cls(tuple(points), tuple(length), walls * any(walls))

    def wall(self, axis: int) -> str:
        return self.walls[axis] if axis < len(self.walls) else ""

    @property
    def periodic(self) -> "Grid":
        return Grid(self.points, self.length)

    @property
    def with_images(self) -> "Grid":
        """Behind a wall lies an image of the field, and the two together are periodic."""
        copies = [2 if self.wall(axis) else 1 for axis in range(len(self.points))]
        return Grid(tuple(map(mul, self.points, copies)), tuple(map(mul, self.length, copies)))

    def origin(self, axis: int) -> float:
        """The index at which the coordinate is 0."""
        return (self.points[axis] - 1) / 2 if self.wall(axis) else self.points[axis] // 2

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: len(self.points)]

    @cached_property
    def size(self) -> int:
        return math.prod(self.points)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """`points` filled up with ones: inside the numerics every field has three axes."""
        nx, ny, nz = (*self.points, 1, 1)[:3]
        return nx, ny, nz

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / n for n, length in zip(self.points, self.length, strict=True))

    @property
    def fastest(self) -> float:
        """The largest k²/2."""
        return sum((math.pi / side) ** 2 for side in self.spacing) / 2

    @property
    def volume(self) -> float:
        return math.prod(self.length)

    @cached_property
    def cell_volume(self) -> float:
        return self.volume / self.size

    def coordinates(self, axis: int) -> Real:
        if axis >= len(self.points):
            return np.zeros(1)
        n = self.points[axis]
        return (np.arange(n, dtype=float) - self.origin(axis)) * self.length[axis] / n

    def mode_numbers(self, axis: int) -> Real:
        """The wavelengths in the box: 0, 1, …, −2, −1, in the order of the FFT.

        Standing waves fit in halves, and have the order of `field.walls`.
        """
        n = self.shape[axis]
        if wall := self.wall(axis):
            return np.asarray((np.arange(n) if wall == "mirror" else n - np.arange(n)) / 2)
        return np.fft.ifftshift(np.arange(n, dtype=float) - n // 2)

    def wavenumbers(self, axis: int) -> Real:
        """Angular wave numbers; the Nyquist limit is πN/L."""
        if axis >= len(self.points):
            return np.zeros(1)
        return self.mode_numbers(axis) * (2 * math.pi / self.length[axis])

    def mesh(self) -> dict[str, Real]:
        """The coordinates by name, shaped to broadcast over a field."""
        return {name: along(axis, self.coordinates(axis)) for axis, name in enumerate(self.axes)}

    def wave_mesh(self) -> dict[str, Real]:
        """The wave numbers by name, likewise."""
        return {f"k{name}": along(n, self.wavenumbers(n)) for n, name in enumerate(self.axes)}

    def point(self, index: Sequence[int]) -> dict[str, float]:
        return {name: self.coordinates(axis)[index[axis]] for axis, name in enumerate(self.axes)}

    def describe_point(self, index: tuple[int, ...]) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.point(index).items())


def along(axis: int, values: Real) -> Real:
    """`values` shaped to lie along one of three axes."""
    return values.reshape([-1 if other == axis else 1 for other in range(3)])


def with_components(field: Array, axes: int) -> Array:
    """Indexed [component, x, y, z]. A field with just the grid's `axes` is one component."""
    return field.reshape(-1, *(*field.shape[-axes:], 1, 1)[:3])


def last_axis_last(points: tuple[int, ...]) -> tuple[int, int, int]:
    """Three axes, of which the last is never a trivial one."""
    nx, ny, nz = (*points[:-1], 1, 1)[:2] + points[-1:]
    return nx, ny, nz
