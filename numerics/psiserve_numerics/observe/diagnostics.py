"""Measures a field: its invariants, its shape, and how well the grid holds it."""

import math
from collections.abc import Callable

import numpy as np

from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.blocks import Address, Blocks, cut
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.kernels import sums
from psiserve_numerics.field.passes import Argument, Pass, Routine
from psiserve_numerics.field.spectra import slope
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.report import Sample, Spectrum

_TOTAL, _SQUARES, _OUTER = range(3)
# By name, given t, and each component's ⟨k²/2m⟩, ∫|ψ|⁴ in all, and each component's ⟨L_z⟩.
Energies = Callable[[float, Real, float, Real], dict[str, float]]


class _Moments:
    """`sums.moments` over the blocks of a field whose array axes are the grid's `order`."""

    def __init__(
        self, tables: list[Real], order: tuple[int, ...], blocks: Blocks, components: int
    ) -> None:
        # The kernel is fastest along its last axis, so axes of one point go first.
        self._order = sorted(order, key=lambda axis: tables[axis].shape[1] > 1)
        self._blocks, self._sums = blocks, np.zeros((components, len(blocks), 9))
        counts: list[Argument] = [table.shape[1] for table in tables]
        starts: list[Argument] = list(tables)
        pitch = np.array([counts[axis] for axis in self._order], np.int64)
        counts[order[0]], starts[order[0]] = blocks.size(), blocks.of(tables[order[0]], axis=1)
        self._arguments = *(each[axis] for each in (counts, starts) for axis in self._order), pitch

    def add(self, work: Pass, block: Address, component: int) -> None:
        work.call(sums.moments, self._blocks.each(self._sums[component]), block, *self._arguments)

    def by_component(self, entries: int | slice) -> Real:
        return np.asarray(self._sums[..., entries].reshape(len(self._sums), -1).sum(axis=1))

    def totals(self) -> tuple[list[float], list[list[float]]]:
        """The three overall figures, and the first and second moment along x, y and z."""
        totals = self._sums.sum(axis=(0, 1)).tolist()
        starts = (3 + 2 * self._order.index(axis) for axis in range(3))
        return totals[:3], [totals[start : start + 2] for start in starts]


def _position_table(grid: Grid, axis: int) -> Real:
    x, n = grid.coordinates(axis), grid.shape[axis]
    near_edge = 20 * np.abs(np.arange(n) - (grid.origin(axis) if n > 1 else 0)) >= 9 * n
    return np.array([x, x**2, near_edge])


def _wavenumber_table(grid: Grid, axis: int) -> Real:
    k, n = grid.wavenumbers(axis), grid.shape[axis]
    modes = np.abs(grid.mode_numbers(axis))
    # A standing wave, as the Nyquist mode is, has energy but no momentum of its own.
    is_standing = (2 * modes == n) | bool(grid.wall(axis))
    return np.array([np.where(is_standing, 0.0, k), k**2, 3 * modes > n])


