"""The `equation` part of a spec. Each field names the class of its term."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import BeforeValidator

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.program import Program, sum_of
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.terms.gravity import Gravity, GravitySpec
from psiserve_numerics.terms.interaction import Contact, Local
from psiserve_numerics.terms.loss import Absorber, AbsorberSpec, Loss
from psiserve_numerics.terms.potential import FieldName, Potential
from psiserve_numerics.terms.term import OrderLimit, Term
from psiserve_numerics.validation import FORMULA, Formula, Part


def _formula_or_field(given: Any) -> Any:
    if isinstance(given, Mapping | FieldName):
        return FieldName.model_validate(given)
    return None if given is None else FORMULA.validate_python(given)


class EquationSpec(Part):
    """The terms in i ∂ψ/∂t = −½ ∇²ψ + V ψ − i·loss·ψ. With none, the particle is free."""

    contact: Annotated[Formula | None, Contact] = None
    """The coupling of |ψ|², a formula in t. Positive repels."""
    gravity: Annotated[GravitySpec | None, Gravity] = None
    potential: Annotated[
        float | str | FieldName | None, BeforeValidator(_formula_or_field), Potential
    ] = None
    """An external potential: a formula in x, y, z, r and t, or {"field": id}."""
    local: Annotated[Formula | None, Local] = None
    """A further potential, a formula in density, such as "0.1*density**2"."""
    loss: Annotated[Formula | None, Loss] = None
    """The rate at which ψ decays, a formula in x, y, z, r and t that is never negative."""
    absorber: Annotated[AbsorberSpec | None, Absorber] = None

    def terms(self) -> list[Term[Any]]:
        """Those that are given, and are not the number 0."""
        return [
            kind(name, given)
            for name, field in type(self).model_fields.items()
            if (given := getattr(self, name)) not in (None, 0)
            for kind in field.metadata
            if isinstance(kind, type) and issubclass(kind, Term)
        ]

    def written(self) -> list[str]:
        """The equation on one line, and then any lines that explain it."""
        parts = [term.written() for term in self.terms()]
        inside = " ".join(first for first, *_ in parts)
        inside = inside[2:] if inside.startswith("+") else inside.replace(" ", "", 1)
        rest = f" + [{inside}] ψ" if parts else ""
        return [f"i ∂ψ/∂t = −½ ∇²ψ{rest}", *(line for _, *lines in parts for line in lines)]

    def without(self, is_dropped: Callable[[Term[Any]], bool]) -> Self:
        return self.model_copy(update={t.name: None for t in self.terms() if is_dropped(t)})

    @property
    def conserves_mass(self) -> bool:
        return all(term.conserves_mass for term in self.terms())

    def depends_on_time(self, scope: Scope) -> bool:
        return any(
            use.formula is not None and "t" in scope.parse(use.formula, use.domain).variables
            for use in self.formulas()
        )

    def profiles(self, scope: Scope, grid: Grid) -> dict[str, Program]:
        """The functions of place and time that the terms impose, by the field of the spec."""
        needs = {term.location: term.grid_needs(scope).profile for term in self.terms()}
        return {name: profile(grid) for name, profile in needs.items() if profile}

    def trap(self, scope: Scope, grid: Grid) -> Program:
        """The whole potential that comes from outside."""
        return sum_of(filter(None, (term.trap(scope, grid) for term in self.terms())))

    def order_limit(self, splitting: str, scope: Scope) -> OrderLimit | None:
        """The order that a splitting falls to on this equation, if it does not keep its own."""
        scheme, terms = SPLITTINGS[splitting], self.terms()
        limits = (term.order_limit(scheme, terms, scope) for term in terms)
        return min((each for each in limits if each and each.order < scheme.order), default=None)

    def formulas(self) -> Iterator[FormulaUse]:
        for term in self.terms():
            for use in term.formulas():
                yield replace(use, location=(term.name, *use.location))

    def problems_on(self, grid: Grid) -> Iterator[tuple[Location, str]]:
        for term in self.terms():
            for location, message in term.problems_on(grid):
                yield (term.name, *location), message
