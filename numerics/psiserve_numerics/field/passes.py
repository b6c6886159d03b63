"""Lists of C calls that run with no Python between them.

A pass makes the same calls for each block of a field: FFTW's transforms, our kernels and NumPy's
inner loops. A routine is a sequence of passes, such as a whole step. Python only writes these
lists, once; so a new equation needs no compiler.
"""

import ctypes
from collections.abc import Iterable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Array, Integers
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.kernels import driver, products
from psiserve_numerics.field.kernels.compiler import Kernel
from psiserve_numerics.field.kernels.intrinsics import MOST_ARGUMENTS

# An array stands for its start, and a list, a float or a complex number for a place that holds it.
Argument = Address | Array | list[int] | list[float] | int | float | complex


def slot(number: int) -> Address:
    """Stands for what each use of the pass gives as its argument `number`."""
    assert number < driver.SLOTS
    return Address(slot=driver.FIRST_SLOT + number)


def address_of(argument: Argument) -> Address:
    if isinstance(argument, Address):
        return argument
    if isinstance(argument, int):
        return Address(argument)
    array = np.asarray(argument)
    return Address(array.ctypes.data, owner=array)


def doubles(size: Argument) -> Address:
    """The number of doubles in `size` complex numbers."""
    size = address_of(size)
    return Address(2 * size.base, last_block=2 * size.last_block)


class Use(NamedTuple):
    """A pass and what fills its slots, as rows of the driver's table."""

    rows: list[list[int]]
    owners: object


class Pass:
    def __init__(self, blocks: int | None = None) -> None:
        """Without `blocks`, its calls are made once."""
        self._blocks, self._before = blocks or 1, Pass() if blocks else None
        self._words: list[int] = []
        self._owners: list[object] = []

    @property
    def once(self) -> "Pass":
        """For the calls that are made only once, before any block."""
        return self._before or self

    def call(self, function: Kernel | int, *arguments: Argument) -> None:
        """A kernel's arguments are checked, since a number in place of an address would crash."""
        assert len(arguments) <= MOST_ARGUMENTS and "frozen" not in vars(self)
        if isinstance(function, Kernel):
            function.check(arguments)
        self._words += function if isinstance(function, int) else function.address, len(arguments)
        for address in map(address_of, arguments):
            self._words += address[:-1]
            self._owners.append(address.owner)

    def apply(
        self,
        ufunc: np.ufunc,
        size: Argument,
        *operands: Argument,
        types: str | None = None,
        steps: Iterable[int] | None = None,
    ) -> None:
        """NumPy's own loop on `size` elements, with its result in the last operand.

        `types` is as in `ufunc.types`, and `steps` in bytes. By default, all are doubles in a row.
        """
        function, data = inner_loop(ufunc, types or f"{'d' * ufunc.nin}->d")
        strides = [8] * len(operands) if steps is None else list(steps)
        # The loop takes four arguments, two of which point at the further ones.
        count, pointers = (Address(8 * n, slot=driver.OWN_ARGUMENTS) for n in (4, 5))
        self.call(function, pointers, count, strides, data, size, *operands)

    def copy(self, size: Argument, source: Argument, target: Argument, kind: str = "d") -> None:
        """Of doubles, or with the `kind` "D", of complex numbers."""
        self.apply(np.positive, doubles(size) if kind == "D" else size, source, target)

    def scale(self, size: Argument, source: Argument, factor: Argument, target: Argument) -> None:
        """Of complex numbers, by a real one."""
        self.apply(np.multiply, doubles(size), source, factor, target, steps=(8, 0, 8))

    def multiply(self, size: Argument, values: Argument, by: Argument, is_complex: bool) -> None:
        """Complex `values` in place, each by its own factor."""
        if is_complex:
            self.apply(np.multiply, size, values, by, values, types="DD->D", steps=[16] * 3)
        else:
            self.call(products.multiply, values, by, size, 1.0)

    def clear(self, size: Argument, target: Argument) -> None:
        """Of complex numbers."""
        self.apply(np.positive, doubles(size), 0.0, target, steps=(0, 8))

    def reduce(
        self, ufunc: np.ufunc, size: Argument, values: Argument, result: Argument, kind: str = "d"
    ) -> None:
        """The sum of doubles or of complex numbers by `np.add`, or the largest by `np.maximum`."""
        self.copy(1, 0j if ufunc is np.add else -np.inf, result, kind)
        types, steps = f"{kind}{kind}->{kind}", (0, np.dtype(kind).itemsize, 0)
        self.apply(ufunc, size, result, values, result, types=types, steps=steps)

    def on(self, *arguments: Argument) -> Use:
        return uses_of([self], *arguments)[0]

    @cached_property
    def frozen(self) -> list[tuple[Address, int]]:
        """Each list of calls that is not empty, with its blocks. Neither takes any more."""
        own = [(address_of([*self._words, 0]), self._blocks)] if self._words else []
        return self._before.frozen + own if self._before else own


def uses_of(passes: Iterable[Pass], *arguments: Argument) -> list[Use]:
    """With the same arguments in the slots of each."""
    addresses = [address_of(argument) for argument in arguments]
    slots = [address.base for address in addresses] + [0] * (driver.SLOTS - len(addresses))
    return [
        Use([[calls.base, blocks, *slots] for calls, blocks in each.frozen], (each, addresses))
        for each in passes
    ]


class Routine:
    def __init__(self, uses: Iterable[Use]) -> None:
        self._uses = list(uses)
        self._table: Integers = np.array([row for use in self._uses for row in use.rows], np.int64)
        self.address, self.rows = self._table.ctypes.data, len(self._table)


class _Ufunc(ctypes.Structure):
    """The start of PyUFuncObject, which is part of NumPy's C interface."""

    _fields_ = (
        ("head", ctypes.c_byte * object.__basicsize__),
        *((name, ctypes.c_int) for name in ("nin", "nout", "nargs", "identity")),
        ("functions", ctypes.POINTER(ctypes.c_void_p)),
        ("data", ctypes.POINTER(ctypes.c_void_p)),
        ("ntypes", ctypes.c_int),
    )


@cache
def inner_loop(ufunc: np.ufunc, types: str) -> tuple[int, int]:
    """`function` and `data`, for the call function(pointers, &count, steps, data)."""
    found, n = _Ufunc.from_address(id(ufunc)), ufunc.types.index(types)
    is_as_known = (found.nin, found.nargs, found.ntypes) == (ufunc.nin, ufunc.nargs, ufunc.ntypes)
    if not (is_as_known and found.functions and found.functions[n]):
        raise ImportError(
            f"NumPy {np.__version__} hides the loop of {ufunc.__name__}; install the version that "
            "psiserve's constraints.txt names"
        )
    return found.functions[n], (found.data[n] if found.data else None) or 0
