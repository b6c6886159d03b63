"""The fields from which a search for the least energy sets out, if the spec has no guess.

A descent keeps the symmetry and the vortices that it starts with, so each kind of state that could
be the lowest gets a start of its own.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.profiles import profiles, varying_axes
from psiserve_numerics.field.arrays import Array, Complex, Real, amplitude
from psiserve_numerics.field.grid import along
from psiserve_numerics.initial.random import white_noise
from psiserve_numerics.observe.lines import Lines
from psiserve_numerics.observe.waves import FreeWaves
from psiserve_numerics.stage.hamiltonian import Problem

# Given |ψ| of the best state so far. It may have nothing new to offer.
Start = Callable[[Real], Array | None]

# A state with this share of its peak amplitude at the trap's deepest point has found that well.
_IN_THE_WELL = 0.5
# Rigid rotation has Ω·R² vortices, but the rim of a cloud does without them.
_VORTEX_SHARES = 0, 0.25, 0.4, 0.55, 0.7
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
# No start is quite free of any component or any wave, which could then never grow.
_SEED = 0.05


class Starts:
    def __init__(self, problem: Problem, equation: Equation, rotation: float) -> None:
        self._grid, self._scope = grid, scope = problem.grid, problem.scope
        self._rotation = rotation
        self._trap = equation.trap(grid)
        shown = profiles(equation, grid).values()
        self._held = set().union(*(varying_axes(each, grid) for each in shown))
        self._waves = FreeWaves(equation, grid)
        # With nothing to hold it, a state would creep along an axis for ever.
        free = [axis for axis, name in enumerate(grid.axes) if name not in self._held]
        self.mirrored = free if equation.is_even else []
        self.band = None if self._waves.is_plain and scope.count == 1 else self._lowest_band()
        self._further: list[Start] = []
        if scope.count > 1:
            self._further += [partial(self._side_by_side, axis) for axis in range(len(grid.points))]
            self._further += [partial(self._as_core, j) for j in range(scope.count)]
        if not self._waves.is_plain:
            self._further += [partial(self._lowest_waves, signs) for signs in ([1], [1, -1])]
        if rotation:
            self._further += [partial(self._vortices, n) for n in range(len(_VORTEX_SHARES))]
        if not all(kernel.is_monotonic for kernel in equation.kernels):
            self._further += [self._narrow, self._rippled]
        # Whether there are so many that it pays to compare them roughly first.
        self.are_many = bool(self._further)
        self.count = 2 + len(self._further)

    def field(self, number: int, best: Complex | None) -> Complex | None:
        """None if that start is of no use."""
        if number == 0:
            found: Array | None = self._broad(tilt=0.1) * self._generic
        else:
            height = self._broad(tilt=0.0) if best is None else amplitude(best)
            found = [self._in_deepest_well, *self._further][number - 1](height)
        shape = self._scope.count, *self._grid.shape
        return None if found is None else np.broadcast_to(found, shape).astype(complex, order="C")

    @property
    def _generic(self) -> Array:
        """Amplitudes for the components, in no special proportion or phase."""
        j = np.arange(self._scope.count).reshape(-1, 1, 1, 1)
        return np.asarray(np.exp(1j * _GOLDEN_ANGLE * j**2) / (1 + j / 4))

    def _broad(self, tilt: float, narrowing: float = 5) -> Real:
        """Tilted a little in a trap, or a symmetric state would hide a lopsided one below it."""
        field = np.ones((1, 1, 1))
        for (name, x), side in zip(self._grid.mesh().items(), self._grid.length, strict=True):
            slope = tilt * (name in self._held)
            field = field * np.exp(slope * x / side - (narrowing * x / side) ** 2)
        return field

    def _in_deepest_well(self, height: Real) -> Array | None:
        """For each axis of the trap, a Gaussian as wide as one particle would be there."""
        grid, field = self._grid, self._generic
        values = self._trap.evaluate({**grid.mesh(), "t": self._scope.start})
        values = np.broadcast_to(values, grid.shape)
        lowest = values[height >= _IN_THE_WELL * height.max()].min()
        if lowest - values.min() <= 1e-9 * np.ptp(values):
            return None
        deepest = tuple(map(int, np.unravel_index(values.argmin(), values.shape)))
        for axis, name in enumerate(grid.axes):
            line, side = Lines.through(grid, axis, deepest), grid.length[axis]
            offset, width = line.places, side / 5 / math.sqrt(2)
            if name in self._held:
                offset = (line.places - line.places[deepest[axis]] + side / 2) % side - side / 2
                rise = line.of(values)[0] - values[deepest]
                is_wall = 2 * self._scope.mass * offset**2 * rise > 1
                width = max(np.abs(offset)[is_wall].min(initial=side / 5), 2 * line.cell)
            field = field * along(axis, np.exp(-((offset / width) ** 2) / 2))
        return field

    def _offsets(self, height: Real) -> list[tuple[Real, float]]:
        """For each axis, the distance from the cloud's centre, and the cloud's width."""
        weights, found = height**2 / (height**2).sum(), []
        for x, cell in zip(self._grid.mesh().values(), self._grid.spacing, strict=True):
            offset = x - (weights * x).sum()
            found.append((offset, max(math.sqrt((weights * offset**2).sum()), cell)))
        return found

    def _side_by_side(self, axis: int, height: Real) -> Array:
        (offset, width), count = self._offsets(height)[axis], self._scope.count
        places = np.linspace(-1, 1, count).reshape(-1, 1, 1, 1)
        shares = _SEED + np.exp(-((count * (offset / width - places) / 2) ** 2))
        return np.asarray(height * shares * self._generic)

    def _as_core(self, component: int, height: Real) -> Array:
        """Unless their masses are fixed, the others are also faint."""
        shell = sum((offset / width) ** 2 for offset, width in self._offsets(height))
        is_core = (np.arange(self._scope.count) == component).reshape(-1, 1, 1, 1)
        return np.asarray(height * np.where(is_core, 1, _SEED * (_SEED + shell)) * self._generic)

    def _lowest_band(self) -> Real:
        """Indexed [ky, kz, kx]."""
        mesh = {name: k.transpose(1, 2, 0) for name, k in self._grid.wave_mesh().items()}
        planes = ({**mesh, "ky": ky[None]} for ky in mesh["ky"]) if "ky" in mesh else [mesh]
        lowest = [self._waves.bands(k, self._scope.start).min(axis=-1) for k in planes]
        return np.concatenate(lowest)

    def _lowest_waves(self, signs: list[int], height: Real) -> Array | None:
        """A plane wave at the bottom of the band, or stripes of that and its opposite."""
        assert self.band is not None
        grid, field = self._grid, np.zeros((1, 1, 1, 1), complex)
        *across, along_x = np.unravel_index(self.band.argmin(), self.band.shape)
        lowest = [grid.wavenumbers(axis)[n] for axis, n in enumerate((along_x, *across))]
        if not any(lowest):
            return None
        for sign in signs:
            waves = {f"k{name}": sign * lowest[axis] for axis, name in enumerate(grid.axes)}
            spinor = np.linalg.eigh(self._waves.matrix(waves, self._scope.start), "U")[1][:, 0]
            phase = sum(waves[f"k{name}"] * x for name, x in grid.mesh().items())
            seeded = spinor.reshape(-1, 1, 1, 1) + _SEED * self._generic
            field = field + seeded * np.exp(1j * phase)
        return np.asarray(self._smoothed(height) * field)

    def _vortices(self, place: int, height: Real) -> Array | None:
        """The share at that `place` of those of rigid rotation, spread evenly; at least one."""
        (x, across), (y, up), *_ = self._offsets(height)
        # For a cloud shaped like a parabola, R² is 6 times the variance along an axis.
        density = abs(self._rotation) * self._waves.heaviest
        counts = [max(round(each * density * 6 * across * up), 1) for each in _VORTEX_SHARES]
        if counts[place] in counts[:place]:
            return None
        field, core = self._smoothed(height) * self._generic, max(self._grid.spacing[:2])
        for n in range(counts[place]):
            radius = math.sqrt((n + 0.5 * (counts[place] > 1)) / density / (across * up))
            centre = radius * np.exp(1j * _GOLDEN_ANGLE * n)
            sense = math.copysign(1, self._rotation)
            z = x - across * centre.real + 1j * sense * (y - up * centre.imag)
            field = field * (z / np.sqrt(np.abs(z) ** 2 + core**2))
        return np.asarray(field)

    def _smoothed(self, height: Real) -> Real:
        """Without the vortices or stripes that it has."""
        modes, waves = np.fft.fftn(height), self._grid.periodic.wave_mesh().values()
        for k, (_, width) in zip(waves, self._offsets(height), strict=True):
            modes *= np.exp(-((k * width / 4) ** 2) / 2)
        return np.abs(np.fft.ifftn(modes))

    def _narrow(self, height: Real) -> Array:
        """A droplet may lie behind a barrier, as seen from a gas."""
        return self._broad(tilt=0.0, narrowing=15) * self._generic

    def _rippled(self, height: Real) -> Array:
        noise = white_noise(0, self._grid.size).reshape(self._grid.shape)
        return np.asarray(height * np.exp(noise / 4) * self._generic)
