"""The `equation` part of a spec. Each field names the class of its term."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.walls import problem_with_walls
from psiserve_numerics.errors import Location
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.terms.extra import Extra
from psiserve_numerics.terms.interaction import Contact, Coupling, Exchange, Local
from psiserve_numerics.terms.potential import FieldName, One, Potential
from psiserve_numerics.terms.response import Dipolar, DipolarSpec, Gravity, GravitySpec, Response
from psiserve_numerics.terms.surroundings import (
    Absorber,
    AbsorberSpec,
    Damping,
    DampingSpec,
    Drive,
    Gain,
    Loss,
    Noise,
    NoiseSpec,
)
from psiserve_numerics.terms.term import Problems, SecondaryTerm, Term
from psiserve_numerics.terms.waves import Dispersion, Rotation, Steepening
from psiserve_numerics.validation import (
    FORMULA,
    Formula,
    FormulaOrMatrix,
    Formulas,
    Matrix,
    Section,
    one_or_each,
)


def _formula_or_field(given: Any) -> Any:
    if isinstance(given, Mapping | FieldName):
        return FieldName.model_validate(given)
    return FORMULA.validate_python(given)


_One = Annotated[One, BeforeValidator(_formula_or_field)]
_Potentials = Annotated[One | tuple[One, ...], one_or_each(_One)]


class EquationSpec(Section):
    """The terms in i ∂ψ/∂t = −½ ∇²ψ + V ψ − i·loss·ψ. With none, the particle is free.

    A dispersion, potential, local term, loss, gain, drive or extra term may be a list, with one for
    each component.
    """

    contact: Annotated[FormulaOrMatrix | None, Contact] = None
    """The factor of |ψ|², a formula in space and t, or a symmetric matrix. Positive repels."""
    gravity: Annotated[GravitySpec | None, Gravity] = None
    potential: Annotated[_Potentials | None, Potential] = None
    """An external potential: a formula in x, y, z, r and t, or {"field": id}."""
    local: Annotated[Formulas | None, Local] = None
    """A further potential, a formula in density, such as "0.1*density**2"."""
    loss: Annotated[Formulas | None, Loss] = None
    """The rate at which ψ decays, at least 0: a formula in space, t and density, or in k and t."""
    absorber: Annotated[AbsorberSpec | None, Absorber] = None
    dispersion: Annotated[Formulas | None, Dispersion] = None
    """The frequency of exp(ikx), a formula in kx, ky, kz, k and t; by default, k**2/2."""
    coupling: Annotated[Matrix | None, Coupling] = None
    """A Hermitian matrix over the components. Each entry is a formula in space and t, or in k."""
    exchange: Annotated[Formula | None, Exchange] = None
    """c₁ of a spin-1 gas, whose components are m = +1, 0, −1. A formula in t."""
    rotation: Annotated[Formula | None, Rotation] = None
    """The angular velocity of the frame about z, a formula in t."""
    kernel: Annotated[Formula | None, Response] = None
    """The transform of a periodic response to the density, a formula in kx, ky, kz and k."""
    dipolar: Annotated[DipolarSpec | None, Dipolar] = None
    steepening: Annotated[Formula | None, Steepening] = None
    """s, with which the medium's response to the density acts through 1 + i·s·∂/∂x."""
    gain: Annotated[Formulas | None, Gain] = None
    """The rate at which ψ grows: a formula in space, t and density, or in k and t."""
    drive: Annotated[Formulas | None, Drive] = None
    """What is added to ∂ψ/∂t, a complex formula in space and t."""
    damping: Annotated[DampingSpec | None, Damping] = None
    noise: Annotated[NoiseSpec | None, Noise] = None
    # Released clients refuse a spec with a field that they do not know, even if it is null.
    extra: Annotated[Formulas | None, Extra] = Field(None, exclude_if=lambda given: given is None)
    """A term of your own, which is added to i ∂ψ/∂t: a complex formula in space, t, psi and
    density, such as "-conj(psi_a)*psi_b". It may use derivative, multiplier, integral and mean."""

    def terms(self) -> list[Term[Any]]:
        """The dispersion, which is always there, and then those that are given and not 0."""
        given, kinds = vars(self), _kinds_of_term(type(self))
        others = (name for name in kinds if name != "dispersion" and given[name] not in (None, 0))
        return [kinds[name](name, given[name]) for name in ("dispersion", *others)]

    def build(self, scope: Scope) -> Equation:
        """It must have no `problems`."""
        terms = self.terms()
        found = [each for term in terms for each in term.contributions(scope)]
        for term in (term for term in terms if isinstance(term, SecondaryTerm)):
            found.append(term.acting_on(found, scope))
        return Equation(found)

    @property
    def is_random(self) -> bool:
        return bool(self.noise and (self.noise.additive or self.noise.potential))

    def written(self) -> list[str]:
        """The equation on one line, and then any lines that explain it."""
        parts = [term.written() for term in self.terms()]
        inside = " ".join(first for first, *_ in parts if first)
        inside = inside[2:] if inside.startswith("+") else inside.replace(" ", "", 1)
        free, rest = "−½ ∇²ψ" if self.dispersion is None else "D ψ", f" + [{inside}] ψ"
        lines = (line for _, *lines in parts for line in lines)
        return [f"i ∂ψ/∂t = {free}{rest * bool(inside)}", *lines]

    def formulas(self) -> Iterator[FormulaUse]:
        for term in self.terms():
            for use in term.formulas():
                yield replace(use, location=(term.name, *use.location))

    def uploads(self) -> Iterator[tuple[Location, str]]:
        """The id of each, by its place."""
        for name, given in self:
            each = enumerate(given) if isinstance(given, tuple) else [(None, given)]
            for n, one in each:
                if isinstance(one, FieldName):
                    yield (name, *([] if n is None else [n]), "field"), one.field

    def problems(self, scope: Scope) -> Problems:
        is_sound = True
        for term in self.terms():
            checked = ((use.location, scope.problem_with(use)) for use in term.formulas())
            found = [(at, why) for at, why in checked if why]
            for at, why in found or term.problems(scope):
                is_sound &= not why
                yield (term.name, *at), why
        for each in self.build(scope).contributions if is_sound and scope.grid.walls else ():
            # What is made of another term has that term's faults too.
            if (is_sound or not each.is_secondary) and (reason := problem_with_walls(each)):
                is_sound, name = False, each.term.removeprefix("equation.")
                yield (name,), f"{reason}, or take the walls out of grid.boundary"


@cache
def _kinds_of_term(model: type[EquationSpec]) -> dict[str, type[Term[Any]]]:
    return {
        name: kind
        for name, field in model.model_fields.items()
        for kind in field.metadata
        if isinstance(kind, type) and issubclass(kind, Term)
    }
