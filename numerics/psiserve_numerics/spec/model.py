"""The whole spec, and the checks that span its parts."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    StringConstraints,
    ValidationInfo,
    field_validator,
    model_validator,
)

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.errors import Location
from psiserve_numerics.field.arrays import MOST_COMPONENTS, Array
from psiserve_numerics.field.domains import Domain
from psiserve_numerics.formula.measures import MeasureReader, Measures
from psiserve_numerics.formula.operations import RESERVED
from psiserve_numerics.formula.parameters import Parameters
from psiserve_numerics.formula.parser import FormulaLimits
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.report import diagnostic_names, stored_names
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.spec.grid import GridSpec
from psiserve_numerics.spec.initial import Initial, RandomField
from psiserve_numerics.spec.method import AnyMethod, Automatic, IntegratingFactor, Method
from psiserve_numerics.spec.output import OutputSpec, TimeSpec
from psiserve_numerics.spec.suitability import problems_with_checks, problems_with_method
from psiserve_numerics.spec.units import UnitsSpec, without_units
from psiserve_numerics.validation import (
    PLAIN_TEXT,
    Parameter,
    Section,
    Whole,
    numbers_may_use,
    one_of,
    refuse,
    validated,
)

Tag = Annotated[str, StringConstraints(min_length=1, max_length=100), PLAIN_TEXT]
# Any looser, and steps would be too long for the rates at which fluctuations decay.
_NOISY_TOLERANCE = 1e-6


def _component_names(names: tuple[str, ...]) -> tuple[str, ...]:
    if not 1 <= len(names) <= MOST_COMPONENTS:
        raise ValueError(f'give 1 to {MOST_COMPONENTS} names, such as ["a", "b"]')
    for n, name in enumerate(names):
        if not re.fullmatch("[A-Za-z0-9_]{1,20}", name):
            rule = "use 1 to 20 ASCII letters, digits or _"
            refuse(((n,), f"formulas use it as in density_a, so {rule}"))
        if name in names[:n]:
            refuse(((n,), "an earlier component has this name; choose another"))
    return names


class Spec(Section):
    """A simulation. Only `grid`, `initial` and `time.end` are required."""

    name: Annotated[str, StringConstraints(max_length=500), PLAIN_TEXT] | None = None
    """A label for people."""
    tags: Annotated[tuple[Tag, ...], Field(max_length=100)] = ()
    """Labels to list jobs by."""
    units: UnitsSpec | None = None
    """For physical units: {"length": "um", "time": "ms", "particle": "86.909 amu"}."""
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    """Names for any formula or number to use, such as {"w": 1.5, "period": "2*pi/w"}."""
    components: Annotated[tuple[str, ...], AfterValidator(_component_names)] | None = None
    """The names of up to 8 fields that evolve together, such as ["a", "b"]."""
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
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """It fixes `initial.noise` and `equation.noise`, in every release."""

    @property
    def has_white_noise(self) -> bool:
        """In space, which makes the grid a part of the problem."""
        return bool(self.initial.noise or (self.equation.noise and self.equation.noise.additive))

    @field_validator("initial")
    @classmethod
    def _fill_cutoff(cls, initial: Initial, info: ValidationInfo) -> Initial:
        if isinstance(initial, RandomField) and initial.cutoff is None and "grid" in info.data:
            nyquist = math.pi / max(info.data["grid"].build().spacing)
            return initial.model_copy(update={"cutoff": nyquist / 8})
        return initial

    @model_validator(mode="wrap")
    @classmethod
    def _lend_parameters(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        data, constants = without_units(data)
        parameters = data.get("parameters") if isinstance(data, Mapping) else None
        with numbers_may_use(parameters, constants):
            return validate(data)

    @model_validator(mode="after")
    def _parts_agree(self, info: ValidationInfo) -> Self:
        limits = info.context if isinstance(info.context, FormulaLimits) else FormulaLimits()
        scope = replace(scope_of(self), limits=limits)
        if faulty := list(_problems_with_parameters(scope)):
            refuse(*faulty)
        problems: list[tuple[Location, str | None]] = []
        for field, part in (("equation", self.equation), ("initial", self.initial)):
            problems += [((field, *at), why) for at, why in part.problems(scope)]
        problems += [(("output", *at), why) for at, why in self.output.problems_over(self.time)]
        reader = MeasureReader(scope)
        taken = stored_names(term.energy for term in self.equation.terms())
        problems += [(("output", *at), why) for at, why in self.output.problems_in(reader, taken)]
        step = getattr(self.method, "step", None)
        if step is not None and step < self.time.rounding:
            problems.append((("method", "step"), "too short to move the clock; use a longer step"))
        if found := [(location, message) for location, message in problems if message]:
            refuse(*found)
        equation = self.equation.build(scope)
        found = [(("initial", *at), why) for at, why in self.initial.problems_in(equation)]
        found = found or [
            *problems_with_method(self.method, equation),
            *problems_with_checks(self.checks, equation, self.has_white_noise),
        ]
        if found:
            refuse(*found)
        return self


def _problems_with_parameters(scope: Scope) -> Iterator[tuple[Location, str]]:
    """Each may use whatever any formula may. Whether that suits its place shows there."""
    reader = MeasureReader(scope)
    for name in scope.parameters.given:
        at = "parameters", name
        if name in RESERVED:
            yield at, f"formulas already use the name {name!r}; choose another, such as '{name}0'"
        elif not name.isidentifier():
            yield at, "a name has only letters, digits and _, and does not start with a digit"
        elif problem := reader.problem_with_parameter(name):
            # What is no measure may still be a part of a term.
            uses = (FormulaUse((), name, domain, if_complex=None) for domain in ("field", "rate"))
            sound = (use.domain for use in uses if not scope.problem_with(use))
            if not any(scope.parse(name, domain).variables for domain in sound):
                yield at, problem


def scope_of(spec: Spec) -> Scope:
    constants = spec.units.constants if spec.units else {}
    parameters = Parameters(constants | spec.parameters)
    return Scope(
        spec.grid.build(),
        parameters,
        spec.time.start,
        spec.time.end,
        components=spec.components or (),
        seed=spec.seed,
        mass=constants.get("m", 1.0),
    )


def method_of(spec: Spec) -> AnyMethod:
    """What runs. Under noise, `auto` makes no estimate, and the integrating factor stands in."""
    if isinstance(spec.method, Automatic) and spec.equation.is_random:
        return IntegratingFactor(tolerance=min(spec.method.tolerance, _NOISY_TOLERANCE))
    return spec.method


def equation_of(spec: Spec) -> Equation:
    return spec.equation.build(scope_of(spec))


def written_equation(spec: Spec) -> list[str]:
    """As lines of text, with the parameters."""
    values = (
        f"{name} = {value if isinstance(value, str) else format(value, '.12g')}"
        for name, value in spec.parameters.items()
    )
    names = [f"ψ has the components {', '.join(spec.components)}"] if spec.components else []
    first, *others = spec.equation.written()
    if units := spec.units:
        first = first.replace("−½ ∇²ψ", "−∇²ψ/2m")
        mass = units.constants["m"]
        others.append(f"Units are {units.length}, {units.time} and ħ = 1, so m = {mass:.6g}")
    return [first, *others, *names, *filter(None, [", ".join(values)])]


def measures_of(spec: Spec) -> Measures:
    reader = MeasureReader(scope_of(spec))
    results = {name: reader.read(formula) for name, formula in spec.output.measure.items()}
    return Measures(reader.steps, results)


def coordinates_of(spec: Spec) -> dict[str, Array]:
    """Those of the grid, then any others that the measures keep, and the components' names."""
    grid = spec.grid.build()
    domains = (quantity.domain for quantity in measures_of(spec).results.values())
    found: dict[str, Array] = {}
    for domain in dict.fromkeys([Domain(grid, tuple(range(len(grid.points)))), *domains]):
        found |= domain.coordinates()
    return found | ({"component": np.array(spec.components)} if spec.components else {})


def dimensions_of(spec: Spec) -> dict[str, int]:
    """Of a snapshot."""
    components = {"component": len(spec.components)} if spec.components else {}
    return components | dict(zip(spec.grid.build().axes, spec.grid.points, strict=True))


def diagnostics_of(spec: Spec) -> list[str]:
    energies = (term.energy for term in spec.equation.terms())
    return diagnostic_names(energies, len(spec.grid.points), bool(spec.components))


def read_spec(data: Spec | Mapping[str, Any], limits: FormulaLimits | None = None) -> Spec:
    """Validate `data` and fill in the defaults. Raises `SpecError`."""
    return data if isinstance(data, Spec) else validated(Spec, data, limits)
