"""Writes a formula as a sum of products, each of a function of t and one of the rest."""

from typing import NamedTuple

from psiserve_numerics.formula.operations import ARITHMETIC, NEGATE, Operation
from psiserve_numerics.formula.program import Call, Program, called, constant

_MOST_PRODUCTS = 16
_ONE = constant(1.0)


class Product(NamedTuple):
    in_time: Program
    steady: Program


def separated(program: Program) -> list[Product] | None:
    """None if its sums, products, quotients and small powers do not show such a form."""
    # For each operand: where its code starts, its variables, and its products.
    stack: list[tuple[int, frozenset[str], list[Product] | None]] = []
    for position, step in enumerate(program.code):
        arity = step.operation.arity if isinstance(step, Call) else 0
        operands = stack[len(stack) - arity :]
        start = operands[0][0] if operands else position
        own = [step] if isinstance(step, str) else []
        variables = frozenset(own).union(*(used for _, used, _ in operands))
        found: list[Product] | None
        if isinstance(step, Call) and variables > {"t"}:
            found = _combined(step.operation, [products for *_, products in operands])
        else:
            whole = Program(program.code[start : position + 1], is_complex=False)
            found = [Product(whole, _ONE) if variables == {"t"} else Product(_ONE, whole)]
        stack[len(stack) - arity :] = [(start, variables, found)]
    return stack[0][2]


def _combined(operation: Operation, operands: list[list[Product] | None]) -> list[Product] | None:
    first, last = operands[0], operands[-1]
    if first is None or last is None:
        return None
    negated = [Product(f, called("*", constant(-1.0), g)) for f, g in last]
    if operation is NEGATE:
        found = negated
    elif operation is ARITHMETIC["+"] or operation is ARITHMETIC["-"]:
        found = first + (last if operation is ARITHMETIC["+"] else negated)
    elif operation is ARITHMETIC["*"]:
        found = _paired("*", first, last)
    elif operation is ARITHMETIC["/"] and len(last) == 1:
        found = _paired("/", first, last)
    elif operation is ARITHMETIC["**"] and (power := _small_power(last)):
        found = first
        for _ in range(power - 1):
            found = _paired("*", found, first)[: _MOST_PRODUCTS + 1]
    else:
        return None
    return found if len(found) <= _MOST_PRODUCTS else None


def _paired(sign: str, first: list[Product], second: list[Product]) -> list[Product]:
    return [Product(called(sign, f, p), called(sign, g, q)) for f, g in first for p, q in second]


def _small_power(products: list[Product]) -> int | None:
    (in_time, steady), *others = products
    if others or in_time.variables or steady.variables:
        return None
    value = float(steady.evaluate({}).real)
    return int(value) if value in (1, 2, 3, 4) else None
