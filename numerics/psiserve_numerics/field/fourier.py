"""Transforms, sums and copies of whole fields, each made by one pass over their blocks."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from psiserve_numerics.field.arrays import DENSITY_FLOOR, Complex
from psiserve_numerics.field.blocks import Address, Blocks, HybridField
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.kernels import sums
from psiserve_numerics.field.layout import Layout
from psiserve_numerics.field.passes import Pass, Routine, doubles, slot
from psiserve_numerics.field.spectra import resize_spectrum


class Fourier(Layout):
    def __init__(self, grid: Grid, threads: int, components: int = 1, mass: float = 1.0) -> None:
        super().__init__(grid, threads, components, mass)
        self.spectral_scratch = self.real_scratch.reshape(self.spectral_shape)
        self._by_slab, self._factor = np.zeros((components, len(self.slabs))), np.zeros(1)
        self._passes: dict[str, Pass] = {}
        # Small steps make the same few calls again and again.
        self._routine = lru_cache(32)(lambda work, addresses: Routine([work.on(*addresses)]))

    def copy(self, source: HybridField, target: HybridField) -> None:
        def write(work: Pass, j: int) -> None:
            work.apply(np.positive, doubles(self.padded_size), *self._slabs(2, j))

        self._run(write, self.slabs, source.address.base, target.address.base)

    def rescale(self, field: HybridField, factor: float) -> None:
        def write(work: Pass, j: int) -> None:
            (slab,) = self._slabs(1, j)
            work.scale(self.padded_size, slab, self._factor, slab)

        self._factor[0] = factor
        self._run(write, self.slabs, field.address.base)

    def subtract(self, field: HybridField, less: HybridField, target: HybridField) -> None:
        def write(work: Pass, j: int) -> None:
            work.apply(np.subtract, doubles(self.padded_size), *self._slabs(3, j))

        self._run(write, self.slabs, field.address.base, less.address.base, target.address.base)

    def mean_density(self, field: HybridField) -> float:
        def write(work: Pass, j: int) -> None:
            totals = self.slabs.each(self._by_slab[j])
            work.call(sums.add_squares, totals, *self._slabs(1, j), doubles(self.padded_size))

        self._run(write, self.slabs, field.address.base)
        return float(self._by_slab.sum()) / self.grid.shape[0]

    def peak(self, field: HybridField) -> float:
        """max |ψ|, but at least 1e-150, and infinite if it is not a number. `field` is lost."""

        def write(work: Pass, j: int) -> None:
            psi = self.to_real(work, self._field(0, j), self.tile)
            work.call(sums.largest_density, self.slabs.each(self._by_slab[j]), psi, self.slab_size)

        self._run(write, self.slabs, field.address.base)
        peak = float(self._by_slab.max() + DENSITY_FLOOR) ** 0.5
        return peak if peak < np.inf else np.inf

    def real_to_hybrid(self, psi: Complex, field: HybridField) -> None:
        def write(work: Pass, j: int) -> None:
            room = self.room_for(target := self._field(1, j))
            work.scale(self.slab_size, self.real_slabs(slot(0))[j], self.slab_scale, room)
            self.from_real(work, room, target)

        assert psi.shape == self.shape
        psi = np.ascontiguousarray(psi, complex)
        self._run(write, self.slabs, psi.ctypes.data, field.address.base)

    def hybrid_to_real(self, field: HybridField) -> Complex:
        """ψ, in the real scratch field. `field` is lost."""

        def write(work: Pass, j: int) -> None:
            self.to_real_in(work, self._field(0, j), self.real_slabs(self.real_scratch)[j])

        self._run(write, self.slabs, field.address.base)
        return self.real_scratch

    def in_space(self, field: HybridField) -> Complex:
        """Likewise, but it is the scratch field that is lost."""
        self.copy(field, self.scratch)
        return self.hybrid_to_real(self.scratch)

    def modes(self, field: HybridField, psi_hat: Complex | None = None) -> Complex:
        """The spectral form of `field`, by default in the memory of the real scratch field."""

        def write(work: Pass, j: int) -> None:
            self.to_spectral(work, self._field(0, j), self.tile)
            band = self.spectral_bands(slot(1)).each[j]
            work.scale(self.band_size, self.tile, self.band_scale, band)

        psi_hat = self.spectral_scratch if psi_hat is None else psi_hat
        self._run(write, self.bands, field.address.base, psi_hat.ctypes.data)
        return psi_hat

    def set_modes(self, field: HybridField, modes: Complex) -> None:
        """Fill `field` from the modes on any grid of the same box. Uses the real scratch field."""

        def write(work: Pass, j: int) -> None:
            self.from_spectral(work, self.spectral_bands(slot(0)).each[j], self._field(1, j))

        modes = resize_spectrum(modes, self.spectral_shape, self.spectral_scratch)
        self._run(write, self.bands, modes.ctypes.data, field.address.base)

    def _run(self, write: Callable[[Pass, int], None], blocks: Blocks, *addresses: int) -> None:
        """`write` adds a component's calls, once. A routine knows only addresses, so that it keeps
        no field alive."""
        if (work := self._passes.get(write.__qualname__)) is None:
            work = self._passes[write.__qualname__] = Pass(len(blocks))
            for j in range(self.components):
                write(work, j)
        self.team.run(self._routine(work, addresses))

    def _field(self, number: int, component: int) -> Address:
        """Of the hybrid field in that slot."""
        return self.components_of(slot(number))[component]

    def _slabs(self, count: int, component: int) -> list[Address]:
        return [self.slab(self._field(n, component)) for n in range(count)]
