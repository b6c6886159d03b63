"""Self-gravity."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import model_validator

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.terms import green
from psiserve_numerics.terms.actions import NonlocalPotential
from psiserve_numerics.terms.formulas import signed
from psiserve_numerics.terms.term import GridNeeds, Memory, Term
from psiserve_numerics.validation import Formula, Part, Positive, one_of, one_or_each, refuse


class GravitySpec(Part):
    """The potential Φ with ∇²Φ = g|ψ|², less the mean density if the boundary is periodic."""

    g: Formula
    """The coupling, a formula in t. Positive attracts."""
    boundary: Annotated[str, one_of(["open", "periodic"])]
    """Either "open", for an isolated system, or "periodic"."""
    solver: Annotated[str, one_of(["spectral", "hockney"])] | None = None
    """For an open boundary: "spectral" (the default) or "hockney", which is of fourth order."""
    masses: Annotated[Positive | tuple[Positive, ...], one_or_each(Positive)] | None = None
    """For each component, the multiple of Φ that it feels; by default, 1."""

    @model_validator(mode="before")
    @classmethod
    def _solver_only_if_open(cls, data: Any) -> Any:
        boundary = str(data.get("boundary")).strip().lower() if isinstance(data, Mapping) else None
        if boundary == "open" and data.get("solver") is None:
            return {**data, "solver": "spectral"}
        if boundary == "periodic" and data.get("solver") is not None:
            refuse((("solver",), "only an open boundary has a choice of solver; remove this"))
        return data


class Gravity(Term[GravitySpec]):
    """V = Φ, with ∇²Φ = g|ψ|², less the mean if periodic."""

    energy_name = "gravity_energy"
    density_dependence = "linear"
    is_pointwise = False

    @property
    def _is_open(self) -> bool:
        return self.given.boundary == "open"

    def action(self, scope: Scope, grid: Grid) -> NonlocalPotential:
        g, masses = scope.parse(self.given.g, "time"), self._masses(scope)
        if not self._is_open:
            return NonlocalPotential(g, grid.points, green.periodic(grid), masses)
        kernel = green.hockney if self.given.solver == "hockney" else green.truncated
        return NonlocalPotential(g, green.padded_points(grid), kernel(grid), masses)

    def _masses(self, scope: Scope) -> tuple[float, ...] | None:
        return None if self.given.masses is None else scope.each(self.given.masses)

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse(("g",), self.given.g, "time")

    def written(self) -> tuple[str, ...]:
        source = "·|ψ|², in open space" if self._is_open else "·(|ψ|² − its mean)"
        felt = signed(self.given.masses or 1.0, "·Φ")
        return felt, f"∇²Φ = {signed(self.given.g, source).removeprefix('+ ')}"

    def problems_on(self, grid: Grid) -> Iterator[tuple[Location, str]]:
        is_square = max(grid.spacing) <= min(grid.spacing) * (1 + 1e-12)
        if self.given.solver == "hockney" and not is_square:
            yield (
                ("solver",),
                'Hockney\'s method needs cells with equal sides; use "spectral" instead',
            )

    def problems_with_lists(self, scope: Scope) -> Iterator[tuple[Location, str | None]]:
        yield ("masses",), scope.problem_with_list(self.given.masses)

    def is_shared(self, scope: Scope) -> bool:
        return len(set(self._masses(scope) or [1])) == 1

    def links_components(self, scope: Scope) -> bool:
        return self.is_shared(scope)

    def energy_weights(self, scope: Scope) -> tuple[float, ...] | None:
        """|ψ|² is then a density of mass, and the equation is that of one particle."""
        masses = self._masses(scope)
        return masses and tuple(1 / mass for mass in masses)

    def lack_of_energy(self, terms: Sequence[Term[Any]], scope: Scope) -> str | None:
        links = [term.location for term in terms if term.links_components(scope)]
        is_lacking = links and not self.is_shared(scope)
        return f"unequal gravity.masses and components linked by {links[0]}" if is_lacking else None

    def grid_needs(self, scope: Scope) -> GridNeeds:
        return GridNeeds(all_points=self.given.solver == "hockney")

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        if not self._is_open:
            return Memory(0.75, 0.5)
        sampling = green.sampling_fields(grid) * (self.given.solver == "spectral")
        return Memory(4.0 if len(grid.points) == 3 else 2.0, 1 + sampling)

    @property
    def stage_cost(self) -> float:
        return 2.0 if self._is_open else 0.5

    @property
    def edges(self) -> Literal["empty", "periodic"]:
        return "empty" if self._is_open else "periodic"
