"""Convolves the density with a real kernel, by real transforms on the slabs of a field.

On a padded grid the transforms are pruned: lines that are all zero going in, or unwanted coming
out, are skipped. That leaves 3/4 of the work in 2D and 7/12 in 3D.
"""

import math

import numpy as np

from psiserve_numerics.field.arrays import Array, aligned_zeros
from psiserve_numerics.field.blocks import Address, Blocks
from psiserve_numerics.field.fftw import Transform
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.grid import last_axis_last
from psiserve_numerics.field.kernels import products
from psiserve_numerics.field.passes import Argument, Pass


class Convolution:
    """`gather` in a pass over the slabs, then `solve`, then `result` in another such pass."""

    def __init__(self, fourier: Fourier, padded: tuple[int, ...], multiplier: Array) -> None:
        """`multiplier` is the kernel's transform on the `padded` grid, in the order of the FFT.

        It stops at the Nyquist mode on the last axis, and may on any along which it is even.
        """
        # The last axis has the real transform, so it must not be a trivial one.
        self._shape = nx, _, _ = last_axis_last(fourier.grid.points)
        self._padded = mx, my, mz = last_axis_last(padded)
        self._hz = hz = mz // 2 + 1
        lines = my * hz
        self._slabs = Blocks(1, 1) if fourier.is_1d else fourier.slabs
        self._bands = Blocks(lines, lines) if fourier.is_1d else fourier.cut_columns(lines, mx)
        # Real along the first axis, and spectral along the others.
        self._spectrum = aligned_zeros((nx, lines + (4 - lines) % 8), np.complex128)
        self._plan_slabs(fourier)
        if not fourier.is_1d:
            self._plan_columns(fourier)
        given = last_axis_last(multiplier.shape)
        kx, ky = (
            np.arange(m) if n == m else np.minimum(np.arange(m), m - np.arange(m))
            for m, n in zip((mx, my), given, strict=False)
        )
        half = multiplier.reshape(given).transpose(1, 2, 0)
        self._multiplier = np.ascontiguousarray(np.take(half[ky], kx, axis=2)).reshape(lines, mx)
        self._multiplier /= math.prod(padded)

    def _plan_slabs(self, fourier: Fourier) -> None:
        (_, ny, nz), (_, my, mz), slabs = self._shape, self._padded, self._slabs
        # Only a padded grid has a use for the first and the last.
        self._source, self._wide, self._result = (
            fourier.new_tile(slabs.rows * ny * n, np.float64) for n in (mz, mz, nz)
        )
        spectra = [self._spectrum[:n, : my * self._hz].reshape(n, my, -1) for n in slabs.heights]
        pairs = [(self._wide.shaped(len(each), ny, mz), each[:, :ny]) for each in spectra]
        self._z = Transform(pairs, (2,))
        if my > 1:
            self._y = Transform([(spectrum, spectrum) for spectrum in spectra], (1,))

    def _plan_columns(self, fourier: Fourier) -> None:
        nx, mx, bands = self._shape[0], self._padded[0], self._bands
        self._pitch = bands.rows | 1
        self._tile = fourier.new_tile(bands.rows * mx, np.complex128)
        self._going, self._coming = (
            fourier.new_tile(mx * self._pitch, np.complex128) for _ in range(2)
        )
        columns = self._coming.shaped(mx, self._pitch) if mx > nx else self._spectrum
        pairs = [(columns.T[:n], self._tile.shaped(n, mx)) for n in bands.heights]
        self._x = Transform(pairs, (1,))

    def gather(self, work: Pass, density: Address) -> None:
        (_, ny, nz), (_, my, mz), hz = self._shape, self._padded, self._hz
        spectrum, lines = self._slabs.of(self._spectrum), self._slabs.size(ny)
        if mz > nz:
            _copy_lines(work, lines, nz, (density, nz), (self._source.address, mz))
            density = self._source.address
        self._z.forward(work, density, spectrum)
        if my > ny:
            padding = spectrum.shifted(16 * ny * hz), 2 * self._spectrum.shape[1]
            _copy_lines(work, self._slabs.size(), 2 * (my - ny) * hz, None, padding)
        if my > 1:
            self._y.forward(work, spectrum, spectrum)

    def solve(self) -> Pass:
        nx, mx, bands = self._shape[0], self._padded[0], self._bands
        work, columns = Pass(len(bands)), bands.of(self._spectrum, axis=1)
        size, by = bands.size(mx), (bands.of(self._multiplier), np.iscomplexobj(self._multiplier))
        if mx == 1:
            work.multiply(size, columns, *by)
            return work
        going, coming = (self._going.address, self._coming.address) if mx > nx else [columns] * 2
        spectrum = columns, 2 * self._spectrum.shape[1]
        if mx > nx:
            _copy_lines(work, nx, bands.size(2), spectrum, (going, 2 * self._pitch))
        self._x.forward(work, going, self._tile.address)
        work.multiply(size, self._tile.address, *by)
        self._x.inverse(work, self._tile.address, coming)
        if mx > nx:
            _copy_lines(work, nx, bands.size(2), (coming, 2 * self._pitch), spectrum)
        return work

    def result(self, work: Pass) -> Address:
        """Where the convolution on the slab will be."""
        (_, ny, nz), (_, my, mz) = self._shape, self._padded
        spectrum = self._slabs.of(self._spectrum)
        wide, result = self._wide.address, self._result.address
        if my > 1:
            self._y.inverse(work, spectrum, spectrum)
        self._z.inverse(work, spectrum, wide)
        if mz == nz:
            return wide
        _copy_lines(work, self._slabs.size(ny), nz, (wide, mz), (result, nz))
        return result


def _copy_lines(
    work: Pass,
    lines: Argument,
    size: Argument,
    source: tuple[Address, int] | None,
    target: tuple[Address, int],
) -> None:
    """Each end is an address and the doubles from one line to the next. No source means zeros."""
    start, pitch = source or (0.0, 0)
    steps = [0, target[1], 0, pitch, source is not None]
    work.call(products.copy_lines, target[0], start, 1, lines, size, steps)
