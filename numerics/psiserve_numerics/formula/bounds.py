"""Interval arithmetic: the range of a formula while each variable stays within a range."""

import math
from collections.abc import Iterable, Mapping
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from psiserve_numerics.formula.expression import Expr, nodes

# The least and the greatest value. Either may be an array, and a single point is the same twice.
Interval = tuple[Any, Any]
ANY: Interval = -math.inf, math.inf
# These rise or fall with each operand, whatever the others are.
_MONOTONIC = {"+", "-", "*", "negative", "min", "max", "<", "<=", ">", ">=", "exp", "tanh", "floor"}
_OSCILLATING = {"sin", "cos", "tan", "sinc", "besselj", "airy", "hermite", "laguerre"}


def bounds(formula: Expr, ranges: Mapping[str, Interval]) -> Interval:
    return bounds_of_parts([formula], ranges)[formula]


def bounds_of_parts(roots: Iterable[Expr], ranges: Mapping[str, Interval]) -> dict[Expr, Interval]:
    """Of each node. Nothing is known of what is complex, or of a variable without a range."""
    found: dict[Expr, Interval] = {}
    with np.errstate(all="ignore"):
        for node, operands in nodes(roots).items():
            if node.is_complex or any(each.is_complex for each in operands):
                found[node] = (0.0, math.inf) if node.head == "abs" else ANY
            elif operands:
                found[node] = _of_call(node, [found[each] for each in operands])
            else:
                found[node] = ranges.get(node.value, ANY) if node.variables else (node.value,) * 2
    return found


def _of_call(node: Expr, operands: list[Interval]) -> Interval:
    """The extremes of a function lie at the ends of its operands' ranges, or where it turns."""
    operation, (a, b), (c, d) = node.operation, operands[0], operands[-1]
    assert operation is not None
    if operation.is_nonlocal:
        return (np.where(a >= 0, 0.0, -math.inf), math.inf) if node.head == "integral" else ANY
    if all(low is high for low, high in operands):
        return (operation.apply(*(low for low, _ in operands)),) * 2
    if node.head in ("==", "!="):
        operands = [(a - d, b - c), (0.0, 0.0)]
    corners = product(*(_candidates(node.head, *each) for each in operands))
    values = [operation.apply(*corner) for corner in corners]
    low, high = reduce(np.fmin, values), reduce(np.fmax, values)
    if node.head == "/":
        is_open, widest = (c < 0) & (d > 0), ANY
    elif node.head == "mod":
        is_open = reduce(np.logical_or, (m // n != a // c for m in (a, b) for n in (c, d)))
        widest = np.minimum(c, 0), np.maximum(d, 0)
    else:
        return low, high
    return np.where(is_open, widest[0], low), np.where(is_open, widest[1], high)


def _candidates(function: str, low: Any, high: Any) -> list[Any]:
    """Any other function turns, jumps or ends at 0 or ±1. A special function's turns are only
    near the quarter periods."""
    if low is high:
        return [low]
    turns: list[Any] = [] if function in _MONOTONIC else [0.0]
    if function in ("asin", "acos", "acosh", "atanh"):
        turns += -1.0, 1.0
    if function in _OSCILLATING:
        first = np.ceil(np.where(np.isfinite(low), low, 0) / (math.pi / 2))
        turns += ((first + n) * (math.pi / 2) for n in range(4))
    return [low, high, *(np.minimum(np.maximum(turn, low), high) for turn in turns)]
