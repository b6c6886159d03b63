"""Integrals in time over the move that a clock is set for."""

from functools import cached_property

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.field.blocks import Address, Blocks
from psiserve_numerics.field.kernels import clock
from psiserve_numerics.field.passes import Argument, Pass
from psiserve_numerics.formula.algebra import separated
from psiserve_numerics.formula.expression import ONE, TIME, Expr, call, constant, total
from psiserve_numerics.stage.evaluator import Evaluator, Registers, number_at

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_COUNT = 2 * _NODES.size


class Integrals:
    """They are computed in `once`, and keep their values when the clock moves on.

    Gauss's rule takes the time that was pending apart, since a formula may jump between steps.
    """

    def __init__(self, once: Pass, times: Real, move: Argument, share: float = 1.0) -> None:
        """Sets the clock `times` for the `move`, which is that `share` of a step."""
        self.once, self._times, self.share = once, times, share
        once.call(clock.set_clock, times, move)
        self.duration: Real = np.zeros(1)
        once.copy(1, times[clock.DURATION :], self.duration)

    def of(self, formula: Expr) -> Expr:
        """Of a real formula in t and other variables, as a formula in those others."""
        if "t" not in formula.variables:
            return formula * self._duration
        if products := separated(formula):
            return total(steady * self._of_time(f) for f, steady in products.items())
        pairs = zip(*map(self._at_nodes, self._rule), strict=True)
        return total(formula.substitute({TIME: t}) * weight for t, weight in pairs)

    def number(self, formula: Expr) -> Address:
        """The value of a formula in what `of` gave."""
        return self._evaluator.number(formula)

    def signed(self, sign: float) -> Address:
        """The duration, forwards or backwards."""
        return self.number(sign * self._duration)

    def _of_time(self, formula: Expr) -> Expr:
        if formula is ONE:
            return self._duration
        t, weight = self._rule
        pieces = self._evaluator.block(formula.substitute({TIME: t}) * weight)
        return number_at(self._evaluator.by_block(pieces))

    def _at_nodes(self, formula: Expr) -> list[Expr]:
        self.once.copy(_COUNT, self._evaluator.block(formula), kept := np.zeros(_COUNT))
        return [number_at(kept[n:]) for n in range(_COUNT)]

    @cached_property
    def _duration(self) -> Expr:
        return number_at(self.duration)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(Registers((_COUNT, 1, 1), Blocks(_COUNT, _COUNT), 1), self.once)

    @cached_property
    def _rule(self) -> tuple[Expr, Expr]:
        """The times, and their weights."""
        numbers = clock.BEGINS, clock.EARLIER, clock.OWN, clock.EARLIEST, clock.LATEST
        begins, earlier, own, earliest, latest = (number_at(self._times[n:]) for n in numbers)

        def over_both(before: Real, after: Real) -> Expr:
            halves = np.append(before, 0 * after), np.append(0 * before, after)
            first, second = (constant(each.reshape(-1, 1, 1)) for each in halves)
            return first * earlier + second * own

        t = begins + over_both((_NODES - 1) / 2, (_NODES + 1) / 2)
        rule = call("min", call("max", t, earliest), latest), over_both(_WEIGHTS / 2, _WEIGHTS / 2)
        self._evaluator.values(*rule)
        return rule
