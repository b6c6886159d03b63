"""The vocabulary of formulas."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from psiserve_numerics.field.arrays import Array


@dataclass(frozen=True)
class Operation:
    """A function called like a ufunc, `apply(*arguments, out=None)`; `out` may be an argument.

    `on_complex` says what a complex argument gives.
    """

    apply: Callable[..., Any]
    arity: int = 1
    on_complex: Literal["complex", "real", "refused"] = "complex"


def _with_out(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*arguments: Any, out: Array | None = None) -> Any:
        if out is None:
            return function(*arguments)
        np.copyto(out, function(*arguments))
        return out

    return apply


def _comparison(compare: np.ufunc) -> Operation:
    def apply(left: Any, right: Any, out: Array | None = None) -> Any:
        return compare(left, right) * 1.0 if out is None else compare(left, right, out=out)

    return Operation(apply, 2, "refused")


def _sech(value: Any, out: Array | None = None) -> Any:
    return np.divide(1.0, np.cosh(value, out=out), out=out)


def _erf(value: Any, out: Array | None = None) -> Any:
    from scipy.special import erf  # slow to import, and rarely needed

    return erf(value, out=out)


def _power(base: Any, exponent: Any, out: Array | None = None) -> Any:
    """The usual small powers of an array take a tenth of the time as products."""
    is_plain = isinstance(base, np.ndarray) and isinstance(exponent, float)
    if is_plain and exponent in (1.5, 3.0):
        return np.multiply(base, np.sqrt(base) if exponent == 1.5 else np.square(base), out=out)
    if is_plain and exponent in (2.0, 4.0):
        square = np.square(base, out=out)
        return square if exponent == 2 else np.square(square, out=out)
    return np.power(base, exponent, out=out)


CONSTANTS: dict[str, float | complex] = {"pi": math.pi, "e": math.e, "i": 1j}

FUNCTIONS = {
    "sqrt": Operation(np.sqrt),
    "exp": Operation(np.exp),
    "log": Operation(np.log),
    "sin": Operation(np.sin),
    "cos": Operation(np.cos),
    "tan": Operation(np.tan),
    "sinh": Operation(np.sinh),
    "cosh": Operation(np.cosh),
    "tanh": Operation(np.tanh),
    "sech": Operation(_sech),
    "abs": Operation(np.abs, 1, "real"),
    "sign": Operation(np.sign),
    "erf": Operation(_erf),
    "atan": Operation(np.arctan),
    "atan2": Operation(np.arctan2, 2, "refused"),
    "real": Operation(_with_out(np.real), 1, "real"),
    "imag": Operation(_with_out(np.imag), 1, "real"),
    "conj": Operation(np.conj),
    "min": Operation(np.minimum, 2, "refused"),
    "max": Operation(np.maximum, 2, "refused"),
    "where": Operation(_with_out(np.where), 3),
}

NEGATE = Operation(np.negative)

ARITHMETIC = {
    "+": Operation(np.add, 2),
    "-": Operation(np.subtract, 2),
    "*": Operation(np.multiply, 2),
    "/": Operation(np.divide, 2),
    "**": Operation(_power, 2),
}

COMPARISONS = {
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
}

# Parameters may not take these names. The list is closed: a name added to the vocabulary later
# must stay out of it, so that a parameter of that name keeps its meaning.
RESERVED = frozenset(
    {"x", "y", "z", "r", "t", "k", "density", "pi", "e", "i"}
    | {"sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sech", "abs"}
    | {"sign", "erf", "atan", "atan2", "real", "imag", "conj", "min", "max", "where"}
)
