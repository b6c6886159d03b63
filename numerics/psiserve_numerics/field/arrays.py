"""Array types, and allocation aligned for SIMD."""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Array = NDArray[Any]

_Scalar = TypeVar("_Scalar", bound=np.generic)
_CACHE_LINE = 64
MOST_COMPONENTS = 8
# Added to the density that formulas see, so that density*log(density) is finite in a vacuum.
DENSITY_FLOOR = 1e-300


def aligned_zeros(shape: tuple[int, ...], dtype: type[_Scalar]) -> NDArray[_Scalar]:
    """Zeros that start on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def amplitude(psi: Array) -> Real:
    """The root of the density, summed over the components along the first axis."""
    return np.asarray(np.abs(psi[0]) if len(psi) == 1 else np.sqrt((np.abs(psi) ** 2).sum(axis=0)))


def dots(a: Complex, b: Complex) -> Real:
    """Re Σ conj(a)·b for each component. BLAS would wake threads that then spin against ours."""
    return np.asarray(np.einsum("cj,cj->c", *(z.reshape(len(z), -1).view(float) for z in (a, b))))


def dot(a: Complex, b: Complex) -> float:
    return float(dots(a, b).sum())


class BadArrayError(ValueError):
    """What was given as a field cannot be one. The message says why, and what to do."""


def as_field(given: Any) -> Array:
    """Finite doubles, real or complex, in C order and without axes of size 1.

    A complex array may have a first axis for the components.
    """
    try:
        array = np.asanyarray(given)
    except ValueError:
        raise BadArrayError("its rows differ in length; a field is a full array") from None
    if array.dtype.kind not in "biufc":
        raise BadArrayError(f"it holds {array.dtype!s:.80}, not numbers; give a numeric array")
    shape = [n for n in array.shape if n != 1]
    # Real numbers in two or three rows are more likely a table than components.
    is_stacked = array.dtype.kind == "c" and len(shape) > 1 and shape[0] <= MOST_COMPONENTS
    points = shape[1:] if is_stacked else shape
    if not 1 <= len(points) <= 3 or min(points) < 4:
        raise BadArrayError(
            f"it has the shape {list(array.shape)}, but a field has 1 to 3 axes of at least 4 "
            "points each. Give one snapshot, with any real and imaginary parts in one complex array"
        )
    with np.errstate(all="ignore"):
        double = complex if array.dtype.kind == "c" else float
        field = np.ascontiguousarray(array, double).reshape(shape)
    is_bad = ~np.isfinite(field) | np.ma.getmask(array.reshape(shape))
    if is_bad.any():
        first = [int(n) for n in np.unravel_index(is_bad.argmax(), shape)]
        raise BadArrayError(
            f"{np.count_nonzero(is_bad)} of its values are NaN, infinite or masked, the first at "
            f"index {first}, counting from 0; replace them, for instance with 0"
        )
    return field


def is_real(field: Array) -> bool:
    return field.dtype.kind != "c" or not field.imag.any()
