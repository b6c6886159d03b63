"""The whole spec, and the checks that span its parts."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    StringConstraints,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from psiserve_numerics.errors import Location, SpecError
from psiserve_numerics.formula.operations import RESERVED
from psiserve_numerics.formula.parser import FormulaLimits
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.spec.grid import GridSpec
from psiserve_numerics.spec.initial import Initial, RandomField
from psiserve_numerics.spec.method import Automatic, Method
from psiserve_numerics.spec.output import OutputSpec, TimeSpec
from psiserve_numerics.validation import PLAIN_TEXT, Number, Part, field_problems, one_of, refuse

Tag = Annotated[str, StringConstraints(min_length=1, max_length=100), PLAIN_TEXT]


class Spec(Part):
    """A simulation. Only `grid`, `initial` and `time.end` are required."""

    name: Annotated[str, StringConstraints(max_length=500), PLAIN_TEXT] | None = None
    """A label for people."""
    tags: Annotated[tuple[Tag, ...], Field(max_length=100)] = ()
    """Labels to list jobs by."""
    parameters: dict[str, Number] = Field(default_factory=dict)
    """Named numbers for the formulas, such as {"w": 1.5}."""
    grid: GridSpec
    """The box, such as {"points": [256], "length": 40}."""
    equation: EquationSpec = EquationSpec()
    initial: Initial
    """The field at the start, such as {"psi": "exp(-r**2/2)"}."""
    time: TimeSpec
    """The span of the run, such as {"end": 1}."""
    method: Method = Automatic()
    output: OutputSpec = OutputSpec()
    checks: tuple[Annotated[str, one_of(["reversal", "reference", "refinement"])], ...] = ()
    """Further runs that measure the error: back to the start, exact in time, on a finer grid."""

    @field_validator("initial")
    @classmethod
    def _fill_cutoff(cls, initial: Initial, info: ValidationInfo) -> Initial:
        if isinstance(initial, RandomField) and initial.cutoff is None and "grid" in info.data:
            nyquist = math.pi / max(info.data["grid"].build().spacing)
            return initial.model_copy(update={"cutoff": nyquist / 8})
        return initial

    @model_validator(mode="after")
    def _parts_agree(self, info: ValidationInfo) -> Self:
        problems: list[tuple[Location, str | None]] = [
            (("parameters", name), _problem_with_name(name)) for name in self.parameters
        ]
        limits = info.context if isinstance(info.context, FormulaLimits) else None
        scope = replace(scope_of(self), limits=limits)
        for field, part in (("equation", self.equation), ("initial", self.initial)):
            problems += [((field, *u.location), scope.problem_with(u)) for u in part.formulas()]
            problems += [((field, *at), why) for at, why in part.problems_on(self.grid.build())]
        problems.append((("output", "snapshots"), self.output.problem_with(self.time)))
        step = getattr(self.method, "step", None)
        if step is not None and step < self.time.rounding:
            problems.append((("method", "step"), "too short to move the clock; use a longer step"))
        if found := [(location, message) for location, message in problems if message]:
            refuse(*found)
        if message := self._problem_with_order(scope):
            refuse((("method", "name"), message))
        return self

    def _problem_with_order(self, scope: Scope) -> str | None:
        name = "rkn4" if self.method.name == "ssa" else self.method.name
        if name not in SPLITTINGS:
            return None
        if not (limit := self.equation.order_limit(name, scope)):
            return None
        return (
            f"{limit.reason}, {self.method.name} would fall to order {limit.order}; use auto, ifc "
            f"or {'ss2' if self.equation.order_limit('ss6', scope) else 'ss6'}"
        )


def _problem_with_name(name: str) -> str | None:
    if name in RESERVED:
        return f"formulas already use the name {name!r}; choose another, such as '{name}0'"
    if not name.isidentifier():
        return "a name has only letters, digits and _, and does not start with a digit"
    return None


def scope_of(spec: Spec) -> Scope:
    return Scope(spec.grid.build().axes, spec.parameters, spec.time.start, spec.time.end)


def read_spec(data: Spec | Mapping[str, Any], limits: FormulaLimits | None = None) -> Spec:
    """Validate `data` and fill in the defaults. Raises `SpecError`."""
    if isinstance(data, Spec):
        return data
    try:
        return Spec.model_validate(data, context=limits)
    except ValidationError as error:
        raise SpecError(field_problems(error)) from None
