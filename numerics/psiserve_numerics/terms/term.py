"""What a term says about itself. The spec, the engine, `auto`, costs and warnings all ask it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.program import Program
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.schemes.splittings import Splitting
from psiserve_numerics.terms.actions import Action, Each, Entries

Given = TypeVar("Given")


class Memory(NamedTuple):
    """In complex fields of the grid's size: what is kept, and what more is needed to make it."""

    kept: float = 0.0
    passing: float = 0.0


class OrderLimit(NamedTuple):
    order: int
    # Completes "…, ss6 would fall to order 2", or for `NO_FLOW`, "…, ss6 has no exact flow".
    reason: str


# The order of a splitting whose kick or drift cannot be made at all.
NO_FLOW = 0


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

    # On a given grid, real functions of place and time whose features that grid must show, each by
    # its place in the term's field of the spec.
    profiles: Callable[[Grid], dict[Location, Program]] | None = None
    # Whether no other grid will do: the term's discrete form is part of the problem, or it can
    # feed short waves of which the long ones give no sign.
    all_points: bool = False


class Term(ABC, Generic[Given]):
    """Made from the field `name` of the spec's equation. The defaults suit a harmless term."""

    # The diagnostic that its energy goes to. Several terms may share one.
    energy_name: ClassVar[str | None] = None
    # How its potential depends on |ψ|².
    density_dependence: ClassVar[Literal["none", "linear", "general"]] = "none"
    conserves_mass = True
    may_gain_mass = False
    # Whether it stands for the surroundings: no energy is conserved, and a search omits it.
    is_open: ClassVar[bool] = False
    # Whether it can make a field grow exponentially.
    amplifies: ClassVar[bool] = False
    # Whether it has a meaning backwards in time.
    is_reversible: ClassVar[bool] = True
    is_random: ClassVar[bool] = False
    # Whether what it does at a point depends on that point alone.
    is_pointwise: ClassVar[bool] = True
    # Whether, apart from its `trap`, it stays the same in a mirror along any axis.
    is_even: ClassVar[bool] = True
    # Whether its flow in a splitting is exact only for a resolved field that fades out in the box.
    # Whatever else the field holds has an error of first order.
    needs_fading: ClassVar[bool] = False
    # How many of the axes x, y and z its `edges` speak of.
    edge_axes: ClassVar[int] = 3

    def __init__(self, name: str, given: Given) -> None:
        self.name = name
        self.given = given

    @classmethod
    def is_absent(cls, given: object) -> bool:
        return given in (None, 0)

    @property
    def location(self) -> str:
        """The field of the spec to blame for a bad value."""
        inside = next((use.location for use in self.formulas()), ())
        return ".".join(("equation", self.name, *(n for n in inside if isinstance(n, str))))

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

    def problems_with_lists(self, scope: Scope) -> Iterator[tuple[Location, str | None]]:
        """Of those that do not match the components."""
        yield (), scope.problem_with_list(self.given)

    def problems_with_values(self, scope: Scope, grid: Grid) -> Iterator[tuple[Location, str]]:
        """Asked only once all its formulas can be read, and its lists fit."""
        yield from ()

    def problem_with_walls(self, scope: Scope, grid: Grid) -> str | None:
        """Why it cannot have those of the grid, and what to do with it."""
        if self.is_pointwise:
            return None
        return "this acts at a distance, which is defined only in periodic or open space; remove it"

    def dispersion(self, scope: Scope) -> Each | None:
        """If it replaces k²/2."""
        return None

    def entries(self, scope: Scope) -> Entries:
        """If it is a matrix that does not depend on ψ."""
        return {}

    def source(self, scope: Scope) -> Each | None:
        """The shape of what it adds to ψ, if it does so even where there is no field."""
        return None

    def damping(self, scope: Scope) -> float | None:
        """The largest γ, if it multiplies all that is conservative by 1 − iγ."""
        return None

    def is_shared(self, scope: Scope) -> bool:
        """Whether what it adds to V is the same for all components, however they share the mass."""
        return True

    def links_components(self, scope: Scope) -> bool:
        """Whether one component feels another through it, and the other feels as much."""
        return self.density_dependence != "none"

    def kept_masses(self, scope: Scope) -> tuple[tuple[int, ...], ...] | None:
        """If it converts components: the weights of the sums of their masses that it conserves."""
        return None

    def energy_weights(self, scope: Scope) -> tuple[float, ...] | None:
        """If each component's part of every energy must be weighted, for the sum to be kept."""
        return None

    def lack_of_energy(self, terms: Sequence["Term[Any]"], scope: Scope) -> str | None:
        """Why no energy exists, in an equation of all these `terms`. It completes "with …"."""
        return None

    def longest_split_step(self, scope: Scope) -> float:
        return math.inf

    def order_limit(
        self, scheme: Splitting, terms: Sequence["Term[Any]"], scope: Scope
    ) -> OrderLimit | None:
        """The most that `scheme` can keep of its order, in an equation of all these `terms`."""
        return None

    def grid_needs(self, scope: Scope) -> GridNeeds:
        return GridNeeds()

    def traps(self, scope: Scope, grid: Grid) -> Each | None:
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
