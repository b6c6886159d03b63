"""Self-gravity."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import model_validator

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.field.arrays import Array
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.operators import Kernel, convolution
from psiserve_numerics.formula.scope import DENSITY, FormulaUse, Scope, formula_uses
from psiserve_numerics.terms import green
from psiserve_numerics.terms.term import Problems, Term, times_psi
from psiserve_numerics.terms.writing import signed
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


@dataclass(frozen=True)
class _InverseLaplacian(Kernel):
    # None if it is periodic.
    solver: str | None
    is_monotonic = True

    @property
    def edges(self) -> Literal["empty", "periodic"]:
        return "empty" if self.solver else "periodic"

    @property
    def is_exact(self) -> bool:
        return self.solver != "hockney"

    def sampled(self, grid: Grid) -> tuple[tuple[int, ...], Array]:
        if not self.solver:
            return grid.points, green.periodic(grid)
        return green.padded_points(grid), (green.truncated if self.is_exact else green.hockney)(
            grid
        )

    def memory(self, grid: Grid) -> tuple[float, float]:
        if not self.solver:
            return 0.75, 0.5
        return 4.0 if len(grid.points) == 3 else 2.0, 1 + green.sampling_fields(
            grid
        ) * self.is_exact


class Gravity(Term[GravitySpec]):
    energy = "gravity_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        """With masses, |ψ|² is a density of mass, and the equation is that of one particle."""
        g, masses = scope.parse(self.given.g, "time"), scope.each(self.given.masses or 1.0)
        potential = g * convolution(_InverseLaplacian(self.given.solver), DENSITY)
        felt = times_psi((mass * potential for mass in masses), scope)
        yield self._adds(scope, felt, weights=tuple(1 / mass for mass in masses))

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given.g, "time", ("g",))

    def written(self) -> tuple[str, ...]:
        source = "·|ψ|², in open space" if self.given.solver else "·(|ψ|² − its mean)"
        felt = signed(self.given.masses or 1.0, "·Φ")
        return felt, f"∇²Φ = {signed(self.given.g, source).removeprefix('+ ')}"

    def problems(self, scope: Scope) -> Problems:
        yield ("masses",), scope.problem_with_list(self.given.masses)
        cells = scope.grid.spacing
        if self.given.solver == "hockney" and max(cells) > min(cells) * (1 + 1e-12):
            yield (
                ("solver",),
                'Hockney\'s method needs cells with equal sides; use "spectral" instead',
            )
