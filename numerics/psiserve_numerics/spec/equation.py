"""The `equation` part of a spec. Each field names the class of its term."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, reduce
from typing import Annotated, Any, Self

from pydantic import BeforeValidator

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.program import Program, called, constant, product_of, sum_of
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.terms.actions import Each
from psiserve_numerics.terms.damping import Damping, DampingSpec
from psiserve_numerics.terms.gravity import Gravity, GravitySpec
from psiserve_numerics.terms.interaction import Contact, Local
from psiserve_numerics.terms.loss import Absorber, AbsorberSpec, Gain, Loss
from psiserve_numerics.terms.potential import FieldName, One, Potential
from psiserve_numerics.terms.response import Dipolar, DipolarSpec, Kernel
from psiserve_numerics.terms.sources import Drive, Noise, NoiseSpec
from psiserve_numerics.terms.spin import Coupling, Exchange
from psiserve_numerics.terms.term import OrderLimit, Term
from psiserve_numerics.terms.waves import Dispersion, Rotation, Steepening
from psiserve_numerics.validation import (
    FORMULA,
    Formula,
    FormulaOrMatrix,
    Formulas,
    Matrix,
    Part,
    one_or_each,
)

# A field with no more than this anywhere is gone.
LEAST_DENSITY = 1e-250


def onset_time(scope: Scope, grid: Grid) -> float:
    """So short a part of the run, and of the fastest wave's period, that a drive soon adds more."""
    return min(1e-4 * abs(scope.end - scope.start), 0.1 * scope.mass / grid.fastest)


def _formula_or_field(given: Any) -> Any:
    if isinstance(given, Mapping | FieldName):
        return FieldName.model_validate(given)
    return FORMULA.validate_python(given)


_One = Annotated[One, BeforeValidator(_formula_or_field)]
_Potentials = Annotated[One | tuple[One, ...], one_or_each(_One)]


