"""What a term says about itself. The spec, the engine, `auto`, costs and warnings all ask it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid, along
from psiserve_numerics.formula.program import Call, Program
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.schemes.splittings import Splitting
from psiserve_numerics.terms.actions import Action

Given = TypeVar("Given")


class Memory(NamedTuple):
    """In complex fields of the grid's size: what is kept, and what more is needed to make it."""

    kept: float = 0.0
    passing: float = 0.0


class OrderLimit(NamedTuple):
    order: int
    # Completes "…, ss6 would fall to order 2".
    reason: str


class Layer(NamedTuple):
    """A loss inside every edge of the box, which is meant to stand for open space."""

    width: float
    strength: float
    # The rate over its `strength`: a formula in the `depth`, which is 0 at the edge and 1 a `width`
    # inside it.
    shape: str


@dataclass(frozen=True)
class GridNeeds:
    """What a grid must do for a term, if it is coarser than the one that was asked for."""

    # On a given grid, a function of place and time whose features that grid must show.
    profile: Callable[[Grid], Program] | None = None
    # Whether the term's discrete form is part of the problem, so that no other grid will do.
    all_points: bool = False


class Term(ABC, Generic[Given]):
    """Made from the field `name` of the spec's equation. The defaults suit a harmless term."""

    # The diagnostic that its energy goes to. Several terms may share one.
    energy_name: ClassVar[str | None] = None
    # How its potential depends on |ψ|².
    density_dependence: ClassVar[Literal["none", "linear", "general"]] = "none"
    conserves_mass: ClassVar[bool] = True
    # Whether what it does at a point depends on that point alone.
    is_pointwise: ClassVar[bool] = True

    def __init__(self, name: str, given: Given) -> None:
        self.name = name
        self.given = given

    @property
    def location(self) -> str:
        """The field of the spec to blame for a bad value."""
        inside = next((use.location for use in self.formulas()), ())
        return ".".join(map(str, ("equation", self.name, *inside)))

    @abstractmethod
    def action(self, scope: Scope, grid: Grid) -> Action:
        """What it does in a stage on `grid`."""

    def written(self) -> tuple[str, ...]:
        """What it multiplies ψ by in i ∂ψ/∂t, with its sign, and then any lines that explain it."""
        return (f"+ {self.name}",)

    def formulas(self) -> Iterator[FormulaUse]:
        """The user's formulas, located from this term's own field."""
        yield from ()

    def arrays(self) -> Iterator[tuple[Location, str]]:
        """The ids of the uploads that it uses."""
        yield from ()

    def problems_on(self, grid: Grid) -> Iterator[tuple[Location, str]]:
        """Reasons to refuse the spec, each with its remedy."""
        yield from ()

    def order_limit(
        self, scheme: Splitting, terms: Sequence["Term[Any]"], scope: Scope
    ) -> OrderLimit | None:
        """The most that `scheme` can keep of its order, in an equation of all these `terms`."""
        return None

    def grid_needs(self, scope: Scope) -> GridNeeds:
        return GridNeeds()

    def trap(self, scope: Scope, grid: Grid) -> Program | None:
        """Its potential, if that comes from outside and could hold a field in one place."""
        return None

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        return Memory()

    @property
    def stage_cost(self) -> float:
        """By how much it lengthens a stage, in units of a plain one."""
        return 0.0

    @property
    def edges(self) -> Literal["empty", "periodic"] | Layer | None:
        """Whether it needs the edges of the box empty, takes them as joined, or lines them."""
        return None


def signed(formula: str | float, factor: str = "") -> str:
    """As a summand, times `factor`."""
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


def formula_memory(program: Program, grid: Grid) -> Memory:
    """Of a formula in space and time. On two points a side, a shape shows the axes it spans."""
    mesh = {name: along(axis, np.ones(2)) for axis, name in enumerate(grid.axes)}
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
    """In fields. What depends on t is never made whole."""
    spanned = (n for name, n in zip(grid.axes, grid.points, strict=True) if name in variables)
    return 0.0 if "t" in variables else math.prod(spanned) / grid.size / 2
