"""The `equation` part of a spec."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import model_validator

from psiserve_numerics.spec.base import Formula, Part, one_of, refuse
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

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse(("contact",), self.contact, "time")
        yield FormulaUse(("gravity", "g"), self.gravity.g if self.gravity else None, "time")
        yield FormulaUse(("potential",), self.potential, "space")

    def depends_on_time(self, scope: Scope) -> bool:
        return any(
            use.formula is not None and "t" in scope.parse(use.formula, use.domain).variables
            for use in self.formulas()
        )
