"""Fields cut into blocks that fit the cache, and the transforms between their three forms.

    real       ψ[x, y, z]        cut into slabs along x
    mixed      [x, ky, kz]       cut either way
    spectral   ψ̂[ky, kz, kx]     cut into bands along ky

A kick takes each slab of a mixed field to real space and back; a drift does the same with each
band and spectral space. So a stage passes over memory twice, and the pointwise work happens on a
contiguous block that the FFT has just left in cache. In 1D the mixed form is the real one.

ψ is the plain sum of its modes ψ̂. Inverse transforms therefore need no factor, and whoever
transforms forwards folds `slab_scale` or `band_scale` into the pointwise work.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from psiserve_numerics.field import kernels
from psiserve_numerics.field.arrays import Complex, Real, aligned_zeros
from psiserve_numerics.field.blocks import Blocked, Mixed, cut, tiles
from psiserve_numerics.field.fftw import Transform
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.spectra import resize_spectrum
from psiserve_numerics.field.threads import share

_Result = TypeVar("_Result")

# Below this many points per thread, waking a thread costs more than it saves.
_POINTS_PER_THREAD = 24576


class _PhaseTables(dict[float, Complex]):
    """exp(−i·|time|·kx²/2) for the latest times: a splitting returns to the same few."""

    def __init__(self, kinetic: Real) -> None:
        self._kinetic = kinetic
        count = min(max(2**18 // kinetic.size, 1), 16)
        self._spare = [aligned_zeros(kinetic.shape, np.complex128) for _ in range(count)]

    def __missing__(self, time: float) -> Complex:
        table = self[time] = self._spare.pop() if self._spare else self.pop(next(iter(self)))
        kernels.fill_phases(table[None], self._kinetic, np.array([time]))
        return table


class Lane:
    """One thread's plans and scratch."""

    def __init__(self, number: int, fourier: "Fourier") -> None:
        nx, ny, nz = fourier.grid.shape
        self.number = number
        self.slab_tiles = tiles(fourier.slabs, (ny, nz), np.complex128)
        self.band_tiles = tiles(fourier.bands, (nz, nx), np.complex128)
        bands = list(zip(fourier.scratch.bands, self.band_tiles, strict=True))
        self.to_spectral = Transform(bands, (2,), inverse=False)
        self.from_spectral = Transform([pair[::-1] for pair in bands], (2,), inverse=True)
        slabs = list(zip(fourier.scratch.slabs, self.slab_tiles, strict=True))
        axes = tuple(range(1, len(fourier.grid.points)))
        self.from_real: Callable[[Complex, Complex], None] = _copy
        self._last_inverse: Callable[[Complex, Complex], None] = _copy
        self._y_inverse = None
        if axes:
            self.from_real = Transform([pair[::-1] for pair in slabs], axes, inverse=False)
            self._last_inverse = Transform(slabs, axes[-1:], inverse=True)
        if nz > 1:
            # Left to itself, FFTW would transform y in the unpadded target, at 1.6 times the cost.
            self._y_inverse = Transform([(slab, slab) for slab, _ in slabs], (1,), inverse=True)

    def to_real(self, slab: Complex, psi: Complex) -> None:
        """Transform a mixed slab, which is lost, into `psi`."""
        if self._y_inverse:
            self._y_inverse(slab, slab)
        self._last_inverse(slab, psi)


def _copy(source: Complex, target: Complex) -> None:
    target[...] = source