class EquationSpec(Part):
    """The terms in i ∂ψ/∂t = −½ ∇²ψ + V ψ − i·loss·ψ. With none, the particle is free.

    A dispersion, potential, local term, loss, gain or drive may be a list, with one for each
    component.
    """

    contact: Annotated[FormulaOrMatrix | None, Contact] = None
    """The factor of |ψ|², a formula in space and t, or a symmetric matrix. Positive repels."""
    gravity: Annotated[GravitySpec | None, Gravity] = None
    potential: Annotated[_Potentials | None, Potential] = None
    """An external potential: a formula in x, y, z, r and t, or {"field": id}."""
    local: Annotated[Formulas | None, Local] = None
    """A further potential, a formula in density, such as "0.1*density**2"."""
    loss: Annotated[Formulas | None, Loss] = None
    """The rate at which ψ decays, a formula in space, t and density that is never negative."""
    absorber: Annotated[AbsorberSpec | None, Absorber] = None
    dispersion: Annotated[Formulas | None, Dispersion] = None
    """The frequency of exp(ikx), a formula in kx, ky, kz, k and t; by default, k**2/2."""
    coupling: Annotated[Matrix | None, Coupling] = None
    """A Hermitian matrix over the components. Each entry is a formula in space and t, or in k."""
    exchange: Annotated[Formula | None, Exchange] = None
    """c₁ of a spin-1 gas, whose components are m = +1, 0, −1. A formula in t."""
    rotation: Annotated[Formula | None, Rotation] = None
    """The angular velocity of the frame about z, a formula in t."""
    kernel: Annotated[Formula | None, Kernel] = None
    """The transform of a periodic response to the density, a formula in kx, ky, kz and k."""
    dipolar: Annotated[DipolarSpec | None, Dipolar] = None
    steepening: Annotated[Formula | None, Steepening] = None
    """s, with which all that depends on the density acts through 1 + i·s·∂/∂x."""
    gain: Annotated[Formulas | None, Gain] = None
    """The rate at which ψ grows, a formula in space, t and density that is never negative."""
    drive: Annotated[Formulas | None, Drive] = None
    """What is added to ∂ψ/∂t, a complex formula in space and t."""
    damping: Annotated[DampingSpec | None, Damping] = None
    noise: Annotated[NoiseSpec | None, Noise] = None

    def terms(self) -> list[Term[Any]]:
        """Those that are given, and do anything."""
        given = vars(self)
        pairs = _kinds_of_term(type(self))
        return [kind(name, given[name]) for name, kind in pairs if not kind.is_absent(given[name])]

    def written(self) -> list[str]:
        """The equation on one line, and then any lines that explain it."""
        parts = [term.written() for term in self.terms()]
        inside = " ".join(first for first, *_ in parts if first)
        inside = inside[2:] if inside.startswith("+") else inside.replace(" ", "", 1)
        free, rest = "−½ ∇²ψ" if self.dispersion is None else "D ψ", f" + [{inside}] ψ"
        lines = (line for _, *lines in parts for line in lines)
        return [f"i ∂ψ/∂t = {free}{rest * bool(inside)}", *lines]

    def without(self, is_dropped: Callable[[Term[Any]], bool]) -> Self:
        return self.model_copy(update={t.name: None for t in self.terms() if is_dropped(t)})

    def closed(self) -> Self:
        """Cut off from its surroundings."""
        return self.without(lambda term: term.is_open)

    @property
    def is_open(self) -> bool:
        return any(term.is_open for term in self.terms())

    @property
    def is_random(self) -> bool:
        return any(term.is_random for term in self.terms())

    def damping_rate(self, scope: Scope) -> float:
        """The largest γ."""
        return max((term.damping(scope) or 0.0 for term in self.terms()), default=0.0)

    def sources(self, scope: Scope, *, is_random: bool | None = None) -> list[Each]:
        """The shapes of what feeds even an empty box: drives, additive noise, or both."""
        terms = (term for term in self.terms() if is_random in (None, term.is_random))
        return list(filter(None, (term.source(scope) for term in terms)))

    def faintest(self, scope: Scope, grid: Grid) -> float:
        """The amplitude below which errors count against this, and not against the field.

        Where a drive sets in, no step follows the field that it makes in proportion.
        """
        drives = {f for each in self.sources(scope, is_random=False) for f in each}
        size = max((probes.strongest(f, scope, grid).size for f in drives), default=0.0)
        return max(size * onset_time(scope, grid), LEAST_DENSITY**0.5)

    @property
    def conserves_mass(self) -> bool:
        return all(term.conserves_mass for term in self.terms())

    @property
    def loses_mass(self) -> bool:
        """Whether some term does nothing else to it."""
        return any(not (term.conserves_mass or term.may_gain_mass) for term in self.terms())

    @property
    def may_gain_mass(self) -> bool:
        return any(term.may_gain_mass for term in self.terms())

    @property
    def empty_axes(self) -> int:
        """How many of the first axes must have no field at their edges."""
        return max((term.edge_axes for term in self.terms() if term.edges == "empty"), default=0)

    def is_even(self, scope: Scope) -> bool:
        """Whether a lowest state can be taken to have every mirror symmetry of its trap."""
        return scope.count == 1 and all(term.is_even for term in self.terms())

    def kept_masses(self, scope: Scope) -> list[tuple[tuple[int, ...], ...]]:
        """What each term that converts components keeps."""
        return list(filter(None, (term.kept_masses(scope) for term in self.terms())))

    def lack_of_energy(self, scope: Scope) -> str | None:
        """Why no energy would be conserved, even with steady terms and no loss."""
        terms = self.terms()
        return next(filter(None, (term.lack_of_energy(terms, scope) for term in terms)), None)

    def energy_weights(self, scope: Scope) -> tuple[float, ...]:
        weights = (term.energy_weights(scope) for term in self.terms())
        return next(filter(None, weights), scope.each(1.0))

    def depends_on_time(self, scope: Scope) -> bool:
        return any(
            use.formula is not None and "t" in scope.parse(use.formula, use.domain).variables
            for use in self.formulas()
        )

    def profiles(self, scope: Scope, grid: Grid, density: float = 1.0) -> dict[str, Program]:
        """The functions of place and time that the terms impose, by the field of the spec.

        Those that depend on a density are taken at this one.
        """
        found = {}
        for term in self.terms():
            make = term.grid_needs(scope).profiles
            factors = [constant(density)] * (term.density_dependence != "none")
            for inside, profile in make(grid).items() if make else ():
                if profile.variables & (densities := scope.at_density(density)).keys():
                    profile = profile.bind(densities)
                found[".".join(map(str, (term.location, *inside)))] = product_of(
                    [profile, *factors]
                )
        return found

    def traps(self, scope: Scope, grid: Grid) -> Each:
        """For each component, the whole potential that comes from outside."""
        found = list(filter(None, (term.traps(scope, grid) for term in self.terms())))
        sums = {parts: sum_of(parts) for parts in zip(*found, strict=True)}
        return tuple(sums[parts] for parts in zip(*found, strict=True)) or scope.each(sum_of([]))

    def trap(self, scope: Scope, grid: Grid) -> Program:
        """At each place, the lowest of them."""
        return reduce(lambda a, b: called("min", a, b), dict.fromkeys(self.traps(scope, grid)))

    def order_limit(self, splitting: str, scope: Scope) -> OrderLimit | None:
        """The order that a splitting falls to on this equation, if it does not keep its own."""
        scheme, terms = SPLITTINGS[splitting], self.terms()
        limits = (term.order_limit(scheme, terms, scope) for term in terms)
        return min((each for each in limits if each and each.order < scheme.order), default=None)

    def longest_split_step(self, scope: Scope) -> float:
        return min((term.longest_split_step(scope) for term in self.terms()), default=math.inf)

    def formulas(self) -> Iterator[FormulaUse]:
        for term in self.terms():
            for use in term.formulas():
                yield replace(use, location=(term.name, *use.location))

    def problems_on(self, grid: Grid, scope: Scope) -> Iterator[tuple[Location, str | None]]:
        for term in self.terms():
            for location, message in (*term.problems_on(grid), *term.problems_with_lists(scope)):
                yield (term.name, *location), message

    def problems_with_values(self, grid: Grid, scope: Scope) -> Iterator[tuple[Location, str]]:
        for term in self.terms():
            for location, message in term.problems_with_values(scope, grid):
                yield (term.name, *location), message
            if grid.walls and (reason := term.problem_with_walls(scope, grid)):
                yield (term.name,), f"{reason}, or take the walls out of grid.boundary"


@cache
def _kinds_of_term(model: type[EquationSpec]) -> list[tuple[str, type[Term[Any]]]]:
    return [
        (name, kind)
        for name, field in model.model_fields.items()
        for kind in field.metadata
        if isinstance(kind, type) and issubclass(kind, Term)
    ]
