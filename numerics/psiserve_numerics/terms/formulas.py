"""What terms do with their formulas: list them, write them out, and find what they need."""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid, along
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.program import Call, Program, called, constant, real_parts, sum_of
from psiserve_numerics.formula.scope import Domain, FormulaUse, Scope
from psiserve_numerics.terms.actions import Each
from psiserve_numerics.terms.term import Memory


def formula_uses(
    given: object, domain: Domain, at: Location = (), **more: Any
) -> Iterator[FormulaUse]:
    """Of a formula, or of those in a list or a matrix."""
    if isinstance(given, tuple):
        for n, each in enumerate(given):
            yield from formula_uses(each, domain, (*at, n), **more)
    elif isinstance(given, str | float):
        yield FormulaUse(at, given, domain, **more)


def by_component(programs: Each) -> dict[Location, Program]:
    """The distinct ones, each at the first place that it has in a list."""
    is_list = len(set(programs)) > 1
    return {(programs.index(each),) * is_list: each for each in dict.fromkeys(programs)}


def odd_across_walls(programs: Iterable[Program], scope: Scope, grid: Grid) -> str | None:
    """As `Term.problem_with_walls`, of formulas in the wave numbers."""
    points = {**probes.scattered(grid, 256), "t": probes.scattered_times(scope, 256)}
    for program, (k, wall) in product(programs, zip(scope.wave_numbers, grid.walls, strict=True)):
        mirrored = program.evaluate({**points, k: -points[k]})
        if wall and probes.differ(program.evaluate(points), mirrored).any():
            return f"a wall turns {k} into −{k}; make this even in {k}"
    return None


def as_real(formula: Program) -> Program:
    """With the features of both its parts. No usual phase makes these two cancel."""
    weights = map(constant, (1.0, 1 / math.e))
    return sum_of(called("*", *pair) for pair in zip(real_parts(formula), weights, strict=False))


def listed(given: object) -> str:
    """A number, a formula, or a list of them, as a spec would have it."""
    if isinstance(given, tuple):
        return f"[{', '.join(map(listed, given))}]"
    return f"{given:.12g}" if isinstance(given, float) else str(given).strip()


def signed(formula: str | float | tuple[Any, ...], factor: str = "") -> str:
    """As a summand, times `factor`."""
    if isinstance(formula, tuple):
        return f"+ {listed(formula)}ⱼ{factor}"
    if isinstance(formula, str):
        return f"+ ({formula.strip()}){factor}"
    size = f"{abs(formula):.12g}{factor}".removeprefix("1·")
    return f"{'−' if formula < 0 else '+'} {size}"


def varying_axes(program: Program, grid: Grid) -> set[str]:
    arrays = [step for step in program.code if isinstance(step, np.ndarray) and step.ndim]
    return {
        name
        for axis, name in enumerate(grid.axes)
        if name in program.variables or any(np.ptp(values, axis).any() for values in arrays)
    }


def formula_memory(programs: Iterable[Program], grid: Grid) -> Memory:
    """Of formulas on the grid, in space or in wave numbers."""
    each = [_memory_of(program, grid) for program in set(programs)]
    return Memory(sum(m.kept for m in each), max((m.passing for m in each), default=0.0))


def _memory_of(program: Program, grid: Grid) -> Memory:
    """On two points a side, a shape shows the axes it spans."""
    axes = enumerate(grid.axes)
    mesh = {kind + name: along(axis, np.ones(2)) for axis, name in axes for kind in ("", "k")}
    arrays = [
        step.itemsize
        / 16
        * math.prod(n for n, m in zip(grid.shape, step.shape, strict=True) if m > 1)
        / grid.size
        for step in program.bind(mesh).code
        if isinstance(step, np.ndarray) and step.ndim
    ]
    stack: list[set[str]] = []
    peak = 0.0
    for step in program.code:
        arity = step.operation.arity if isinstance(step, Call) else 0
        used = {step} if isinstance(step, str) else set().union(*stack[len(stack) - arity :])
        peak = max(peak, sum(_real_array(names, grid) for names in (*stack, used)))
        stack[len(stack) - arity :] = [used]
    return Memory(sum(arrays), peak)


def _real_array(variables: set[str], grid: Grid) -> float:
    """In fields. What depends on t or on ψ is never made whole."""
    axes = {name.removeprefix("k") for name in variables}
    spanned = (n for name, n in zip(grid.axes, grid.points, strict=True) if name in axes)
    return 0.0 if axes - set(grid.axes) else math.prod(spanned) / grid.size / 2
