"""Convolves the density with an even kernel, by real transforms on the slabs of a field.

On a padded grid the transforms are pruned: lines that are all zero going in, or unwanted coming
out, are skipped. That leaves 3/4 of the work in 2D and 7/12 in 3D.
"""

import math

import numpy as np

from psiserve_numerics.field import kernels
from psiserve_numerics.field.arrays import Array, Complex, Real, aligned_zeros
from psiserve_numerics.field.blocks import cut, tiles
from psiserve_numerics.field.fftw import Transform
from psiserve_numerics.field.fourier import Fourier, Lane
from psiserve_numerics.field.threads import share


def _last_axis_last(points: tuple[int, ...]) -> tuple[int, int, int]:
    """Three axes, of which the last, the one with the real transform, is never trivial."""
    nx, ny, nz = (*points[:-1], 1, 1)[:2] + points[-1:]
    return nx, ny, nz


class _SlabTransforms:
    """One thread's way between a slab's density and its spectrum along all axes but the first."""

    def __init__(
        self, spectra: list[Complex], slabs: list[slice], shape: tuple[int, ...], mz: int
    ) -> None:
        (_, ny, nz), my = shape, spectra[0].shape[1]
        self._spectra = spectra
        self._density = tiles(slabs, (ny, mz), np.float64)
        self._wide = tiles(slabs, (ny, mz), np.float64)
        self._result = self._wide if mz == nz else tiles(slabs, (ny, nz), np.float64)
        self._filled = [spectrum[:, :ny] for spectrum in spectra]
        self._z = Transform(zip(self._density, self._filled, strict=True), (2,), inverse=False)
        self._z_inverse = Transform(zip(self._filled, self._wide, strict=True), (2,), inverse=True)
        in_place = [(spectrum, spectrum) for spectrum in spectra]
        self._y = Transform(in_place, (1,), inverse=False) if my > 1 else None
        self._y_inverse = Transform(in_place, (1,), inverse=True) if my > 1 else None
        self._pads_y = my > ny
        self._density[0][...] = 0

    def forward(self, n: int, psi: Complex) -> None:
        kernels.fill_density(self._density[n], psi)
        self._z(self._density[n], self._filled[n])
        if self._y:
            if self._pads_y:
                self._spectra[n][:, self._filled[n].shape[1] :] = 0
            self._y(self._spectra[n], self._spectra[n])

    def inverse(self, n: int) -> Real:
        if self._y_inverse:
            self._y_inverse(self._spectra[n], self._spectra[n])
        wide, result = self._wide[n], self._result[n]
        self._z_inverse(self._filled[n], wide)
        if result is not wide:
            result[...] = wide[:, :, : result.shape[2]]
        return result


class _ColumnTransforms:
    """One thread's way along the first axis and back, for a band of columns."""

    def __init__(self, columns: list[Complex], bands: list[slice], mx: int) -> None:
        self._columns = columns
        self._tiles = tiles(bands, (1, mx), np.complex128)
        self._sources = self._targets = columns
        self._pads = mx > columns[0].shape[2]
        if self._pads:
            self._sources, self._targets = (_padded_columns(columns, mx) for _ in range(2))
        self._x = Transform(zip(self._sources, self._tiles, strict=True), (2,), inverse=False)
        self._x_inverse = Transform(
            zip(self._tiles, self._targets, strict=True), (2,), inverse=True
        )
        self._sources[0][...] = 0

    def multiply(self, n: int, multiplier: Real, scale: float) -> None:
        columns, tile = self._columns[n], self._tiles[n]
        if self._pads:
            self._sources[n][:, :, : columns.shape[2]] = columns
        self._x(self._sources[n], tile)
        kernels.multiply(tile, multiplier, scale)
        self._x_inverse(tile, self._targets[n])
        if self._pads:
            columns[...] = self._targets[n][:, :, : columns.shape[2]]


def _padded_columns(columns: list[Complex], length: int) -> list[Array]:
    memory = aligned_zeros((length, len(columns[0]) | 1), np.complex128)
    return [memory.T[: len(band), None] for band in columns]


class Convolution:
    """Call `gather` on every slab, then `solve`, then `result` once on every slab."""

    def __init__(self, fourier: Fourier, padded: tuple[int, ...], multiplier: Real) -> None:
        """`multiplier` covers wave numbers from 0 to Nyquist on each axis of the `padded` grid."""
        shape, (mx, my, mz) = _last_axis_last(fourier.grid.points), _last_axis_last(padded)
        nx, hz = shape[0], mz // 2 + 1
        lines = my * hz
        slabs = [slice(0, 1)] if fourier.is_1d else fourier.slabs
        bands = [slice(0, lines)] if fourier.is_1d else cut(lines, mx)
        spectrum = aligned_zeros((nx, lines + (4 - lines) % 8), np.complex128)[:, :lines]
        spectra = [spectrum[rows].reshape(-1, my, hz) for rows in slabs]
        columns = [spectrum.T[band, None] for band in bands]
        self._line = spectra[0] if fourier.is_1d else None
        self._by_slab = [_SlabTransforms(spectra, slabs, shape, mz) for _ in fourier.lanes]
        self._by_band = [_ColumnTransforms(columns, bands, mx) for _ in fourier.lanes if nx > 1]

        kx, ky = (np.minimum(np.arange(m), m - np.arange(m)) for m in (mx, my))
        half = multiplier.reshape(mx // 2 + 1, my // 2 + 1, hz).transpose(1, 2, 0)
        whole = np.take(half[ky], kx, axis=2).reshape(lines, 1, mx)
        whole /= math.prod(padded)
        self._multipliers = [np.ascontiguousarray(whole[band]) for band in bands]

    def gather(self, lane: Lane, n: int, psi: Complex) -> None:
        self._by_slab[lane.number].forward(n, psi)

    def solve(self, scale: float) -> None:
        if self._line is not None:
            kernels.multiply(self._line, self._multipliers[0], scale)
            return
        multipliers = self._multipliers
        share(
            lambda way, n: way.multiply(n, multipliers[n], scale), self._by_band, len(multipliers)
        )

    def result(self, lane: Lane, n: int) -> Real:
        """`scale` times the convolution on slab `n`, valid until the lane's next call."""
        return self._by_slab[lane.number].inverse(n)
