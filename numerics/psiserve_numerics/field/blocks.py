"""How fields lie in memory, and how they are cut into blocks that fit the cache."""

import numpy as np

from psiserve_numerics.field.arrays import Array, Complex, aligned_zeros

# 256 kB: a block and its transform stay in a core's own cache.
BLOCK_POINTS = 16384


def cut(count: int, points_each: int) -> list[slice]:
    """Cut `count` rows into blocks of equal size, but for a shorter last one."""
    blocks = -(-count // max(1, BLOCK_POINTS // points_each))
    blocks += blocks % 2 * (blocks > 1)  # so that two threads get equal shares
    rows = -(-count // blocks)
    return [slice(start, min(start + rows, count)) for start in range(0, count, rows)]


def padded_zeros(shape: tuple[int, int, int]) -> Complex:
    """Zeros whose strides are odd numbers of cache lines, so columns do not evict themselves."""
    nx, ny, nz = shape
    if ny * nz == 1:
        return aligned_zeros(shape, np.complex128)
    row = nz + (4 - nz) % 8 if nz >= 32 else nz
    plane = ny * row + (4 - ny * row) % 8
    planes = aligned_zeros((nx, plane), np.complex128)
    return planes[:, : ny * row].reshape(nx, ny, row)[:, :, :nz]


def tiles(blocks: list[slice], tail: tuple[int, ...], dtype: type[np.generic]) -> list[Array]:
    """One contiguous scratch array for each block, all in the same memory."""
    memory = aligned_zeros((blocks[0].stop, *tail), dtype)
    by_rows = {rows: memory[:rows] for rows in {block.stop - block.start for block in blocks}}
    return [by_rows[block.stop - block.start] for block in blocks]


class Blocked:
    """A real or spectral field: a contiguous array, and its slabs or bands."""

    def __init__(self, array: Complex, blocks: list[slice]) -> None:
        self.array = array
        self.blocks = [array[rows] for rows in blocks]


class Mixed:
    """A field that is real along x and spectral along y and z."""

    def __init__(self, shape: tuple[int, int, int], slabs: list[slice], bands: list[slice]) -> None:
        self.array = padded_zeros(shape)
        self.slabs = [self.array[rows] for rows in slabs]
        self.bands = [self.array[:, rows].transpose(1, 2, 0) for rows in bands]