class Fourier:
    """The blocks, plans and threads of one grid."""

    def __init__(self, grid: Grid, threads: int) -> None:
        nx, ny, nz = grid.shape
        self.grid = grid
        self.is_1d = ny == 1
        self.slabs = [slice(0, nx)] if self.is_1d else cut(nx, ny * nz)
        self.bands = cut(ny, nz * nx)
        self.slab_scale = 1 / (ny * nz)
        self.band_scale = 1 / nx
        # For whoever needs a field only until the next step. Untouched pages cost nothing.
        self.scratch = self.mixed_field()
        self.real_scratch = Blocked(aligned_zeros(grid.shape, np.complex128), self.slabs)
        lanes = 1 if self.is_1d else max(1, min(threads, grid.size // _POINTS_PER_THREAD))
        self.lanes = [Lane(number, self) for number in range(lanes)]
        ky, kz = grid.wavenumbers(1), grid.wavenumbers(2)
        # k²/2 along a line of a band, and across the lines of each band.
        self.kinetic_along = grid.wavenumbers(0) ** 2 / 2
        self.kinetic_across = [np.add.outer(ky[b] ** 2, kz**2).ravel() / 2 for b in self.bands]
        self._phases = _PhaseTables(self.kinetic_along)

    def mixed_field(self) -> Mixed:
        return Mixed(self.grid.shape, self.slabs, self.bands)

    def blocked(self, psi: Complex) -> Blocked:
        return Blocked(psi, self.slabs)

    def over_slabs(self, work: Callable[[Lane, int], _Result]) -> list[_Result]:
        return share(work, self.lanes, len(self.slabs))

    def over_bands(self, work: Callable[[Lane, int], _Result]) -> list[_Result]:
        return share(work, self.lanes, len(self.bands))

    def drift(self, field: Mixed, time: float, factor: float = 1.0) -> None:
        """Evolve `field` freely for `time`, and multiply it by `factor`."""
        scale = factor * self.band_scale + 0j
        if self.is_1d:
            self._drift_band(field, time, scale, self._phases[time], self.lanes[0], 0)
        else:
            self.over_bands(partial(self._drift_band, field, time, scale, self._phases[time]))

    def _drift_band(
        self, field: Mixed, time: float, scale: complex, phases: Complex, lane: Lane, n: int
    ) -> None:
        tile, band = lane.band_tiles[n], field.bands[n]
        lane.to_spectral(band, tile)
        kernels.drift(tile, phases, self.kinetic_across[n], time, scale)
        lane.from_spectral(tile, band)

    def copy(self, source: Mixed, target: Mixed) -> None:
        self.over_slabs(lambda _, n: np.copyto(target.slabs[n], source.slabs[n]))

    def real_to_mixed(self, psi: Complex, field: Mixed) -> None:
        def work(lane: Lane, n: int) -> None:
            np.multiply(psi[self.slabs[n]], self.slab_scale, out=lane.slab_tiles[n])
            lane.from_real(lane.slab_tiles[n], field.slabs[n])

        self.over_slabs(work)

    def mixed_to_real(self, field: Mixed, psi: Blocked) -> None:
        """`field` is lost."""
        self.over_slabs(lambda lane, n: lane.to_real(field.slabs[n], psi.blocks[n]))

    def mixed_to_spectral(self, field: Mixed, psi_hat: Blocked) -> None:
        def work(lane: Lane, n: int) -> None:
            lane.to_spectral(field.bands[n], psi_hat.blocks[n])
            kernels.rescale(psi_hat.blocks[n], self.band_scale)

        self.over_bands(work)

    def spectral_to_mixed(self, psi_hat: Blocked, field: Mixed) -> None:
        self.over_bands(lambda lane, n: lane.from_spectral(psi_hat.blocks[n], field.bands[n]))

    def modes(self, field: Mixed) -> Complex:
        """The spectral form of `field`, in the memory of the real scratch field."""
        nx, ny, nz = self.grid.shape
        psi_hat = Blocked(self.real_scratch.array.reshape(ny, nz, nx), self.bands)
        self.mixed_to_spectral(field, psi_hat)
        return psi_hat.array

    def set_modes(self, field: Mixed, modes: Complex) -> None:
        """Fill `field` from the spectral form of a field on any grid of the same box."""
        _, ny, nz = self.grid.shape
        across = resize_spectrum(modes, (ny, nz, modes.shape[2]))

        def work(lane: Lane, n: int) -> None:
            band, tile = across[self.bands[n]], lane.band_tiles[n]
            if band.any():
                tile[...] = resize_spectrum(band, tile.shape)
                lane.from_spectral(tile, field.bands[n])
            else:
                field.bands[n][...] = 0

        self.over_bands(work)
