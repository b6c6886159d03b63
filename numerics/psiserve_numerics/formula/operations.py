"""The vocabulary of formulas."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np


@dataclass(frozen=True)
class Operation:
    """`function` is a ufunc, or the name of one in scipy.special; the passes call its loops.

    Any other function must be known to `stage.evaluator`. A nonlocal operation has none.
    """

    function: Callable[..., Any] | str
    arity: int = 1
    # Whether it is complex just if an operand is, or never, or always. An operation that is
    # "real only" takes no complex operand either.
    result: Literal["same", "real", "real only", "complex"] = "same"
    # The place of an argument that may be left out, and its value then.
    optional: tuple[int, float] | None = None
    # Of a polynomial. It is written as the first argument, which the parser moves here.
    degree: int | None = None
    # Which of a function's results is meant, if it has several.
    output: int = 0
    name: str = ""
    # Of f(a) or f(a, b) along each argument, in which f is its value. Without any, it is level
    # between its jumps, or has a rule of its own in `formula.derivative`.
    slopes: tuple[str, ...] = ()

    @property
    def is_nonlocal(self) -> bool:
        return not self.function

    @property
    def ufunc(self) -> Any:
        if not isinstance(self.function, str):
            return self.function
        return getattr(importlib.import_module("scipy.special"), self.function)  # slow to import

    def apply(self, *arguments: Any) -> Any:
        result = self.ufunc(*(arguments if self.degree is None else (self.degree, *arguments)))
        if isinstance(result, tuple):
            result = result[self.output]
        return result * 1.0 if np.asarray(result).dtype == bool else result


def _named(operations: dict[str, Operation]) -> dict[str, Operation]:
    """One that has a name already stands here under another."""
    return {name: replace(each, name=each.name or name) for name, each in operations.items()}


def _comparisons(ufuncs: dict[str, np.ufunc]) -> dict[str, Operation]:
    return _named({sign: Operation(ufunc, 2, "real only") for sign, ufunc in ufuncs.items()})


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

# Along the order there is no closed form, so that is a central difference.
_BESSEL_SLOPES = (
    "(besselj(a + 1e-5, b) - besselj(a - 1e-5, b))/2e-5",
    "(besselj(a - 1, b) - besselj(a + 1, b))/2",
)
# The comparisons keep a**0 and 0**b level.
_POWER_SLOPES = "b*a**(b - (abs(b) > 0))", "f*log(a + (abs(a) == 0))"
_POWER = Operation(_power, 2, name="**", slopes=_POWER_SLOPES)

_FUNCTIONS = {
    "sqrt": Operation(np.sqrt, slopes=("0.5/f",)),
    "exp": Operation(np.exp, slopes=("f",)),
    "log": Operation(np.log, slopes=("1/a",)),
    "sin": Operation(np.sin, slopes=("cos(a)",)),
    "cos": Operation(np.cos, slopes=("-sin(a)",)),
    "tan": Operation(np.tan, slopes=("1 + f**2",)),
    "sinh": Operation(np.sinh, slopes=("cosh(a)",)),
    "cosh": Operation(np.cosh, slopes=("sinh(a)",)),
    "tanh": Operation(np.tanh, slopes=("sech(a)**2",)),
    "sech": Operation(lambda a: 1 / np.cosh(a), slopes=("-f*tanh(a)",)),
    "abs": Operation(np.abs, 1, "real"),
    "sign": Operation(np.sign),
    "erf": Operation("erf", slopes=("2/sqrt(pi)*exp(-a**2)",)),
    "atan": Operation(np.arctan, slopes=("1/(1 + a**2)",)),
    "atan2": Operation(np.arctan2, 2, "real only", slopes=("b/(a**2 + b**2)", "-a/(a**2 + b**2)")),
    "real": Operation(np.real, 1, "real"),
    "imag": Operation(np.imag, 1, "real"),
    "conj": Operation(np.conj),
    "min": Operation(np.minimum, 2, "real only", slopes=("a <= b", "a > b")),
    "max": Operation(np.maximum, 2, "real only", slopes=("a >= b", "a < b")),
    "where": Operation(np.where, 3),
    "ln": Operation(np.log, name="log", slopes=("1/a",)),
    "log10": Operation(np.log10, slopes=("1/(a*log(10))",)),
    "log2": Operation(np.log2, slopes=("1/(a*log(2))",)),
    "asin": Operation(np.arcsin, slopes=("1/sqrt(1 - a**2)",)),
    "acos": Operation(np.arccos, slopes=("-1/sqrt(1 - a**2)",)),
    "asinh": Operation(np.arcsinh, slopes=("1/sqrt(1 + a**2)",)),
    "acosh": Operation(np.arccosh, slopes=("1/sinh(f)",)),
    "atanh": Operation(np.arctanh, slopes=("1/(1 - a**2)",)),
    "erfc": Operation("erfc", slopes=("-2/sqrt(pi)*exp(-a**2)",)),
    "erfcx": Operation("erfcx", slopes=("2*a*f - 2/sqrt(pi)",)),
    "sinc": Operation(_sinc, slopes=("where(abs(a) > 1e-4, (cos(a) - f)/a, -a/3)",)),
    "floor": Operation(np.floor, 1, "real only"),
    "ceil": Operation(np.ceil, 1, "real only"),
    "round": Operation(np.rint, 1, "real only"),
    "mod": Operation(np.remainder, 2, "real only", slopes=("1", "-floor(a/b)")),
    "heaviside": Operation(np.heaviside, 2, "real only", optional=(1, 0.5), slopes=("0", "a == 0")),
    "angle": Operation(np.angle, 1, "real"),
    "power": _POWER,
    "hypot": Operation(np.hypot, 2, "real only", slopes=("a/f", "b/f")),
    "besselj": Operation("jv", 2, "real only", slopes=_BESSEL_SLOPES),
    "airy": Operation("airy"),
    "laguerre": Operation("eval_genlaguerre", 3, "real only", optional=(1, 0.0), degree=0),
    "hermite": Operation("eval_hermite", 2, "real only", degree=0),
}
FUNCTIONS = _named(_FUNCTIONS)
_ORDERS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
COMPARISONS = _comparisons({**_ORDERS, "==": np.equal, "!=": np.not_equal})
LOGIC = _comparisons({"&": np.logical_and, "|": np.logical_or})
_OTHERS = {
    "+": Operation(np.add, 2, slopes=("1", "1")),
    "-": Operation(np.subtract, 2, slopes=("1", "-1")),
    "*": Operation(np.multiply, 2, slopes=("b", "a")),
    "/": Operation(np.divide, 2, slopes=("1/b", "-f/b")),
    "**": _POWER,
    "negative": Operation(np.negative, slopes=("-1",)),
    "airy'": Operation("airy", output=1, slopes=("a*airy(a)",)),
    # See `formula.operators`.
    "multiplier": Operation("", 2, "complex"),
    "convolution": Operation("", 2, "real"),
    "integral": Operation(""),
}
OPERATIONS = FUNCTIONS | COMPARISONS | LOGIC | _named(_OTHERS)

# Parameters may not take these names. The list is closed: a name added to the vocabulary later
# must stay out of it, so that a parameter of that name keeps its meaning.
RESERVED = frozenset(
    {"x", "y", "z", "r", "t", "k", "density", "pi", "e", "i"}
    | {"sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sech", "abs"}
    | {"sign", "erf", "atan", "atan2", "real", "imag", "conj", "min", "max", "where"}
)
