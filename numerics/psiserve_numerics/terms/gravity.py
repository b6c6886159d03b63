"""Self-gravity."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import model_validator

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.terms import green
from psiserve_numerics.terms.actions import NonlocalPotential
from psiserve_numerics.terms.term import GridNeeds, Memory, Term, signed
from psiserve_numerics.validation import Formula, Part, one_of, refuse


class GravitySpec(Part):
    """The potential Φ with ∇²Φ = g|ψ|², less the mean density if the boundary is periodic."""

    g: Formula
    """The coupling, a formula in t. Positive attracts."""
    boundary: Annotated[str, one_of(["open", "periodic"])]
    """Either "open", for an isolated system, or "periodic"."""
    solver: Annotated[str, one_of(["spectral", "hockney"])] | None = None
    """For an open boundary: "spectral" (the default) or "hockney", which is of fourth order."""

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
        g = scope.parse(self.given.g, "time")
        if not self._is_open:
            return NonlocalPotential(g, grid.points, green.periodic(grid))
        kernel = green.hockney if self.given.solver == "hockney" else green.truncated
        return NonlocalPotential(g, green.padded_points(grid), kernel(grid))

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse(("g",), self.given.g, "time")

    def written(self) -> tuple[str, ...]:
        source = "·|ψ|², in open space" if self._is_open else "·(|ψ|² − its mean)"
        return "+ Φ", f"∇²Φ = {signed(self.given.g, source).removeprefix('+ ')}"

    def problems_on(self, grid: Grid) -> Iterator[tuple[Location, str]]:
        is_square = max(grid.spacing) <= min(grid.spacing) * (1 + 1e-12)
        if self.given.solver == "hockney" and not is_square:
            yield (
                ("solver",),
                'Hockney\'s method needs cells with equal sides; use "spectral" instead',
            )

    def grid_needs(self, scope: Scope) -> GridNeeds:
        return GridNeeds(all_points=self.given.solver == "hockney")

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        if not self._is_open:
            return Memory(0.75, 0.5)
        # The Green's function is sampled on a wider grid, which is huge for a thin box.
        first, *others = ((1 + math.hypot(*grid.length) / side) / 2 for side in grid.length)
        sampling = 3 * first if not others else first + 3 * math.prod(others) / grid.points[0]
        is_sampled = self.given.solver == "spectral"
        return Memory(4.0 if len(others) == 2 else 2.0, 1 + sampling * is_sampled)

    @property
    def stage_cost(self) -> float:
        return 2.0 if self._is_open else 0.5

    @property
    def edges(self) -> Literal["empty", "periodic"]:
        return "empty" if self._is_open else "periodic"
