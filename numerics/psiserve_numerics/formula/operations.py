"""The vocabulary of formulas."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np


@dataclass(frozen=True)
class Operation:
    """`function` is a ufunc, or the name of one in scipy.special; the engine calls its loops.

    Any other function must be known to `stage.evaluator`. `on_complex` says what a complex argument
    gives.
    """

    function: Callable[..., Any] | str
    arity: int = 1
    on_complex: Literal["complex", "real", "refused"] = "complex"
    # The place of an argument that may be left out, and its value then.
    optional: tuple[int, float] | None = None
    # Of a polynomial. It is written as the first argument, which the parser moves here.
    degree: int | None = None

    @property
    def ufunc(self) -> Any:
        if isinstance(self.function, str):
            return getattr(
                importlib.import_module("scipy.special"), self.function
            )  # slow to import
        return self.function

    def apply(self, *arguments: Any) -> Any:
        result = self.ufunc(*(arguments if self.degree is None else (self.degree, *arguments)))
        if isinstance(result, tuple):  # the first is the one that the name stands for
            result = result[0]
        return result * 1.0 if np.asarray(result).dtype == bool else result


def _comparison(compare: np.ufunc) -> Operation:
    return Operation(compare, 2, "refused")


def _sech(value: Any) -> Any:
    return np.divide(1.0, np.cosh(value))


def _sinc(value: Any) -> Any:
    return np.where(np.not_equal(value, 0), np.divide(np.sin(value), value), 1.0)


def _power(base: Any, exponent: Any) -> Any:
    """The usual small powers of an array take a tenth of the time as products."""
    is_plain = isinstance(base, np.ndarray) and isinstance(exponent, float)
    if is_plain and exponent in (1.5, 3.0):
        return base * (np.sqrt(base) if exponent == 1.5 else np.square(base))
    if is_plain and exponent in (2.0, 4.0):
        return np.square(base if exponent == 2 else np.square(base))
    return np.power(base, exponent)


CONSTANTS: dict[str, float | complex] = {"pi": math.pi, "e": math.e, "i": 1j}

_POWER = Operation(_power, 2)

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
    "erf": Operation("erf"),
    "atan": Operation(np.arctan),
    "atan2": Operation(np.arctan2, 2, "refused"),
    "real": Operation(np.real, 1, "real"),
    "imag": Operation(np.imag, 1, "real"),
    "conj": Operation(np.conj),
    "min": Operation(np.minimum, 2, "refused"),
    "max": Operation(np.maximum, 2, "refused"),
    "where": Operation(np.where, 3),
    "ln": Operation(np.log),
    "log10": Operation(np.log10),
    "log2": Operation(np.log2),
    "asin": Operation(np.arcsin),
    "acos": Operation(np.arccos),
    "asinh": Operation(np.arcsinh),
    "acosh": Operation(np.arccosh),
    "atanh": Operation(np.arctanh),
    "erfc": Operation("erfc"),
    "erfcx": Operation("erfcx"),
    "sinc": Operation(_sinc),
    "floor": Operation(np.floor, 1, "refused"),
    "ceil": Operation(np.ceil, 1, "refused"),
    "round": Operation(np.rint, 1, "refused"),
    "mod": Operation(np.remainder, 2, "refused"),
    "heaviside": Operation(np.heaviside, 2, "refused", optional=(1, 0.5)),
    "angle": Operation(np.angle, 1, "real"),
    "power": _POWER,
    "hypot": Operation(np.hypot, 2, "refused"),
    "besselj": Operation("jv", 2, "refused"),
    "airy": Operation("airy"),
    "laguerre": Operation("eval_genlaguerre", 3, "refused", optional=(1, 0.0), degree=0),
    "hermite": Operation("eval_hermite", 2, "refused", degree=0),
}

NEGATE = Operation(np.negative)

ARITHMETIC = {
    "+": Operation(np.add, 2),
    "-": Operation(np.subtract, 2),
    "*": Operation(np.multiply, 2),
    "/": Operation(np.divide, 2),
    "**": _POWER,
}

COMPARISONS = {
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
}

LOGIC = {"&": _comparison(np.logical_and), "|": _comparison(np.logical_or)}

# Parameters may not take these names. The list is closed: a name added to the vocabulary later
# must stay out of it, so that a parameter of that name keeps its meaning.
RESERVED = frozenset(
    {"x", "y", "z", "r", "t", "k", "density", "pi", "e", "i"}
    | {"sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sech", "abs"}
    | {"sign", "erf", "atan", "atan2", "real", "imag", "conj", "min", "max", "where"}
)
