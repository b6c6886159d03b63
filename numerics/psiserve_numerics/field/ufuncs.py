"""The addresses of NumPy's compiled loops, so that other compiled code can call them."""

import ctypes
from functools import cache

import numpy as np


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
