"""The `initial` part of a spec."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from psiserve_numerics.equation.energy import lack_of_energy
from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.scope import FormulaUse, Scope, formula_uses
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.validation import (
    FORMULA,
    Formulas,
    Number,
    Positive,
    Section,
    SourceId,
    Whole,
    one_or_each,
    refuse,
    tagged,
)

_Mass = Annotated[Number, Field(ge=1e-100, le=1e120)]
_Share = Annotated[Number, Field(ge=0, le=1e120)]


def _has_some(mass: Any) -> Any:
    if isinstance(mass, tuple) and sum(mass) < 1e-100:
        raise ValueError("give at least one component some mass")
    return mass


Masses = float | tuple[float, ...]
_HAS_SOME = AfterValidator(_has_some)
_Masses = Annotated[_Mass | tuple[_Share, ...], one_or_each(_Mass, _Share), _HAS_SOME]
_Scaling = Annotated[Positive | tuple[_Share, ...], one_or_each(Positive, _Share), _HAS_SOME]
_Entry = Annotated[Number, Field(ge=0, allow_inf_nan=False)]
_Table = tuple[tuple[_Entry, _Entry], ...]
_TABLE = TypeAdapter(_Table)


class _State(Section):
    imprint: Formulas | None = None
    """A formula that multiplies the field: a kick, a vortex, a phase step."""
    noise: Annotated[Number, Field(ge=0, le=1e100)] | None = None
    """Quanta of white noise to add to each mode, last of all; 0.5 is a truncated Wigner start."""

    def formulas(self) -> Iterator[FormulaUse]:
        for name in ("psi", "guess", "imprint"):
            yield from formula_uses(getattr(self, name, None), "space", name, if_complex=None)

    def problems(self, scope: Scope) -> Iterator[tuple[Location, str | None]]:
        for use in self.formulas():
            yield use.location, scope.problem_with(use)
        for name in ("psi", "guess", "imprint", "mass", "id"):
            yield (name,), scope.problem_with_list(getattr(self, name, None))

    def problems_in(self, equation: Equation) -> Iterator[tuple[Location, str]]:
        """Asked only once the rest of the spec is sound. `equation` is the job's."""
        yield from ()


class Expression(_State):
    """A field given by a formula."""

    kind: Literal["expression"] = "expression"
    psi: Formulas
    """A formula in x, y, z and r, such as "exp(-r**2/2)"; t is the start time."""
    mass: _Scaling | None = None
    """Scale the field so that Σ|ψ|²·cell volume is this: in all, or for each component."""


def _formula_or_table(given: Any) -> Any:
    if not isinstance(given, list | tuple):
        return FORMULA.validate_python(given)
    try:
        table = _TABLE.validate_python(given)
    except ValidationError as error:
        row = error.errors()[0]["loc"][0]
        refuse(((row,), "each row is [k, P], two finite numbers that are not negative"))
    if len(table) < 2:
        raise ValueError("a table needs at least two rows of [k, P]")
    for row in range(1, len(table)):
        if table[row][0] <= table[row - 1][0]:
            refuse(((row,), "sort the rows by rising k, with no k twice"))
    return table


class RandomField(_State):
    """A cold field: a uniform density with Gaussian fluctuations."""

    kind: Literal["random"] = "random"
    power: Annotated[float | str | _Table, BeforeValidator(_formula_or_table)]
    """The density's power spectrum: a number, a formula in k, or rows of [k, P]."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """A seed gives the same field on the same grid in every release."""
    density: Positive = 1.0
    """The mean density."""
    cutoff: Positive | None = None
    """Modes above this angular wave number are removed; by default, the lowest Nyquist/8."""

    def formulas(self) -> Iterator[FormulaUse]:
        if not isinstance(self.power, tuple):
            yield FormulaUse(("power",), self.power, "wavenumber")
        yield from super().formulas()

    def problems(self, scope: Scope) -> Iterator[tuple[Location, str | None]]:
        yield from super().problems(scope)
        if scope.grid.walls:
            yield ("kind",), "a random field is periodic, and fits no walls; use initial.noise"


class GroundState(_State):
    """The field of least energy for its mass."""

    kind: Literal["ground_state"] = "ground_state"
    mass: _Masses
    """Σ|ψ|²·cell volume, such as 1: in all, or for each component."""
    guess: Formulas | None = None
    """A formula to start the search from; by default, several starts are tried."""
    equation: EquationSpec | None = None
    """For a quench, the equation to relax in; by default, the job's own at the start time."""

    def problems(self, scope: Scope) -> Iterator[tuple[Location, str | None]]:
        yield from super().problems(scope)
        for location, message in self.equation.problems(scope) if self.equation else ():
            yield ("equation", *location), message

    def problems_in(self, equation: Equation) -> Iterator[tuple[Location, str]]:
        relaxing = self.equation.build(equation.scope) if self.equation else equation
        if reason := lack_of_energy(relaxing):
            remedy = "give initial.equation without that, to relax in"
            yield ("kind",), f"with {reason}, there is no energy to make least; {remedy}"
        yield from _problems_with_masses(("mass",), self.mass, relaxing)


