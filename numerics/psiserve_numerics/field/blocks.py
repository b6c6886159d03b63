"""How fields lie in memory, and how they are cut into blocks that fit the cache."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Array, Complex, aligned_zeros

# 64 kB: a block, its transform and the parts of a formula stay in a core's own cache.
BLOCK_POINTS = 4096
# NumPy needs larger blocks, to make up for the cost of each call.
_NUMPY_POINTS = 16384


class Address(NamedTuple):
    """An argument of a compiled call, which may differ from block to block and thread to thread.

    It is base + block·per_block + thread·per_thread, plus `last_block` in the last block, plus
    whatever its `slot` holds. Sizes are given in the same way as addresses.
    """

    base: int = 0
    per_block: int = 0
    last_block: int = 0
    per_thread: int = 0
    slot: int = 0
    # What must stay alive for as long as the address is used.
    owner: object = None

    def shifted(self, offset: int) -> "Address":
        return Address(self.base + offset, *self[1:])


class Strided(NamedTuple):
    """Planes of rows of numbers, and how many numbers it is from one of each to the next."""

    start: Address
    plane: int
    row: int


@dataclass(frozen=True)
class Blocks:
    """`total` rows in blocks of `rows`, but for a shorter last one."""

    total: int
    rows: int

    def __len__(self) -> int:
        return -(-self.total // self.rows)

    def __iter__(self) -> Iterator[slice]:
        starts = range(0, self.total, self.rows)
        return (slice(start, min(start + self.rows, self.total)) for start in starts)

    @property
    def heights(self) -> tuple[int, int]:
        """The rows of a usual block, and of the last."""
        return self.rows, self.total - (len(self) - 1) * self.rows

    def size(self, per_row: int = 1) -> Address:
        usual, last = self.heights
        return Address(usual * per_row, last_block=(last - usual) * per_row)

    def within(self, start: Address, row_bytes: int) -> Address:
        """Each block's part of the memory from `start`."""
        return Address(start.base, self.rows * row_bytes, *start[2:])

    def of(self, array: Array, axis: int = 0) -> Address:
        return self.within(Address(array.ctypes.data, owner=array), array.strides[axis])

    def each(self, results: Array) -> Address:
        """One row of `results` for each block."""
        return Address(results.ctypes.data, results.strides[0], owner=results)


def cut(count: int, points_each: int, most: int = _NUMPY_POINTS, multiple: int = 1) -> Blocks:
    """Cut `count` rows into blocks of about `most` points, and a `multiple` of rows."""
    blocks = -(-count // max(1, most // points_each))
    blocks += blocks % 2 * (blocks > 1)  # so that two threads get equal shares
    return Blocks(count, min(-(-count // (blocks * multiple)) * multiple, count))


class Tile:
    """Scratch memory, of which each thread has its own."""

    def __init__(self, threads: int, size: int, dtype: type[np.generic]) -> None:
        # Threads never share a cache line.
        self._memory = memory = aligned_zeros((threads, -(-size // 64) * 64 + 64), dtype)
        self.address = Address(memory.ctypes.data, per_thread=memory.strides[0], owner=memory)

    def shaped(self, *shape: int) -> Array:
        """The first thread's, to plan transforms on."""
        return self._memory[0, : np.prod(shape)].reshape(shape)


class HybridField:
    """A field indexed [component, x, ky, kz]. Its padding is always zero."""

    def __init__(self, shape: tuple[int, int, int], components: int = 1) -> None:
        nx, ny, nz = shape
        row = nz + (4 - nz) % 8 if nz >= 32 else nz
        plane = ny * row + (4 - ny * row) % 8 * (ny * nz > 1)
        # In elements. They are odd numbers of cache lines, so that columns do not evict themselves.
        self.strides = plane, row
        planes = aligned_zeros((components, nx, plane), np.complex128)
        self.array: Complex = planes[..., : ny * row].reshape(components, nx, ny, row)[..., :nz]
        self.address = Address(planes.ctypes.data, owner=planes)
