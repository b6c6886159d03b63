"""Transforms along axes that end in walls, on the blocks of `field.layout`.

Between mirrors the modes are cosines, each of mean square 1. They come from an FFT of the same size
(Makhoul, 1980): take the even points forwards and then the odd ones backwards, transform, and
combine each mode with its opposite. Between walls they are sines, which are the cosines with every
other point negated, in the reverse order. FFTW's own such transforms use no vector instructions.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.field.blocks import Address, Blocks, Strided, Tile
from psiserve_numerics.field.fftw import Transform
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.kernels import walls
from psiserve_numerics.field.kernels.compiler import Kernel
from psiserve_numerics.field.passes import Argument, Pass

_Sizes = tuple[Argument, Argument, Argument]


class _Shuffle(NamedTuple):
    """A call of one of `kernels.walls`, with its tables for either direction."""

    kernel: Kernel
    sizes: _Sizes
    of_rows: bool
    forward: tuple[Array, Array]
    inverse: tuple[Array, Array]


def _folding(wall: str, n: int, sizes: _Sizes, *, of_rows: bool) -> _Shuffle:
    order = np.append(np.arange(0, n, 2), np.arange(1, n, 2)[::-1])
    signs = np.where(np.arange(n) % 2 & (wall == "wall"), -1.0, 1.0)
    return _Shuffle(walls.reorder, sizes, of_rows, (order, signs[order]), (order.argsort(), signs))


def _pairing(n: int, sizes: _Sizes, *, of_rows: bool) -> _Shuffle:
    own = np.exp(-0.5j * math.pi / n * np.arange(n)) / math.sqrt(2)
    own[0] = 0.5
    return _Shuffle(walls.pair, sizes, of_rows, (own, own.conj()), (own.conj(), own[-np.arange(n)]))


class WalledTransform(NamedTuple):
    """Each step leads from one of the `blocks` to the next. Of the first and the last, which are
    the caller's, only the strides count."""

    steps: Sequence[Transform | _Shuffle]
    blocks: Sequence[Strided]

    def forward(self, work: Pass, values: Address, modes: Address) -> None:
        self._add(work, values, modes, inverse=False)

    def inverse(self, work: Pass, modes: Address, values: Address) -> None:
        self._add(work, values, modes, inverse=True)

    def _add(self, work: Pass, values: Address, modes: Address, *, inverse: bool) -> None:
        (first, *between, last), way = self.blocks, -1 if inverse else 1
        blocks = [first._replace(start=values), *between, last._replace(start=modes)][::way]
        for step, (source, out) in zip(self.steps[::way], pairwise(blocks), strict=True):
            if isinstance(step, Transform):
                (step.inverse if inverse else step.forward)(work, source.start, out.start)
                continue
            strides = [out.plane, out.row, source.plane, source.row]
            arguments = *step.sizes, strides, *(step.inverse if inverse else step.forward)
            work.call(step.kernel, out.start, source.start, *arguments, step.of_rows)


def walled_slabs(grid: Grid, slabs: Blocks, threads: int, plane: int, row: int) -> WalledTransform:
    """The transform over y and z. In the hybrid field, `plane` and `row` are the strides."""
    _, ny, nz = grid.shape
    is_3d = nz > 1
    sizes = (slabs.size(), ny, nz) if is_3d else (slabs.size(), 1, ny)
    a, b = (Tile(threads, slabs.rows * ny * nz, np.complex128) for _ in range(2))
    pairs = [(a.shaped(n, ny, nz), b.shaped(n, ny, nz)) for n in slabs.heights]
    steps: list[Transform | _Shuffle] = [Transform(pairs, (1, 2) if is_3d else (1,))]
    for axis in filter(grid.wall, (1, 2)):
        n, of_rows = grid.shape[axis], is_3d and axis == 1
        steps.insert(0, _folding(grid.wall(axis), n, sizes, of_rows=of_rows))
        steps.append(_pairing(n, sizes, of_rows=of_rows))
    starts = [Address(), *[a.address, b.address] * (len(steps) // 2)]
    plain = [Strided(start, ny * nz, nz) for start in starts]
    return WalledTransform(steps, [*plain, Strided(Address(), plane, row)])


def walled_bands(grid: Grid, bands: Blocks, threads: int, plane: int, row: int) -> WalledTransform:
    """The transform along x. Columns are gathered in one tile, and become lines in another."""
    nx, ny, nz = grid.shape
    if nz > 1:
        sizes: _Sizes = bands.size(), nx, nz
        shape, band = (bands.rows, nx, nz | 1), Strided(Address(), row, plane)
    else:
        sizes = (1, nx, bands.size()) if ny > 1 else (1, 1, nx)
        shape, band = (1, nx, bands.rows | 1), Strided(Address(), 0, plane)
    gathered, lines = (Tile(threads, math.prod(shape), np.complex128) for _ in range(2))
    whole = gathered.shaped(*shape).transpose(*((0, 2, 1) if nz > 1 else (2, 0, 1)))
    steps = (
        _folding(grid.wall(0), nx, sizes, of_rows=ny > 1),
        Transform([(whole[:n, :nz], lines.shaped(n, nz, nx)) for n in bands.heights], (2,)),
        _pairing(nx, (1, bands.size(nz), nx), of_rows=False),
    )
    as_columns = Strided(gathered.address, nx * shape[2], shape[2])
    as_lines = Strided(lines.address, 0, nx)
    return WalledTransform(steps, [band, as_columns, as_lines, as_lines])
