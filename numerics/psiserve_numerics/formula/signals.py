"""The real functions of time that formulas are made of, and where those change their branch."""

from collections.abc import Iterable

from psiserve_numerics.formula.algebra import Parts, parts
from psiserve_numerics.formula.expression import NONLOCAL, ONE, Expr, call, fold, nodes
from psiserve_numerics.formula.operations import COMPARISONS, LOGIC
from psiserve_numerics.formula.operators import operators_in
from psiserve_numerics.formula.scope import Scope

# The last two jump too, but mostly under a periodic function, which leaves a kink at most.
KINKS = frozenset({"abs", "min", "max", "mod", "atan2"})
ROOTS, LOGARITHMS = frozenset({"sqrt", "hypot"}), frozenset({"log", "log2", "log10"})
# Each may be straight on both sides of a corner, so that a sum of them is nothing but a pulse.
CORNERS = ROOTS | {"abs", "min", "max"}


def signals(formulas: Iterable[Expr], scope: Scope) -> list[Expr]:
    """They may depend on the place or the mode too. Where the field enters one, it counts as 1."""

    def is_signal(node: Expr) -> bool:
        is_scaled = sum("t" in each.variables for each in node.operands) == 1
        is_linear = node.head in ("+", "-", "negative") or (node.head == "*" and is_scaled)
        may_cancel = node.head in ("+", "-") and all(map(_has_moving_corner, node.operands[::-1]))
        return (may_cancel or not is_linear) and node.variables <= {"t", *scope.box}

    def without_field(node: Expr) -> Expr:
        while NONLOCAL in node.variables:
            node = node.substitute({each: each.operands[-1] for each in operators_in(node)})
        others = node.variables - {"t", *scope.box}
        return node.substitute({n: ONE for n in nodes([node]) if n.variables and n.value in others})

    found: list[Expr] = []
    for node in nodes(formulas, lambda node: "t" not in node.variables or is_signal(node)):
        if is_signal(node):
            found.append(node)
        elif node.head not in ("", "+", "-", "negative", "*", "multiplier", "convolution"):
            found.append(without_field(node))
    real = (each for node in found if "t" in node.variables for each in bounded_parts(node))
    return [each for each in dict.fromkeys(real) if "t" in each.variables and each.operands]


def _has_moving_corner(formula: Expr) -> bool:
    return any(n.head in CORNERS and n.variables > {"t"} for n in nodes([formula]))


def bounded_parts(formula: Expr) -> Parts:
    """With nothing complex left in them, which would have no bounds.

    Where a function has no formula for its two parts, a real one stands in for it, which changes in
    the same places and about as fast.
    """
    return parts(fold([formula], _stand_in)[0], throughout=True)


def _stand_in(node: Expr, *operands: Expr) -> Expr:
    if not (node.operation and operands) or node.operation.is_nonlocal:
        return node
    node = call(node.operation, *operands)
    if not node.is_complex or parts(node).real is not call("real", node):
        return node
    assert node.operation is not None
    if node.head in (*ROOTS, *LOGARITHMS, "**"):
        return call(node.operation, *(call("abs", z) if z.is_complex else z for z in operands))
    real, imag = zip(*(parts(z) if z.is_complex else (z, z) for z in operands), strict=True)
    return call(node.operation, *real) + 1j * call(node.operation, *imag)


def branch_of(node: Expr) -> Expr | None:
    """If the operation has jumps or kinks: a whole number that changes just there."""
    if not node.operands or any(each.is_complex for each in node.operands):
        return None
    a, b = node.operands[0], node.operands[-1]
    if node.head in (*COMPARISONS, *LOGIC, "sign", "floor", "ceil", "round"):
        return node
    if node.head in ("abs", "heaviside", "where"):
        return call("sign", a)
    if node.head in ("min", "max"):
        return call("<", a, b)
    if node.head == "mod":
        return call("floor", a / b)
    return call("<", a, 0) * call("<", b, 0) if node.head == "atan2" else None
