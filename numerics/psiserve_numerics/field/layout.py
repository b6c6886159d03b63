"""The three forms of a field, and the transforms between them, block by block.

    real       ψ[x, y, z]        cut into slabs along x
    hybrid     [x, ky, kz]       cut either way
    spectral   ψ̂[ky, kz, kx]     cut into bands along ky

A kick takes each slab of a hybrid field to real space and back; a drift does the same with each
band and spectral space. So a stage passes over memory twice, and the pointwise work happens on a
contiguous block that the FFT has just left in cache. In 1D the hybrid form is the real one.

ψ is the plain sum of its modes ψ̂. Inverse transforms therefore need no factor, and whoever
transforms forwards folds `slab_scale` or `band_scale` into the pointwise work. Between walls the
modes are the standing waves of `field.walls`.

A pass names its fields by slots, so it serves any of them. Every whole field has a first axis for
its components, and a pass takes all of them through each block together.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Complex, Real, aligned_zeros
from psiserve_numerics.field.blocks import (
    BLOCK_POINTS,
    Address,
    Blocks,
    HybridField,
    Strided,
    Tile,
    cut,
)
from psiserve_numerics.field.fftw import Transform
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.kernels import products, sums
from psiserve_numerics.field.passes import Argument, Pass, address_of
from psiserve_numerics.field.threads import Team
from psiserve_numerics.field.walls import WalledTransform, walled_bands, walled_slabs

# Below this many points per thread, moving a field between cores costs more than it saves.
_POINTS_PER_THREAD = 1024


class Stack(NamedTuple):
    """A block of each component. They lie `pitch` complex numbers apart."""

    first: Address
    pitch: int
    components: int

    @property
    def each(self) -> list[Address]:
        return [self.first.shifted(16 * n * self.pitch) for n in range(self.components)]


class _InverseByAxis:
    """The transform over y and z. Left to itself, FFTW's inverse would transform y in the unpadded
    target, at 1.6 times the cost."""

    def __init__(self, slabs: list[tuple[Complex, Complex]]) -> None:
        self.forward = Transform(slabs, (1, 2), only="forward").forward
        self._z = Transform(slabs, (2,), only="inverse")
        self._y = Transform([(modes, modes) for _, modes in slabs], (1,), only="inverse")

    def inverse(self, work: Pass, modes: Address, values: Address) -> None:
        self._y.inverse(work, modes, modes)
        self._z.inverse(work, modes, values)


class Layout:
    """The blocks, plans and threads of one grid."""

    def __init__(self, grid: Grid, threads: int, components: int = 1, mass: float = 1.0) -> None:
        nx, ny, nz = grid.shape
        self.grid, self.components, self.mass = grid, components, mass
        self.is_1d = ny == 1
        self.shape, self.spectral_shape = (components, nx, ny, nz), (components, ny, nz, nx)
        in_cache = BLOCK_POINTS // max(components // 2, 1)
        self._block_points = min(in_cache, max(grid.size // 2, _POINTS_PER_THREAD))
        self.slabs = Blocks(nx, nx) if self.is_1d else cut(nx, ny * nz, self._block_points)
        self.bands = self.cut_columns(ny, nx, nz)
        self.slab_size, self.band_size = self.slabs.size(ny * nz), self.bands.size(nz * nx)
        self.slab_scale, self.band_scale = 1 / (ny * nz), 1 / nx
        self.team = Team(max(1, min(threads, grid.size // _POINTS_PER_THREAD, len(self.slabs))))
        # For whoever needs a field only until the next step. Untouched pages cost nothing.
        self.scratch = self.hybrid_field()
        self.real_scratch: Complex = aligned_zeros(self.shape, np.complex128)
        self._plane, self._row = self.scratch.strides
        # Of a slab of a hybrid field, with its padding.
        self.padded_size = self.slabs.size(self._plane)
        pitch = -(-max(self.slab_size.base, self.band_size.base) // 4) * 4 + 36
        tile = self.new_tile(components * pitch, np.complex128)
        # Where a block is while it is real, or spectral.
        self.tile, self.tiles = tile.address, Stack(tile.address, pitch, components)
        self._plan(tile)
        ky, kz = grid.wavenumbers(1), grid.wavenumbers(2)
        # k²/2m along a line of a band, and then for each line.
        self.kinetic: Real = np.append(grid.wavenumbers(0) ** 2, np.add.outer(ky**2, kz**2))
        self.kinetic /= 2 * mass

    def _plan(self, tile: Tile) -> None:
        (nx, ny, nz), hybrid = self.grid.shape, self.scratch.array[0]
        grid, layout = self.grid, (self.team.size, self._plane, self._row)
        bands, lines = self.bands, hybrid.transpose(1, 2, 0)
        pairs = [(lines[:n], tile.shaped(n, nz, nx)) for n in bands.heights]
        self._x = walled_bands(grid, bands, *layout) if grid.wall(0) else Transform(pairs, (2,))
        slabs = [(tile.shaped(n, ny, nz), hybrid[:n]) for n in self.slabs.heights]
        self._yz: Transform | WalledTransform | _InverseByAxis
        if any(grid.walls[1:]):
            self._yz = walled_slabs(grid, self.slabs, *layout)
        elif not self.is_1d:
            self._yz = _InverseByAxis(slabs) if nz > 1 else Transform(slabs, (1,))

    def cut_columns(self, count: int, height: int, width: int = 1) -> Blocks:
        """Bands of `count` groups of `width` columns. Each takes whole cache lines of a row."""
        return cut(count, height * width, self._block_points, 4 if width == 1 else 1)

    def hybrid_field(self) -> HybridField:
        return HybridField(self.grid.shape, self.components)

    def new_tile(self, size: int, dtype: type[np.generic]) -> Tile:
        return Tile(self.team.size, size, dtype)

    @cached_property
    def spare_tiles(self) -> Stack:
        tile = self.new_tile(self.components * self.tiles.pitch, np.complex128)
        return self.tiles._replace(first=tile.address)

    def wave_mesh(self) -> dict[str, Real]:
        """The wave numbers by name, shaped to broadcast over a spectral component."""
        return {name: k.transpose(1, 2, 0) for name, k in self.grid.wave_mesh().items()}

    # The components of a whole field.

    def components_of(self, field: Address) -> list[Address]:
        return self._apart(field, 16 * self._plane * self.grid.shape[0])

    def real_slabs(self, psi: Argument, itemsize: int = 16) -> list[Address]:
        first = self.slabs.within(address_of(psi), itemsize * self.grid.size // self.grid.shape[0])
        return self._apart(first, itemsize * self.grid.size)

    def spectral_bands(self, psi_hat: Argument) -> Stack:
        first = self.bands.within(address_of(psi_hat), 16 * self.grid.size // self.grid.shape[1])
        return Stack(first, self.grid.size, self.components)

    def outer_on_band(self, table: Argument) -> tuple[Address, Address, Address, int]:
        """The arguments `along`, `across`, `lines` and `size` of `products.drift`, for a complex
        table that is laid out as `kinetic` is."""
        start, (nx, _, nz) = address_of(table), self.grid.shape
        return start, self.bands.within(start.shifted(16 * nx), 16 * nz), self.bands.size(nz), nx

    def _apart(self, first: Address, offset: int) -> list[Address]:
        return [first.shifted(n * offset) for n in range(self.components)]

    # Pieces for passes, each on one component.

    def to_real(self, work: Pass, field: Address, room: Address) -> Address:
        """Transform a slab of a hybrid `field`, which is lost. ψ goes to `room`, unless in 1D."""
        if self.is_1d:
            return self.slab(field)
        self._yz.inverse(work, self.slab(field), room)
        return room

    def to_real_in(self, work: Pass, field: Address, room: Address) -> None:
        """`to_real`, with ψ in `room` in 1D too."""
        if (psi := self.to_real(work, field, room)) is not room:
            work.copy(self.slab_size, psi, room, "D")

    def room_for(self, field: Address) -> Address:
        """Where to make a slab in real space, for `from_real` to take it into `field`."""
        return self.slab(field) if self.is_1d else self.tile

    def from_real(self, work: Pass, psi: Address, field: Address) -> None:
        """`psi` is where `to_real` put it."""
        if not self.is_1d:
            self._yz.forward(work, psi, self.slab(field))

    def from_block(self, work: Pass, values: Address, field: Address) -> None:
        """`from_real`, for a slab that is anywhere."""
        if self.is_1d:
            work.copy(self.slab_size, values, self.slab(field), "D")
        self.from_real(work, values, field)

    def to_spectral(self, work: Pass, field: Address, psi_hat: Address) -> None:
        self._x.forward(work, self.band(field), psi_hat)

    def from_spectral(self, work: Pass, psi_hat: Address, field: Address) -> None:
        self._x.inverse(work, psi_hat, self.band(field))

    def to_tiles(self, work: Pass, field: Address) -> None:
        """`to_spectral` for every component."""
        for pair in zip(self.components_of(field), self.tiles.each, strict=True):
            self.to_spectral(work, *pair)

    def from_tiles(self, work: Pass, tiles: Stack, field: Address) -> None:
        for pair in zip(tiles.each, self.components_of(field), strict=True):
            self.from_spectral(work, *pair)

    def add_cross_moment(self, work: Pass, totals: Real, field: Address, x: Real, y: Real) -> None:
        """Σ x·y·|field|² for each slab, given a factor for each index along the first two axes."""
        arguments = self.slab(field), self.slabs.size(), self._plane, self.slabs.of(x)
        work.call(sums.cross_moment, self.slabs.each(totals), *arguments, self._over_plane(y))

    def times_x_ky(self, work: Pass, field: Address, out: Address) -> None:
        """A slab of `out` becomes x·ky·field."""
        x, ky = self.grid.coordinates(0) + 0j, self._over_plane(self.grid.wavenumbers(1)) + 0j
        arguments = self.slab(out), self.slab(field), ky, self.slabs.of(x), self.slabs.size()
        work.call(products.drift_back, *arguments, self._plane, 1 + 0j)

    def _over_plane(self, y: Real) -> Real:
        return np.pad(np.repeat(y, self._row), (0, self._plane - y.size * self._row))

    def move_slab(self, work: Pass, source: Strided, target: Strided) -> None:
        """As it is, with no transform."""
        _, ny, nz = self.grid.shape
        lines, size = (1, ny * nz) if source.row == target.row == nz else (ny, nz)
        steps = [2 * n for n in (*target[1:], *source[1:])] + [1]
        counts = self.slabs.size(), lines, 2 * size
        work.call(products.copy_lines, target.start, source.start, *counts, steps)

    # A hybrid field's memory can also hold the form [kx, y, z], or real space.

    @cached_property
    def columns(self) -> Transform:
        """Takes a `band` along x, in place."""
        bands = [self.hybrid_field().array[0, :, :n] for n in self.bands.heights]
        return Transform([(band, band) for band in bands], (0,))

    def held_slab(self, field: Address) -> Strided:
        return Strided(self.slab(field), self._plane, self._row)

    def plain_slab(self, psi: Address) -> Strided:
        _, ny, nz = self.grid.shape
        return Strided(psi, ny * nz, nz)

    def slab(self, field: Address) -> Address:
        return self.slabs.within(field, 16 * self._plane)

    def band(self, field: Address) -> Address:
        return self.bands.within(field, 16 * self._row)
