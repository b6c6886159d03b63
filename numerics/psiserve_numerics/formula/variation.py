"""How much each part of a formula can change at any one place, while some variables move."""

from collections.abc import Mapping
from functools import lru_cache, reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from psiserve_numerics.formula.bounds import Interval, bounds_of_parts
from psiserve_numerics.formula.derivative import along
from psiserve_numerics.formula.expression import ONE, Expr, nodes
from psiserve_numerics.formula.signals import CORNERS, LOGARITHMS, ROOTS, branch_of

# A function whose argument covers fewer of its scales than this can hold no pulse in that stretch.
MOST_SCALES = 2


class Variation(NamedTuple):
    low: Any
    high: Any
    # The most that it changes at one place. Jumps are left out.
    change: Any
    # What its argument covers there: radians of a sine, or e-folds of an exponential.
    scales: Any = 0.0
    # Whether it may pass a corner there.
    is_bent: Any = False

    @property
    def largest(self) -> Any:
        return np.maximum(-self.low, self.high)

    @property
    def smallest(self) -> Any:
        return np.maximum(np.maximum(self.low, -self.high), 0)


def variations(
    formula: Expr,
    ranges: Mapping[str, Interval],
    moving: frozenset[str],
    peaks: Mapping[Expr, float],
) -> dict[Expr, Variation]:
    """Of each node. The ranges of the variables that are not `moving` are those of the places.

    `peaks` are sizes that the nodes are known to reach somewhere.
    """
    slopes = _slopes(formula, moving)
    within = bounds_of_parts([formula, *(s for each in slopes.values() for s in each)], ranges)
    found: dict[Expr, Variation] = {}
    with np.errstate(all="ignore"):
        for node, operands in nodes([formula], lambda n: moving.isdisjoint(n.variables)).items():
            (low, high), given = within[node], [found[each] for each in operands]
            change = 0.0 if moving.isdisjoint(node.variables) else high - low
            if node in slopes:
                steepest = (np.maximum(-within[s][0], within[s][1]) for s in slopes[node])
                shares = (s * a.change for s, a in zip(steepest, given, strict=True))
                change = np.fmin(change, sum(np.fmax(each, 0) for each in shares))
            own = Variation(low, high, change)
            # The distance from a moving point has a kink at each place it passes, but no pulse.
            is_level = not given or (node.head in ROOTS and node in slopes)
            scales = 0.0 if is_level else _scales(node, own, given, peaks.get(node, 0.0))
            is_bent = node.head in CORNERS and own.smallest < change
            is_bent = reduce(or_, (each.is_bent for each in given), is_bent)
            found[node] = Variation(low, high, change, scales, is_bent)
    return found


@lru_cache(64)
def _slopes(formula: Expr, moving: frozenset[str]) -> dict[Expr, list[Expr]]:
    """Along each operand, of the nodes whose range is partly that of the places."""
    return {
        node: [ONE if moving.isdisjoint(a.variables) else along(node, n, ONE) for n, a in each]
        for node, operands in nodes([formula]).items()
        if node.variables & moving and node.variables - moving
        for each in [enumerate(operands)]
    }


def _scales(node: Expr, own: Variation, operands: list[Variation], peak: float) -> Any:
    """Near a singularity, the scale is the distance from it. Most other functions have 1."""
    a, b, moved = operands[0], operands[-1], sum(each.change for each in operands)
    distance = np.hypot(a.smallest, b.smallest) if len(operands) > 1 else a.smallest
    match node.head:
        case "/":
            return b.change / b.smallest
        case "**":
            size = np.where(b.low < 0, a.smallest, a.largest)
            return np.fmax(b.largest * a.change / size, b.change * np.abs(np.log(a.largest)))
        case "min" | "max":
            return moved / np.maximum(own.largest, peak)
        case "atan" | "asinh" | "acosh" | "erfcx":
            return moved / (1 + distance)
        case head if head in (*LOGARITHMS, *ROOTS, "atan2"):
            return moved / distance
        case "+" | "-":
            return np.where(a.is_bent & b.is_bent, np.minimum(a.change, b.change) / peak, 0.0)
        case head if head in ("*", "negative") or branch_of(node):
            return 0.0
    return moved
