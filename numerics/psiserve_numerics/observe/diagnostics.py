"""Measures a field: its invariants, its shape, and how well the grid holds it."""

import math
from collections.abc import Callable

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field import kernels
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.blocks import Blocked, Mixed
from psiserve_numerics.field.fourier import Fourier, Lane
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.report import Sample

_TOTAL, _SQUARES, _PEAK, _OUTER = range(4)


class _Moments:
    """`kernels.moments` over the blocks of a field whose array axes are the grid's `order`."""

    def __init__(
        self, tables: list[Real], order: tuple[int, int, int], blocks: list[slice]
    ) -> None:
        # The kernel is fastest along its last axis, so axes of one point go first.
        self._order = sorted(order, key=lambda axis: tables[axis].shape[1] > 1)
        self._tables = [
            [tables[a][:, rows].copy() if a == order[0] else tables[a] for a in self._order]
            for rows in blocks
        ]
        self._sums = np.zeros((len(blocks), 10))

    def add(self, n: int, block: Complex) -> None:
        first, second, third = self._tables[n]
        shaped = block.reshape(first.shape[1], second.shape[1], third.shape[1])
        kernels.moments(shaped, first, second, third, self._sums[n])

    def totals(self) -> tuple[list[float], list[list[float]]]:
        """The four overall figures, and the first and second moment along x, y and z."""
        with np.errstate(all="ignore"):
            totals = self._sums.sum(axis=0).tolist()
        totals[_PEAK] = float(self._sums[:, _PEAK].max())
        starts = (4 + 2 * self._order.index(axis) for axis in range(3))
        return totals[:4], [totals[start : start + 2] for start in starts]


def _position_table(grid: Grid, axis: int) -> Real:
    x, n = grid.coordinates(axis), grid.shape[axis]
    near_edge = 20 * np.abs(np.arange(n) - n // 2) >= 9 * n
    return np.array([x, x**2, near_edge])


def _wavenumber_table(grid: Grid, axis: int) -> Real:
    k, n = grid.wavenumbers(axis), grid.shape[axis]
    modes = np.abs(grid.mode_numbers(axis))
    # The Nyquist mode is a standing wave: it has energy but no momentum.
    return np.array([np.where(2 * modes == n, 0.0, k), k**2, 3 * modes > n])


class Sampler:
    """Takes samples on one grid, and leaves the field it measured in the real scratch field."""

    def __init__(self, fourier: Fourier) -> None:
        self._fourier = fourier
        positions = [_position_table(fourier.grid, axis) for axis in range(3)]
        wavenumbers = [_wavenumber_table(fourier.grid, axis) for axis in range(3)]
        self._real = _Moments(positions, (0, 1, 2), fourier.slabs)
        self._spectral = _Moments(wavenumbers, (1, 2, 0), fourier.bands)

    def measure(
        self,
        field: Mixed,
        t: float,
        step: float,
        contact: float,
        term_energies: Callable[[Blocked], dict[str, float]],
    ) -> Sample:
        """`field` is lost."""
        fourier, grid, psi = self._fourier, self._fourier.grid, self._fourier.real_scratch

        def in_spectral_space(lane: Lane, n: int) -> None:
            lane.to_spectral(field.bands[n], lane.band_tiles[n])
            self._spectral.add(n, lane.band_tiles[n])

        def in_real_space(lane: Lane, n: int) -> None:
            lane.to_real(field.slabs[n], psi.blocks[n])
            self._real.add(n, psi.blocks[n])

        fourier.over_bands(in_spectral_space)
        fourier.over_slabs(in_real_space)
        real, position = self._real.totals()
        spectral, wavenumber = self._spectral.totals()
        if real[_TOTAL] < 1e-250:
            message = f"By t = {t:.6g} nothing was left of the field. End sooner, or lose less."
            raise SimulationError("diverged", message)
        axes = len(grid.points)
        per_mode = grid.volume * fourier.band_scale**2
        energies = term_energies(psi)
        energies["kinetic_energy"] = per_mode * sum(squares for _, squares in wavenumber) / 2
        energies["contact_energy"] = contact * real[_SQUARES] * grid.cell_volume / 2
        means = [(m1 / real[_TOTAL], m2 / real[_TOTAL]) for m1, m2 in position[:axes]]
        return Sample(
            sample_time=t,
            step_size=abs(step),
            mass=real[_TOTAL] * grid.cell_volume,
            energies=energies,
            max_density=real[_PEAK],
            spectral_tail=spectral[_OUTER] / spectral[_TOTAL],
            edge_mass=real[_OUTER] / real[_TOTAL],
            centre=tuple(m1 for m1, _ in means),
            width=tuple(math.sqrt(max(m2 - m1 * m1, 0.0)) for m1, m2 in means),
            momentum=tuple(per_mode * first for first, _ in wavenumber[:axes]),
        )
