"""The derivative of an expression along a change of its variables."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from psiserve_numerics.formula.expression import ZERO, Expr, call, conj, fold, real, total, variable
from psiserve_numerics.formula.operations import COMPARISONS, LOGIC
from psiserve_numerics.formula.parser import parse

# The slope of f(a) or of f(a, b) along each argument, in which f stands for its value.
_SLOPES = {
    "+": ("1", "1"),
    "-": ("1", "-1"),
    "*": ("b", "a"),
    "/": ("1/b", "-f/b"),
    "**": ("b*a**(b - 1)", "f*log(a)"),
    "negative": ("-1",),
    "sqrt": ("0.5/f",),
    "exp": ("f",),
    "log": ("1/a",),
    "log10": ("1/(a*log(10))",),
    "log2": ("1/(a*log(2))",),
    "sin": ("cos(a)",),
    "cos": ("-sin(a)",),
    "tan": ("1 + f**2",),
    "sinh": ("cosh(a)",),
    "cosh": ("sinh(a)",),
    "tanh": ("sech(a)**2",),
    "sech": ("-f*tanh(a)",),
    "asin": ("1/sqrt(1 - a**2)",),
    "acos": ("-1/sqrt(1 - a**2)",),
    "atan": ("1/(1 + a**2)",),
    "asinh": ("1/sqrt(1 + a**2)",),
    "acosh": ("1/sinh(f)",),
    "atanh": ("1/(1 - a**2)",),
    "erf": ("2/sqrt(pi)*exp(-a**2)",),
    "erfc": ("-2/sqrt(pi)*exp(-a**2)",),
    "erfcx": ("2*a*f - 2/sqrt(pi)",),
    "sinc": ("where(abs(a) > 1e-4, (cos(a) - f)/a, -a/3)",),
    "atan2": ("b/(a**2 + b**2)", "-a/(a**2 + b**2)"),
    "hypot": ("a/f", "b/f"),
    "min": ("a <= b", "a > b"),
    "max": ("a >= b", "a < b"),
    "mod": ("1", "-floor(a/b)"),
    "heaviside": ("0", "a == 0"),
    # Along the order there is no closed form, so that is a difference of fourth order.
    "besselj": (
        "(8*(besselj(a + 1e-3, b) - besselj(a - 1e-3, b))"
        " - besselj(a + 2e-3, b) + besselj(a - 2e-3, b))/12e-3",
        "(besselj(a - 1, b) - besselj(a + 1, b))/2",
    ),
    **dict.fromkeys(("floor", "ceil", "round", *COMPARISONS, *LOGIC), ()),
}


def derivative(formula: Expr, changes: Mapping[str, Expr]) -> Expr:
    """Its change, to first order, if these variables change so. It is linear over the reals."""

    def of(node: Expr, *operands: Expr) -> Expr:
        if not node.operands:
            return changes.get(node.value, ZERO) if node.variables else ZERO
        return total(_along(node, n, change) for n, change in enumerate(operands) if change)

    return fold([formula], of, lambda node: node.variables.isdisjoint(changes))[0]


def _along(f: Expr, place: int, change: Expr) -> Expr:
    """If just the operand in that place changes."""
    operation, a, last = f.operation, f.operands[0], f.operands[-1]
    assert operation is not None
    if operation.is_nonlocal or f.head in ("conj", "real", "imag"):
        return call(operation, *f.operands[:place], change, *f.operands[place + 1 :])
    match f.head:
        case "where":
            choices = (change if place == n else ZERO for n in (1, 2))
            return call("where", a, *choices) if place else ZERO
        case "abs":
            return real(conj(call("sign", a)) * change)
        case "angle":
            return call("imag", change / a)
        case "sign":
            return 1j * f * call("imag", change / a) if a.is_complex else ZERO
        case "airy":
            return call("airy'", a) * change
        case "airy'":
            return a * call("airy", a) * change
    if (n := operation.degree) is not None:
        lower = [replace(operation, degree=m) for m in range(n)]
        if f.head == "hermite":
            return total(2.0 * n * call(each, a) for each in lower[-1:]) * change
        if place:
            return -total(call(each, a + 1, last) for each in lower[-1:]) * change
        return total(call(each, a, last) / (n - m) for m, each in enumerate(lower)) * change
    if not _SLOPES[f.head]:
        return ZERO
    names = {variable("a"): a, variable("b"): last, variable("f"): f}
    return _slope(f.head, place).substitute(names) * change


@cache
def _slope(name: str, place: int) -> Expr:
    return parse(_SLOPES[name][place], ("a", "b", "f"))