def _problems_with_masses(
    at: Location, mass: Masses, equation: Equation
) -> Iterator[tuple[Location, str]]:
    if isinstance(mass, tuple) and len(mass) > len(equation.closed().kept_masses) == 1:
        fault = "the equation converts the components, so only their total is kept"
        later = "To switch the coupling on at the start, leave it out of initial.equation"
        yield at, f"{fault}; give that as one number. {later}"


_Vector = Annotated[
    tuple[Number, ...],
    BeforeValidator(
        lambda given: [given] if isinstance(given, int | float | str) else given,
        json_schema_input_type=tuple[Number, ...] | Number,
    ),
]


class Soliton(Section):
    """A self-bound ground state, placed and set moving."""

    mass: _Masses
    """Σ|ψ|²·cell volume of this soliton alone, such as 1."""
    position: _Vector | None = None
    """One number for each axis; by default, the origin."""
    velocity: _Vector | None = None
    """One number for each axis; by default, it is at rest."""
    phase: Number = 0.0
    """At its centre, in radians."""

    def problems_on(self, grid: Grid, mass: float) -> Iterator[tuple[str, str]]:
        bounds = {
            "position": ([side / 2 for side in grid.length], "the box ends"),
            "velocity": ([math.pi / cell / mass for cell in grid.spacing], "the grid's waves end"),
        }
        for name, (limits, what) in bounds.items():
            if (vector := getattr(self, name)) is None:
                continue
            if len(vector) != len(limits):
                yield name, f"give {len(limits)} number(s), one for each axis of the grid"
                continue
            for value, limit in zip(vector, limits, strict=True):
                if abs(value) > limit:
                    yield name, f"{value:g} is too large, since {what} at ±{limit:.4g}"


class Solitons(_State):
    """A sum of self-bound ground states of the job's equation, without its external potential."""

    kind: Literal["solitons"] = "solitons"
    solitons: Annotated[tuple[Soliton, ...], Field(min_length=1, max_length=1000)]
    """A list such as [{"mass": 1, "position": [-5], "velocity": [0.5], "phase": 0}]."""

    def problems(self, scope: Scope) -> Iterator[tuple[Location, str | None]]:
        yield from super().problems(scope)
        for n, soliton in enumerate(self.solitons):
            yield ("solitons", n, "mass"), scope.problem_with_list(soliton.mass)
            for name, message in soliton.problems_on(scope.grid, scope.mass):
                yield ("solitons", n, name), message

    def problems_in(self, equation: Equation) -> Iterator[tuple[Location, str]]:
        if reason := lack_of_energy(equation):
            remedy = "give their formula, as an expression"
            yield ("kind",), f"with {reason}, there is no energy that solitons make least; {remedy}"
        for n, soliton in enumerate(self.solitons):
            yield from _problems_with_masses(("solitons", n, "mass"), soliton.mass, equation)


class GivenField(_State):
    """An array, in the shape of the grid."""

    kind: Literal["field"] = "field"
    id: Annotated[SourceId | tuple[SourceId, ...], one_or_each(SourceId)]
    """The id that `POST /v1/fields` gave, or a key of the `fields` passed with the spec."""
    mass: _Scaling | None = None
    """Scale the field so that Σ|ψ|²·cell volume is this: in all, or for each component."""


class Continuation(_State):
    """A snapshot of a job that has ended, in the same box. Its time is the default start."""

    kind: Literal["job"] = "job"
    id: SourceId
    """The id of the earlier job."""
    snapshot: Annotated[Whole, Field(gt=-(10**9), lt=10**9)] = -1
    """Counted from 0, or backwards from −1."""


_AnyInitial = Expression | RandomField | GroundState | Solitons | GivenField | Continuation
_KINDS = {part.model_fields["kind"].default: part for part in get_args(_AnyInitial)}
Initial = Annotated[_AnyInitial, tagged("kind", "expression", _KINDS)]
