"""The `equation` part of a spec."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.validation import (
    FORMULA,
    Formula,
    Number,
    Part,
    Positive,
    SourceId,
    one_of,
    refuse,
)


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


class AbsorberSpec(Part):
    """A smooth layer of loss inside every edge of the box."""

    width: Annotated[Number, Field(ge=1e-50, le=1e50)]
    """Of each layer: about four wavelengths of what it should absorb."""
    strength: Positive | None = None
    """The loss rate at the very edge; by default, 250/width²."""

    @model_validator(mode="after")
    def _fill_strength(self) -> Self:
        return self.model_copy(update={"strength": self.strength or 250 / self.width**2})

    def formula(self, grid: Grid) -> str:
        """A bump with every derivative continuous, so that it reflects next to nothing."""
        depths = (
            f"(({side / 2!r} - abs({name}))/{self.width!r})"
            for name, side in zip(grid.axes, grid.length, strict=True)
        )
        return " + ".join(f"{self.strength!r}*exp(2 - 2/max(1 - {d}**2, 1e-3))" for d in depths)


class FieldName(Part):
    """An array, in the shape of the grid."""

    field: SourceId
    """The id that `POST /v1/fields` gave, or a key of the `fields` passed with the spec."""


def _formula_or_field(given: Any) -> Any:
    if isinstance(given, Mapping | FieldName):
        return FieldName.model_validate(given)
    return None if given is None else FORMULA.validate_python(given)


class EquationSpec(Part):
    """The terms in i ∂ψ/∂t = −½ ∇²ψ + V ψ − i·loss·ψ. With none, the particle is free."""

    contact: Formula | None = None
    """The coupling of |ψ|², a formula in t. Positive repels."""
    gravity: GravitySpec | None = None
    potential: Annotated[float | str | FieldName | None, BeforeValidator(_formula_or_field)] = None
    """An external potential: a formula in x, y, z, r and t, or {"field": id}."""
    local: Formula | None = None
    """A further potential, a formula in density, such as "0.1*density**2"."""
    loss: Formula | None = None
    """The rate at which ψ decays, a formula in x, y, z, r and t that is never negative."""
    absorber: AbsorberSpec | None = None

    @property
    def is_lossy(self) -> bool:
        return bool(self.loss or self.absorber)

    def loss_formula(self, grid: Grid) -> str:
        return f"{self.absorber.formula(grid) if self.absorber else 0} + ({self.loss or 0})"

    def splitting_order(self, name: str, scope: Scope) -> int:
        """The order that a splitting keeps. An uneven loss changes the density during a kick."""
        order = SPLITTINGS[name].order
        if not (self.absorber or scope.parse(self.loss or 0.0, "space").variables - {"t"}):
            return order
        if self.local is not None:
            return 2
        return 4 if name.startswith("rkn") and (self.contact or self.gravity) else order

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse(("contact",), self.contact, "time")
        yield FormulaUse(("gravity", "g"), self.gravity.g if self.gravity else None, "time")
        if not isinstance(self.potential, FieldName):
            yield FormulaUse(("potential",), self.potential, "space")
        yield FormulaUse(("local",), self.local, "density")
        yield FormulaUse(("loss",), self.loss, "space")

    def problems_on(self, grid: Grid) -> Iterator[tuple[Location, str]]:
        if isinstance(self.loss, float) and self.loss < 0:
            yield ("loss",), "a loss cannot be negative; give a rate of 0 or more"
        if (
            self.absorber
            and not 3 * max(grid.spacing) <= self.absorber.width < min(grid.length) / 2
        ):
            bounds = (
                f"{3 * max(grid.spacing):.4g} (three cells) to under {min(grid.length) / 2:.4g}"
            )
            yield ("absorber", "width"), f"on this grid it must be from {bounds} (half the box)"
        is_square = max(grid.spacing) <= min(grid.spacing) * (1 + 1e-12)
        if self.gravity and self.gravity.solver == "hockney" and not is_square:
            message = 'Hockney\'s method needs cells with equal sides; use "spectral" instead'
            yield ("gravity", "solver"), message

    def depends_on_time(self, scope: Scope) -> bool:
        return any(
            use.formula is not None and "t" in scope.parse(use.formula, use.domain).variables
            for use in self.formulas()
        )
