"""`fourier` and `derivative`, by a grid's own plans and threads, in its hybrid scratch field."""

import math
from collections.abc import Callable

import numpy as np

from psiserve_numerics.field.arrays import Array, Complex, aligned_zeros
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.kernels import products
from psiserve_numerics.field.passes import Pass, Routine, slot

# What it returns is valid until it is called again.
Transform = Callable[[Array], Complex]


def derivative(fourier: Fourier, axis: int) -> Transform:
    grid, slabs, field = fourier.grid, Pass(len(fourier.slabs)), fourier.scratch.address
    factors = [np.ones(n, complex) for n in grid.shape]
    # The Nyquist mode is a standing wave, which is level at every point.
    is_nyquist = 2 * np.abs(grid.mode_numbers(axis)) == grid.points[axis]
    factors[axis] = 1j * np.where(is_nyquist, 0.0, grid.wavenumbers(axis))
    bands = _to_modes(fourier, factors, 1.0)
    fourier.from_spectral(bands, fourier.tile, field)
    result = aligned_zeros(grid.shape, np.complex128)
    fourier.to_real_in(slabs, field, fourier.real_slabs(result)[0])
    routine = Routine([bands.on(), slabs.on()])

    def transform(values: Array) -> Complex:
        fourier.real_to_hybrid(values, fourier.scratch)
        fourier.team.run(routine)
        return result

    return transform


def unitary_transform(fourier: Fourier, origins: list[float]) -> Transform:
    """With rising wave numbers, and phases that count from these indices."""
    grid, slabs = fourier.grid, Pass(len(fourier.slabs))
    # This wave moves the lowest mode to the front.
    x, y, z = (np.exp(-2j * math.pi * (np.arange(n) * (n // 2) % n) / n) for n in grid.shape)
    psi, across = fourier.room_for(fourier.scratch.address), np.outer(y, z)
    arguments = across, fourier.slabs.of(x), fourier.slabs.size(), across.size
    (given,) = fourier.real_slabs(slot(0))
    slabs.call(products.drift_back, psi, given, *arguments, complex(fourier.slab_scale))
    fourier.from_real(slabs, psi, fourier.scratch.address)
    offsets = [
        np.exp(2j * math.pi * ((np.arange(n) - n // 2) * origin % n) / n)
        for n, origin in zip(grid.shape, [*origins, 0, 0], strict=False)
    ]
    bands = _to_modes(fourier, offsets, grid.volume / (2 * math.pi) ** (len(grid.points) / 2))
    modes = np.empty(fourier.spectral_shape[1:], complex)
    bands.copy(fourier.band_size, fourier.tile, fourier.spectral_bands(modes).first, "D")

    def transform(values: Array) -> Complex:
        fourier.team.run(Routine([slabs.on(np.ascontiguousarray(values, complex)), bands.on()]))
        return modes.transpose(2, 0, 1)

    return transform


def _to_modes(fourier: Fourier, factors: list[Complex], scale: float) -> Pass:
    """Leaves each band of the scratch field in the tile, times a factor along each axis."""
    bands, table = Pass(len(fourier.bands)), np.append(factors[0], np.outer(*factors[1:]))
    fourier.to_spectral(bands, fourier.scratch.address, fourier.tile)
    factor = complex(scale * fourier.band_scale)
    bands.call(products.drift, fourier.tile, *fourier.outer_on_band(table), factor)
    return bands
