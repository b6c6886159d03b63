"""The derivative of an expression along a change of its variables."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from psiserve_numerics.formula.expression import ZERO, Expr, call, conj, fold, real, total, variable
from psiserve_numerics.formula.parser import parse


def derivative(formula: Expr, changes: Mapping[str, Expr]) -> Expr:
    """Its change, to first order, if these variables change so. It is linear over the reals."""

    def of(node: Expr, *operands: Expr) -> Expr:
        if not node.operands:
            return changes.get(node.value, ZERO) if node.variables else ZERO
        return total(along(node, n, change) for n, change in enumerate(operands) if change)

    return fold([formula], of, lambda node: node.variables.isdisjoint(changes))[0]


def along(f: Expr, place: int, change: Expr) -> Expr:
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
    if (n := operation.degree) is not None:
        lower = [replace(operation, degree=m) for m in range(n)]
        if f.head == "hermite":
            return total(2.0 * n * call(each, a) for each in lower[-1:]) * change
        if place:
            return -total(call(each, a + 1, last) for each in lower[-1:]) * change
        return total(call(each, a, last) / (n - m) for m, each in enumerate(lower)) * change
    names = {variable("a"): a, variable("b"): last, variable("f"): f}
    found = _slope(operation.slopes[place]).substitute(names) * change if operation.slopes else ZERO
    # The slope of a root is infinite at 0, where its argument may stand still: sqrt(max(x, 0)).
    is_root = f.head == "sqrt" or (f.head == "**" and not (last.is_number and last.value.real >= 1))
    return call("where", call("==", call("abs", change), 0.0), 0.0, found) if is_root else found


@cache
def _slope(formula: str) -> Expr:
    return parse(formula, ("a", "b", "f"))
