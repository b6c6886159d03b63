"""Transforms along axes that end in walls, on the blocks of `field.layout`.

Between mirrors the modes are cosines, each of mean square 1. They come from an FFT of the same size
(Makhoul, 1980): take the even points forwards and then the odd ones backwards, transform, and
combine each mode with its opposite. Between walls they are sines, which are the cosines with every
other point negated, in the reverse order. FFTW's own such transforms use no vector instructions.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.field.blocks import Address, Blocks, Tile
from psiserve_numerics.field.fftw import Transform
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.kernels import walls
from psiserve_numerics.field.kernels.compiler import Kernel
from psiserve_numerics.field.passes import Argument, Pass


class _Block(NamedTuple):
    """Its strides count complex numbers."""

    start: Address
    plane: int
    row: int


# Adds a call that fills the second block from the first.
_Step = Callable[[Pass, _Block, _Block], None]
_Sizes = tuple[Argument, Argument, Argument]


def _call(
    kernel: Kernel,
    sizes: _Sizes,
    tables: tuple[Array, Array],
    work: Pass,
    source: _Block,
    out: _Block,
) -> None:
    steps = np.array([*out[1:], *source[1:]], np.int64)
    work.call(kernel, out.start, source.start, *sizes, steps, *tables)


def _folding(wall: str, n: int, sizes: _Sizes, *, of_rows: bool, inverse: bool) -> _Step:
    order = np.append(np.arange(0, n, 2), np.arange(1, n, 2)[::-1])
    signs = np.where((np.arange(n) if inverse else order) % 2 & (wall == "wall"), -1.0, 1.0)
    tables = (order.argsort() if inverse else order).astype(np.int64), signs
    return partial(_call, walls.move_rows if of_rows else walls.move_points, sizes, tables)


def _pairing(n: int, sizes: _Sizes, *, of_rows: bool, inverse: bool) -> _Step:
    own = np.exp(-0.5j * math.pi / n * np.arange(n)) / math.sqrt(2)
    own[0] = 0.5
    tables = (own.conj(), own[-np.arange(n)]) if inverse else (own, own.conj())
    return partial(_call, walls.pair_rows if of_rows else walls.pair_points, sizes, tables)


class WalledSlabs:
    """The transform over y and z. In the hybrid field, `plane` and `row` are the strides."""

    def __init__(self, grid: Grid, slabs: Blocks, threads: int, plane: int, row: int) -> None:
        _, ny, nz = grid.shape
        is_3d = nz > 1
        sizes = (slabs.size(), ny, nz) if is_3d else (slabs.size(), 1, ny)
        self._plain, self._hybrid = (ny * nz, nz), (plane, row)
        self._tiles = [Tile(threads, slabs.rows * ny * nz, np.complex128) for _ in range(2)]
        pairs = [
            (self._tiles[0].shaped(n, ny, nz), self._tiles[1].shaped(n, ny, nz))
            for n in slabs.heights
        ]
        self._steps: dict[bool, list[_Step]] = {}
        for inverse in (False, True):
            steps = [_step(Transform(pairs, (1, 2)[: 1 + is_3d], inverse=inverse))]
            for axis in (axis for axis in (1, 2) if grid.wall(axis)):
                n, how = grid.shape[axis], {"of_rows": is_3d and axis == 1, "inverse": inverse}
                steps.insert(0, _folding(grid.wall(axis), n, sizes, **how))
                steps.append(_pairing(n, sizes, **how))
            self._steps[inverse] = steps[::-1] if inverse else steps

    def add_to(self, work: Pass, psi: Address, slab: Address, *, inverse: bool) -> None:
        steps = self._steps[inverse]
        ends = [_Block(psi, *self._plain), _Block(slab, *self._hybrid)][:: -1 if inverse else 1]
        between = (_Block(self._tiles[n % 2].address, *self._plain) for n in range(len(steps) - 1))
        blocks = [ends[0], *between, ends[1]]
        for step, source, out in zip(steps, blocks, blocks[1:], strict=False):
            step(work, source, out)


class WalledBands:
    """The transform along x. Columns are gathered in one tile, and become lines in another."""

    def __init__(self, grid: Grid, bands: Blocks, threads: int, plane: int, row: int) -> None:
        nx, ny, nz = grid.shape
        if nz > 1:
            sizes: _Sizes = bands.size(), nx, nz
            shape, self._hybrid = (bands.rows, nx, nz | 1), (row, plane)
        else:
            sizes = (1, nx, bands.size()) if ny > 1 else (1, 1, nx)
            shape, self._hybrid = (1, nx, bands.rows | 1), (0, plane)
        gathered, lines = (Tile(threads, math.prod(shape), np.complex128) for _ in range(2))
        self._gathered = _Block(gathered.address, nx * shape[2], shape[2])
        self._lines = _Block(lines.address, 0, nx)
        whole = gathered.shaped(*shape).transpose(*((0, 2, 1) if nz > 1 else (2, 0, 1)))
        pairs = [(whole[:n, :nz], lines.shaped(n, nz, nx)) for n in bands.heights]
        self._steps: dict[bool, list[_Step]] = {}
        for inverse in (False, True):
            self._steps[inverse] = [
                _folding(grid.wall(0), nx, sizes, of_rows=ny > 1, inverse=inverse),
                _step(Transform([p[::-1] if inverse else p for p in pairs], (2,), inverse=inverse)),
                _pairing(nx, (1, bands.size(nz), nx), of_rows=False, inverse=inverse),
            ][:: -1 if inverse else 1]

    def add_to(self, work: Pass, band: Address, psi_hat: Address, *, inverse: bool) -> None:
        ends = _Block(band, *self._hybrid), self._lines._replace(start=psi_hat)
        blocks = [ends[0], self._gathered, self._lines, ends[1]][:: -1 if inverse else 1]
        for step, source, out in zip(self._steps[inverse], blocks, blocks[1:], strict=False):
            step(work, source, out)


def _step(transform: Transform) -> _Step:
    return lambda work, source, out: transform.add_to(work, source.start, out.start)
