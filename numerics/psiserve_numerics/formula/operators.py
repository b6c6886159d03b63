"""The operations that need a whole field, and how the formulas of terms write them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Array
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.expression import (
    NONLOCAL,
    WAVE_NUMBERS,
    Expr,
    as_complex,
    call,
    constant,
    nodes,
    variable,
)
from psiserve_numerics.formula.operations import FUNCTIONS
from psiserve_numerics.formula.parser import Parser
from psiserve_numerics.formula.tokens import Token

# The points to which a field is padded with zeros, and a kernel's transform there. That stops at
# the Nyquist mode on the last axis, and may on any along which it is even.
Sampled = tuple[tuple[int, ...], Array]

GUARD = "guard it, as in where(k > 0, 1/k**2, 0)"
_USES = {
    "integral": "integral(f), which is over the whole box",
    "mean": "mean(f), which is over the whole box",
    "derivative": "derivative(f, x)",
    "multiplier": "multiplier(K, f), with K a formula in k and t",
}
WITH_INTEGRALS, WITH_OPERATORS = (*FUNCTIONS, "integral", "mean"), (*FUNCTIONS, *_USES)


@dataclass(frozen=True, eq=False)
class Kernel:
    """Of a convolution of real fields, with its treatment of the box's edges."""

    sampled: Callable[[Grid], Sampled]
    # In complex fields: what is kept, and what more is needed to make it.
    memory: tuple[float, float]
    # Whether it needs the edges of the box empty, or means them to be joined.
    edges: Literal["empty", "periodic"] | None = None
    # In k, if that is all there is to it.
    formula: Expr | None = None
    # Whether it falls off smoothly with |k|, as gravity's does, and so favours no wave.
    is_monotonic: bool = False
    # Whether it is the same on every grid that resolves the field.
    is_exact: bool = True


@lru_cache(64)
def periodic_kernel(formula: Expr, location: str) -> Kernel:
    """Of a formula in k. `location` is what to blame if that is not finite."""

    def sampled(grid: Grid) -> Sampled:
        """A Nyquist mode stands for both signs of its wave number, and gets the mean."""
        lines = [grid.wavenumbers(axis) for axis in range(len(grid.points))]
        lines[-1] = lines[-1][: grid.points[-1] // 2 + 1]
        values = np.zeros([k.size for k in lines], complex if formula.is_complex else float)
        for _ in range(2):
            values += formula.evaluate(dict(zip(grid.wave_mesh(), np.ix_(*lines), strict=True))) / 2
            for line, n in zip(lines, grid.points, strict=True):
                line[n // 2] *= 1 if n % 2 else -1
        if not np.isfinite(values).all():
            k = math.hypot(*map(np.take, lines, np.argwhere(~np.isfinite(values))[0]))
            message = f"{location} is not finite at k = {k:.6g}; {GUARD}."
            raise SimulationError("invalid_equation", message)
        return grid.points, values

    return Kernel(sampled, (0.75 + formula.is_complex / 4, 1.5), formula=formula)


def multiplier(factor: Expr, field: Expr) -> Expr:
    """F⁻¹[factor·F[field]], for a factor in k and t. It may have integrals in it too."""
    if field.head == "multiplier":
        return multiplier(factor * field.operands[0], field.operands[1])
    return field and call("multiplier", factor, as_complex(field))


def convolution(kernel: Kernel, field: Expr) -> Expr:
    return call("convolution", constant(kernel), field)


def operators_in(*formulas: Expr) -> list[Expr]:
    """The nonlocal operations, each after those that it needs."""
    found = nodes(formulas, lambda node: NONLOCAL not in node.variables)
    return [node for node in found if node.operation and node.operation.is_nonlocal]


def _is_plainly_even(formula: Expr) -> bool:
    """Whether the wave numbers appear in it only squared."""
    squares = {variable(name) ** 2: constant(1.0) for name in WAVE_NUMBERS}
    return WAVE_NUMBERS.isdisjoint(formula.substitute(squares).variables)


@dataclass(kw_only=True)
class TermParser(Parser):
    """Inside an operator, a formula has other variables than around it."""

    grid: Grid
    # The variables of what an operator acts on, and of a multiplier's factor.
    of_field: tuple[str, ...]
    of_factor: tuple[str, ...]

    def _argument(self, function: str, place: int) -> Expr:
        outer = self.variables, self.functions
        if (function, place) == ("multiplier", 0):
            self.variables, self.functions = self.of_factor, WITH_INTEGRALS
        elif function in _USES:
            self.variables, self.functions = self.of_field, WITH_OPERATORS
        argument = self._logic()
        self.variables, self.functions = outer
        return argument

    def _function(self, token: Token, name: str, operands: list[Expr]) -> Expr:
        if name not in _USES:
            return super()._function(token, name, operands)
        if len(operands) != (1 if name in WITH_INTEGRALS else 2):
            raise self._error(token, f"in a term, write {_USES[name]}")
        if name in WITH_INTEGRALS:
            return call("integral", *operands) * (1 / self.grid.volume if name == "mean" else 1)
        if name == "multiplier":
            factor, field = operands
            keeps_real = not factor.is_complex and _is_plainly_even(factor)
        elif (axis := operands[1].value) in self.grid.axes:
            factor, field, keeps_real = 1j * variable(f"k{axis}"), operands[0], True
        else:
            axes = ", ".join(self.grid.axes)
            raise self._error(token, f"write {_USES[name]}; the axes are {axes}")
        if field.is_complex or not keeps_real:
            return multiplier(factor, field)
        if factor.variables <= WAVE_NUMBERS and not any(self.grid.walls):
            return convolution(periodic_kernel(factor, "The K of multiplier(K, f)"), field)
        return call("real", multiplier(factor, field))
