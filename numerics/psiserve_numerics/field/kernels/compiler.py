"""Turns Python loops into C functions, with numba. Each is compiled once, and cached on disk.

The cache notices changes to a kernel's own file alone, so its inlined parts live there too.
"""

import ctypes
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types

from psiserve_numerics.field.arrays import Complex, Integers, Mask, Real
from psiserve_numerics.field.machine import cache_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])

_TYPES: dict[object, Any] = {
    Real: types.CPointer(types.float64),
    Complex: types.CPointer(types.complex128),
    Integers: types.CPointer(types.int64),
    Mask: types.CPointer(types.uint8),
    int: types.int64,
}
_numba: Any = numba

KERNELS: list["Kernel"] = []


@cache
def _pointer_to(dtype: np.dtype[Any]) -> str:
    return f"{dtype}*".replace("bool", "uint8")


class Kernel:
    def __init__(self, loop: Callable[..., None], fastmath: set[str]) -> None:
        self._loop, self._fastmath = loop, fastmath
        self._types = [_TYPES[t] for name, t in loop.__annotations__.items() if name != "return"]
        KERNELS.append(self)

    def check(self, arguments: Sequence[object]) -> None:
        """Raises `TypeError` unless they fit. A tuple is an address or a size, and fits any."""
        for place, (given, wanted) in enumerate(zip(arguments, self._types, strict=True)):
            if isinstance(given, tuple):
                continue
            kind = "int64" if isinstance(given, int) else _pointer_to(np.asarray(given).dtype)
            if kind != wanted.name:
                raise TypeError(
                    f"argument {place} of {self._loop.__name__} is {kind}, not {wanted}"
                )

    @cached_property
    def address(self) -> int:
        self._compiled = self._compile()
        return int(self._compiled.address)

    def _compile(self) -> Any:
        def compiled(*, cache: bool) -> Any:
            options = {"cache": cache, "error_model": "numpy", "fastmath": self._fastmath}
            return _numba.cfunc(types.void(*self._types), **options)(self._loop)

        # numba raises these if it can write neither beside the package nor in the user's home.
        with suppress(RuntimeError, OSError):
            return compiled(cache=True)
        if folder := cache_folder():
            _numba.config.CACHE_DIR = str(folder / "numba")
            with suppress(RuntimeError, OSError):
                return compiled(cache=True)
        return compiled(cache=False)

    @cached_property
    def native(self) -> Callable[..., None]:
        """Takes addresses and whole numbers, and releases the interpreter's lock."""
        return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(self._types))(self.address)


def load_all() -> None:
    """Of the kernels that have been imported. Each would otherwise load at its first use."""
    for each in KERNELS:
        _ = each.address


def kernel(loop: Callable[..., None]) -> Kernel:
    return Kernel(loop, {"contract"})


def summing_kernel(loop: Callable[..., None]) -> Kernel:
    """Sums vectorise only if they may be reordered, which would ruin a range reduction."""
    return Kernel(loop, {"contract", "reassoc", "nsz"})


def inlined(function: _Function) -> _Function:
    compile_ = _numba.njit(
        error_model="numpy",
        fastmath={"contract"},
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )
    return cast(_Function, compile_(function))
