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

    @property
    def ufunc(self) -> Any:
        if isinstance(self.function, str):
            return getattr(
                importlib.import_module("scipy.special"), self.function
            )  # slow to import
        return self.function

    def apply(self, *arguments: Any) -> Any:
        result = self.ufunc(*arguments)
        return result * 1.0 if np.asarray(result).dtype == bool else result


def _comparison(compare: np.ufunc) -> Operation:
    return Operation(compare, 2, "refused")


def _sech(value: Any) -> Any:
    return np.divide(1.0, np.cosh(value))


def _power(base: Any, exponent: Any) -> Any:
    """The usual small powers of an array take a tenth of the time as products."""
    is_plain = isinstance(base, np.ndarray) and isinstance(exponent, float)
    if is_plain and exponent in (1.5, 3.0):
        return base * (np.sqrt(base) if exponent == 1.5 else np.square(base))
    if is_plain and exponent in (2.0, 4.0):
        return np.square(base if exponent == 2 else np.square(base))
    return np.power(base, exponent)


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
    "erf": Operation("erf"),
    "atan": Operation(np.arctan),
    "atan2": Operation(np.arctan2, 2, "refused"),
    "real": Operation(np.real, 1, "real"),
    "imag": Operation(np.imag, 1, "real"),
    "conj": Operation(np.conj),
    "min": Operation(np.minimum, 2, "refused"),
    "max": Operation(np.maximum, 2, "refused"),
    "where": Operation(np.where, 3),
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