def _band_table(grid: Grid, axis: int) -> Real:
    n, modes = grid.shape[axis], np.abs(grid.mode_numbers(axis))
    is_highest = (modes >= n // 2 - max(n // 32, 1)) & (4 * modes > n)
    return np.array([4 * modes > n, is_highest, np.zeros(n)])


class _AngularMomentum:
    """⟨x·ky⟩ − ⟨y·kx⟩. Each is a plain sum, once the field is spectral along one axis."""

    def __init__(self, fourier: Fourier, slabs: Pass, field: Address) -> None:
        """`slabs` still has the `field` in its hybrid form."""
        self._fourier, self._field, grid = fourier, field, fourier.grid
        self._x_ky, self._y_kx = np.zeros(len(fourier.slabs)), np.zeros(len(fourier.bands))
        x, ky = grid.coordinates(0), _wavenumber_table(grid, 1)[0]
        fourier.add_cross_moment(slabs, self._x_ky, field, x, ky)

    def finish(self, slabs: Pass, psi: Address, bands: Pass) -> None:
        """Given each slab in real space. `bands` must follow."""
        fourier, field = self._fourier, self._field
        grid, (nx, _, nz) = fourier.grid, fourier.grid.shape
        fourier.move_slab(slabs, fourier.plain_slab(psi), fourier.held_slab(field))
        fourier.to_spectral(bands, field, fourier.tile)
        y, kx = np.repeat(grid.coordinates(1)[:, None], nz, 1), _wavenumber_table(grid, 0)[0]
        arguments = fourier.tile, fourier.bands.size(nz), nx, fourier.bands.of(y), kx
        bands.call(sums.cross_moment, fourier.bands.each(self._y_kx), *arguments)

    def total(self) -> float:
        grid = self._fourier.grid
        x_ky, y_kx = sum(self._x_ky.tolist()), sum(self._y_kx.tolist())
        return float(grid.volume * x_ky - grid.cell_volume * y_kx) / grid.shape[0]


def _add_currents(grid: Grid, psi: Complex, momentum: list[float], angular: list[float]) -> None:
    """Between walls, only the interference of standing waves carries anything."""
    turns = len(momentum) > 1 and any(grid.walls[:2])
    for axis in (n for n in range(len(momentum)) if grid.wall(n) or (turns and n < 2)):
        # By lines of the other of x and y, so that nothing is as large as the field.
        other, by_line = int(axis == 0), []
        for lines in cut(grid.shape[other], grid.size // grid.shape[other]):
            part = psi[:, :, lines] if other else psi[:, lines]
            current = part.conj() * slope(part, 1 + axis, grid.spacing[axis], grid.wall(axis))
            by_line.append(current.imag.sum(axis=(0, 2 - other, 3)) * grid.cell_volume)
        currents = np.concatenate(by_line)
        momentum[axis] = float(currents.sum())
        if turns and axis < 2:
            angular.append(float((currents * grid.coordinates(other)).sum()) * (1 if axis else -1))


class Sampler:
    """Measures the grid's scratch field, which is lost, and leaves ψ in the real scratch field."""

    def __init__(self, fourier: Fourier, scope: Scope) -> None:
        self._fourier, self._is_named = fourier, bool(scope.components)
        grid, count = fourier.grid, fourier.components
        positions, wavenumbers, shares = (
            [table(grid, axis) for axis in range(3)]
            for table in (_position_table, _wavenumber_table, _band_table)
        )
        self._spectral = _Moments(wavenumbers, (1, 2, 0), fourier.bands, count)
        self._shares = _Moments(shares, (1, 2, 0), fourier.bands, count)
        self._real = _Moments(positions, (0, 1, 2), fourier.slabs, count)
        self._turning: list[_AngularMomentum] = []
        bands, further = Pass(len(fourier.bands)), Pass(len(fourier.bands))
        slabs = Pass(len(fourier.slabs))
        rooms = fourier.real_slabs(fourier.real_scratch)
        has_turning = not (fourier.is_1d or any(grid.walls[:2]))
        for j, field in enumerate(fourier.components_of(fourier.scratch.address)):
            fourier.to_spectral(bands, field, fourier.tile)
            self._spectral.add(bands, fourier.tile, j)
            self._shares.add(bands, fourier.tile, j)
            if has_turning:
                self._turning.append(_AngularMomentum(fourier, slabs, field))
            fourier.to_real_in(slabs, field, rooms[j])
            self._real.add(slabs, rooms[j], j)
            if has_turning:
                self._turning[j].finish(slabs, rooms[j], further)
        self._peaks = np.zeros(len(fourier.slabs))
        peaks = fourier.slabs.each(self._peaks), rooms[0], fourier.slab_size
        if count == 1:
            slabs.call(sums.largest_density, *peaks)
        else:
            slabs.call(sums.largest_total_density, *peaks, count, grid.size)
        self._routine = Routine(work.on() for work in (bands, slabs, further))

    @np.errstate(all="ignore")
    def measure(self, t: float, step: float, energies: Energies) -> Sample:
        fourier, grid = self._fourier, self._fourier.grid
        fourier.team.run(self._routine)
        real, position = self._real.totals()
        spectral, wavenumber = self._spectral.totals()
        # The shares and the means of an empty box are 0.
        in_space, in_modes = (each[_TOTAL] or 1.0 for each in (real, spectral))
        axes = len(grid.points)
        per_mode = grid.volume * fourier.band_scale**2
        angular = [each.total() for each in self._turning] or [0.0] * fourier.components
        # The second moments along the three axes add up to that of k.
        kinetic = self._spectral.by_component(slice(4, None, 2)) * (per_mode / 2 / fourier.mass)
        quartic = real[_SQUARES] * grid.cell_volume
        found = energies(t, kinetic, quartic, np.array(angular))
        masses = self._real.by_component(_TOTAL).tolist() if self._is_named else []
        means = [(m1 / in_space, m2 / in_space) for m1, m2 in position[:axes]]
        spectra = []
        for sums_along, in_bands in zip(wavenumber[:axes], self._shares.totals()[1], strict=False):
            k, squared, *shares = (each / in_modes for each in (*sums_along, *in_bands))
            spectra.append(Spectrum(k, math.sqrt(max(squared - k * k, 0.0)), *shares))
        momentum = [per_mode * first for first, _ in wavenumber[:axes]]
        if grid.walls:
            _add_currents(grid, fourier.real_scratch, momentum, angular)
        return Sample(
            sample_time=t,
            step_size=abs(step),
            mass=real[_TOTAL] * grid.cell_volume,
            energies=found,
            max_density=float(self._peaks.max()),
            spectral_tail=spectral[_OUTER] / in_modes,
            edge_mass=real[_OUTER] / in_space,
            centre=tuple(m1 for m1, _ in means),
            width=tuple(math.sqrt(max(m2 - m1 * m1, 0.0)) for m1, m2 in means),
            momentum=tuple(momentum),
            spectra=tuple(spectra),
            angular_momentum=sum(angular, 0.0),
            component_mass=tuple(each * grid.cell_volume for each in masses),
        )
