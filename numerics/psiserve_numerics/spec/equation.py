"""The `equation` part of a spec."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import model_validator

from psiserve_numerics.grid import Grid
from psiserve_numerics.spec.base import Formula, Location, Part, one_of, refuse
from psiserve_numerics.spec.formulas import FormulaUse, Scope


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


class EquationSpec(Part):
    """The terms of V in i ∂ψ/∂t = −½ ∇²ψ + V ψ. With none, the particle is free."""

    contact: Formula | None = None
    """The coupling of |ψ|², a formula in t. Positive repels."""
    gravity: GravitySpec | None = None
    potential: Formula | None = None
    """An external potential, a formula in x, y, z, r and t."""
    local: Formula | None = None
    """A further potential, a formula in density, such as "0.1*density**2"."""

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse(("contact",), self.contact, "time")
        yield FormulaUse(("gravity", "g"), self.gravity.g if self.gravity else None, "time")
        yield FormulaUse(("potential",), self.potential, "space")
        yield FormulaUse(("local",), self.local, "density")

    def problems_on(self, grid: Grid) -> Iterator[tuple[Location, str]]:
        is_square = max(grid.spacing) <= min(grid.spacing) * (1 + 1e-12)
        if self.gravity and self.gravity.solver == "hockney" and not is_square:
            message = 'Hockney\'s method needs cells with equal sides; use "spectral" instead'
            yield ("gravity", "solver"), message

    def depends_on_time(self, scope: Scope) -> bool:
        return any(
            use.formula is not None and "t" in scope.parse(use.formula, use.domain).variables
            for use in self.formulas()
        )
