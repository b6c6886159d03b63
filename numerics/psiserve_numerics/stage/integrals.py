"""Integrals in time over the move that a clock is set for."""

from functools import cached_property

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.field.blocks import Address, Blocks
from psiserve_numerics.field.kernels import clock, sums
from psiserve_numerics.field.passes import Pass
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.program import Program, product_of, sum_of, variable
from psiserve_numerics.formula.separation import separated
from psiserve_numerics.stage.evaluator import Evaluator, Registers, Value

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_COUNT = 2 * _NODES.size
_TIMES = {
    "begins": clock.BEGINS,
    "own": clock.OWN,
    "earlier": clock.EARLIER,
    "earliest": clock.EARLIEST,
    "latest": clock.LATEST,
}


class Integrals:
    """They are computed in `once`, and keep their values when the clock moves on.

    Gauss's rule takes the time that was pending apart, since a formula may jump between steps.
    """

    def __init__(self, once: Pass, times: Real, share: float = 1.0) -> None:
        """The move is that `share` of a step."""
        self._once, self._times, self.share = once, times, share
        self._evaluator = Evaluator(
            Registers((_COUNT, 1, 1), Blocks(_COUNT, _COUNT), 1), once, once
        )
        self.duration: Real = np.zeros(1)
        once.apply(np.positive, 1, times[clock.DURATION :], self.duration)
        # Those of the formulas that `of` gives.
        self.variables = {"duration": Value.number(self.duration)}

    def of(self, program: Program) -> Program:
        """Of a formula in t and other variables, as a formula in those and our `variables`."""
        if "t" not in program.variables:
            return product_of([program, variable("duration")])
        if products := separated(program):
            return sum_of(product_of([steady, self._of_time(f)]) for f, steady in products)
        at, weights = (self._numbers(self._rule[name]) for name in ("t", "weight"))
        pairs = zip(at, weights, strict=True)
        return sum_of(product_of([program.substitute("t", t), weight]) for t, weight in pairs)

    def number(self, program: Program) -> Address:
        """The value of a formula in our `variables`."""
        return self._evaluator.evaluate(program.bind({}), self.variables).address

    def _of_time(self, program: Program) -> Program:
        pieces = product_of([program, variable("weight")]).bind({})
        total = np.zeros(1)
        self._once.call(sums.add_up, total, self._evaluator.block(pieces, self._rule), _COUNT)
        return self._named(total)

    def _numbers(self, at_nodes: Value) -> list[Program]:
        kept = np.zeros(_COUNT)
        self._once.apply(np.positive, _COUNT, at_nodes.address, kept)
        return [self._named(kept[n:]) for n in range(_COUNT)]

    def _named(self, number: Real) -> Program:
        self.variables[name := f"#{len(self.variables)}"] = Value.number(number)
        return variable(name)

    @cached_property
    def _rule(self) -> dict[str, Value]:
        nothing, nodes = np.zeros(_NODES.size), (1 + _NODES) / 2
        columns = {
            "before": (nodes - 1, nothing),
            "after": (nothing, nodes),
            "weight_before": (_WEIGHTS / 2, nothing),
            "weight_after": (nothing, _WEIGHTS / 2),
        }
        given = {
            name: Value.constant(np.concatenate(halves).reshape(-1, 1, 1))
            for name, halves in columns.items()
        } | {name: Value.number(self._times[n:]) for name, n in _TIMES.items()}
        formulas = {
            "t": "min(max(begins + before*earlier + after*own, earliest), latest)",
            "weight": "weight_before*earlier + weight_after*own",
        }
        return {n: self._evaluator.spread(parse(f, given), given) for n, f in formulas.items()}
