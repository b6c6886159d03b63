"""What the terms add to the memory and the time of a run."""

import math

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.events import Events
from psiserve_numerics.equation.matrices import has_waves, mixes
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.expression import Expr, nodes
from psiserve_numerics.formula.operators import operators_in

# In plain stages: a transform there and back, real or complex, and one operation on each point.
_CONVOLUTION, _MULTIPLIER, _OPERATION = 0.5, 0.8, 0.03
# Likewise of the flows that have kernels of their own.
_MATRIX, _EXCHANGE, _ROTATION, _NOISE = 0.3, 0.2, 0.5, 3.0


def memory_of(equation: Equation, *, is_explicit: bool) -> tuple[float, float]:
    """In complex fields: what is kept, and what more is needed to make it."""
    plan, grid, count = equation.plan, equation.scope.grid, equation.scope.count
    acting = [*plan.potential, *plan.loss, *plan.source, *plan.conversion, *plan.white_noise]
    acting += plan.shared_noise, *plan.waves, *plan.turning * is_explicit
    multipliers = [each for each in operators_in(*acting) if each.head == "multiplier"]
    on_modes = [*plan.decay, *plan.matrix.values(), *(each.operands[0] for each in multipliers)]
    on_modes += () if plan.has_usual_dispersion else plan.dispersion
    names = {*grid.mesh(), *grid.wave_mesh()}
    arrays = {part for each in (*acting, *on_modes) for part in each.parts_in(names)}
    kernels = [kernel.memory for kernel in equation.kernels]
    kept = math.fsum(_size(each, grid) for each in arrays) + sum(its for its, _ in kernels)
    kept += len({each.operands[1] for each in multipliers}) + count * equation.is_random
    waves = set().union(*(each.variables for each in plan.matrix.values() if has_waves(each)))
    if mixes(plan.matrix) and count > 2 and waves - {"kx", "t"}:
        kept += count**2 + count / 2  # the eigenvectors and their values
    if sharp := Events(equation).sharp:
        # Two fields in two forms, and the bounds on each part of a formula between them.
        kept += 4 * count + 2 * max(len(nodes([each])) for each in sharp)
    # A line is one block, so its tiles, tables and plans are all as large as it is.
    kept = 2 * kept + 3.5 + count if len(grid.points) == 1 else kept
    # An operation holds its operands beside its result.
    passing = (sum(_size(each, grid) for each in node.operands) for node in nodes(arrays))
    return kept, max(passing, default=0.0) + sum(its for _, its in kernels)


def _size(steady: Expr, grid: Grid) -> float:
    axes = {name.removeprefix("k") for name in steady.variables}
    spanned = (n for name, n in zip(grid.axes, grid.points, strict=True) if name in axes)
    return math.prod(spanned) / grid.size / (1 if steady.is_complex else 2)


def stage_cost(equation: Equation) -> float:
    """In plain stages of a single field."""
    plan, scope = equation.plan, equation.scope
    acting = *plan.potential, *plan.loss, *plan.source, *plan.remainder
    steady = {*scope.axes, *scope.wave_numbers}
    each_stage = nodes(acting, lambda node: node.variables <= steady or node.variables <= {"t"})
    padded = (4 if kernel.edges == "empty" else 1 for kernel in equation.kernels)
    return (
        scope.count
        + _OPERATION * sum(map(bool, each_stage.values()))
        + _CONVOLUTION * sum(padded)
        + _MULTIPLIER * sum(node.head == "multiplier" for node in each_stage)
        + _MATRIX * (bool(plan.matrix or plan.mixing) + (not plan.has_usual_dispersion) / 2)
        + _MATRIX * 2 * any(plan.decay)
        + _EXCHANGE * bool(plan.exchange)
        + _ROTATION * bool(plan.rotation)
        + _NOISE * equation.is_random
    )
