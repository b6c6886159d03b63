"""Reads measures: formulas with functions that act on a whole field, such as an integral.

Each such call becomes a step, whose argument is an ordinary formula. In what surrounds the call, a
variable stands for its result. Equal steps are made only once.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from psiserve_numerics.field.domains import Domain
from psiserve_numerics.formula.expression import Expr, call, variable
from psiserve_numerics.formula.operations import FUNCTIONS
from psiserve_numerics.formula.parser import Parser
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.formula.tokens import FormulaError, Token

# What each component has.
_FIELDS = "psi", "psi0", "density", "potential", "phase"
_USES = {
    "integral": "integral(f), or with axes, as in integral(f, x)",
    "mean": "mean(f), or with axes, as in mean(f, x)",
    "largest": "largest(f), or with axes, as in largest(f, x)",
    "at": "at(f, x, 1.5)",
    "derivative": "derivative(f, x)",
    "fourier": "fourier(f)",
    "shells": "shells(f)",
}
_ALL, _MOST_STEPS = (*FUNCTIONS, *_USES), 500


class Quantity(NamedTuple):
    formula: Expr
    domain: Domain


@dataclass(frozen=True)
class Step:
    function: str
    argument: Quantity
    # Those that it acts along.
    axes: tuple[int, ...]
    result: Domain
    is_complex: bool
    # For `at`: a real number.
    place: Expr | None = None


class Measures(NamedTuple):
    # In an order in which they can be made, by the variable that stands for each.
    steps: dict[str, Step]
    results: dict[str, Quantity]

    def uses(self, variable: str) -> bool:
        arguments = (step.argument for step in self.steps.values())
        return any(variable in q.formula.variables for q in (*arguments, *self.results.values()))


class MeasureReader:
    def __init__(self, scope: Scope) -> None:
        self._grid = grid = scope.grid
        self._axes = tuple(range(len(grid.points)))
        self._coordinates = {
            Domain(grid, is_spectral=is_k).name(axis): Domain(grid, (axis,), is_k)
            for is_k in (False, True)
            for axis in self._axes
        }
        # Of a mixture, `density` is the total and `potential` the lowest.
        each = (name for kind in _FIELDS for name in scope.names(kind))
        self._fields = dict.fromkeys((*each, "density", "potential"))
        self.variables = (*self._fields, *self._coordinates, "r", "k", "t")
        self.steps: dict[str, Step] = {}
        self._names: dict[object, str] = {}
        self._parser = _Parser(self.variables, scope.parameters, scope.limits, _ALL, reader=self)

    def read(self, formula: str | float) -> Quantity:
        """Raises `FormulaError`."""
        parsed = self._parser.read(formula)
        return Quantity(parsed, self._domain(parsed.variables))

    def problem_with_parameter(self, name: str) -> str | None:
        try:
            formula = self._parser.parameter(name)
        except FormulaError as error:
            return str(error)
        is_finite = formula.variables or math.isfinite(abs(formula.evaluate({})))
        return None if is_finite else "this is not finite; check it and the parameters that it uses"

    def call(self, function: str, argument: Expr, *others: Expr) -> Expr:
        count = {"at": 2, "derivative": 1, "fourier": 0, "shells": 0}.get(function, len(others))
        if len(others) != count:
            raise FormulaError(f"write {_USES[function]}")
        named, place = (others[:1], others[1]) if function == "at" else (others, None)
        names = [self._axis_name(function, each) for each in named]
        domain = self._domain_within(argument.variables, names)
        if domain.is_shells and (function != "largest" or names):
            raise FormulaError(f"only largest() takes shells; put {function}() inside shells()")
        if missing := [name for name in names if name not in domain.dimensions]:
            has = f"only {', '.join(domain.dimensions)}"
            raise FormulaError(f"the argument of {function} has no {missing[0]}, {has}")
        if len(set(names)) < len(names):
            raise FormulaError("name each axis once")
        if function == "largest" and argument.is_complex:
            raise FormulaError("largest needs real values; use real() or abs() first")
        if function == "fourier" and domain.is_spectral:
            raise FormulaError("this is already a field in wave numbers")
        axes = tuple(sorted(self._coordinates[name].axes[0] for name in names)) or domain.axes
        if place:
            self._require_place(place, domain, axes[0])
        is_complex = argument.is_complex or function == "fourier"
        result = _result(function, domain, axes)
        step = Step(function, Quantity(argument, domain), axes, result, is_complex, place)
        key = function, argument, domain, axes, place
        if (name := self._names.setdefault(key, f"#{len(self._names)}")) not in self.steps:
            if len(self.steps) >= _MOST_STEPS:
                raise FormulaError(f"the measures make over {_MOST_STEPS} such calls; use fewer")
            self.steps[name] = step
        return variable(name, is_complex=is_complex)

    def _axis_name(self, function: str, given: Expr) -> str:
        if given.value in self._coordinates:
            return str(given.value)
        raise FormulaError(f"write {_USES[function]}; the axes are {', '.join(self._coordinates)}")

    def _require_place(self, place: Expr, domain: Domain, axis: int) -> None:
        if place.is_complex or self._domain(place.variables).axes:
            raise FormulaError("the last argument of at must be one real number")
        half = domain.grid.length[axis] / 2
        if not place.variables and not abs(place.evaluate({})) <= half:
            raise FormulaError(f"{domain.name(axis)} runs from {-half:.6g} to {half:.6g} only")

    def _domains(self, variables: Iterable[str]) -> list[Domain]:
        known = {**self._coordinates, **dict.fromkeys(self._fields, Domain(self._grid, self._axes))}
        found = (self.steps[v].result if v in self.steps else known.get(v) for v in variables)
        return [domain for domain in found if domain and domain.axes]

    def _domain(self, variables: Iterable[str]) -> Domain:
        domains = self._domains(variables)
        if any(domain.is_shells for domain in domains):
            if len(set(domains)) > 1:
                raise FormulaError("shells cannot be mixed with a field; put it inside shells()")
            return domains[0]
        if len(kinds := {domain.is_spectral for domain in domains}) > 1:
            raise FormulaError(
                "this mixes a field in space with one in wave numbers; use fourier(), or reduce "
                "one of them to a number"
            )
        axes = sorted({axis for domain in domains for axis in domain.axes})
        return Domain(self._grid, tuple(axes), True in kinds)

    def _domain_within(self, variables: Collection[str], named: list[str]) -> Domain:
        """Of an argument. One with no field in it, such as x > 0, fills the box."""
        if self._domains(set(variables) - set(self._coordinates)):
            return self._domain(variables)
        return replace(self._domain([*variables, *named]), axes=self._axes)


def _result(function: str, domain: Domain, axes: tuple[int, ...]) -> Domain:
    if function == "fourier":
        return replace(domain, is_spectral=True)
    if function == "shells":
        return replace(domain, is_shells=True)
    if function == "derivative":
        return domain
    left = tuple(axis for axis in domain.axes if axis not in axes)
    return Domain(domain.of, left, domain.is_spectral and bool(left))


@dataclass(kw_only=True)
class _Parser(Parser):
    reader: MeasureReader

    def _variable(self, name: str) -> Expr:
        if name.startswith("phase"):
            return call("angle", super()._variable(name.replace("phase", "psi", 1)))
        return super()._variable(name)

    def _function(self, token: Token, name: str, operands: list[Expr]) -> Expr:
        if name not in _USES:
            return super()._function(token, name, operands)
        try:
            return self.reader.call(name, *operands)
        except FormulaError as error:
            raise self._error(token, str(error)) from None
