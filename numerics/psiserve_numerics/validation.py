"""What all parts of a spec share: strictness, field types, and errors that give a remedy."""

import difflib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Annotated, Any, Literal, NoReturn, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    StringConstraints,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

from psiserve_numerics.errors import FieldProblem, Location, SpecError
from psiserve_numerics.field.arrays import MOST_COMPONENTS
from psiserve_numerics.formula.parameters import Parameters
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.tokens import FormulaError

# Advice on each of a hundred thousand bad fields would take a minute, and help nobody.
_MOST_PROBLEMS = 50
_LONGEST_NUMBER = 200
_Model = TypeVar("_Model", bound=BaseModel)
_PARAMETERS: ContextVar[Parameters | None] = ContextVar("parameters", default=None)
# Of the particle, in the spec that is being validated.
MASS: ContextVar[float] = ContextVar("mass", default=1.0)


@contextmanager
def numbers_may_use(parameters: Any, constants: Mapping[str, float] = {}) -> Iterator[None]:
    """While the spec that gives them is validated, which refuses bad ones in their own place."""
    usable: dict[str, float | str] = dict(constants)
    for name, value in parameters.items() if isinstance(parameters, Mapping) else ():
        with suppress(ValueError):
            usable[name] = _parameter(value)
    earlier, mass = _PARAMETERS.set(Parameters(usable)), MASS.set(constants.get("m", 1.0))
    try:
        yield
    finally:
        _PARAMETERS.reset(earlier)
        MASS.reset(mass)


def refuse(*problems: tuple[Location, str]) -> NoReturn:
    """From inside a validator, blame fields below the one being validated."""
    details = [
        InitErrorDetails(
            type=PydanticCustomError("invalid", "{message}", {"message": message}),
            loc=location,
            input=None,
        )
        for location, message in problems[:_MOST_PROBLEMS]
    ]
    raise ValidationError.from_exception_data("Spec", details)


def choices(given: object, valid: Iterable[str]) -> str:
    """Advice for a word that is not among the valid ones."""
    names = list(valid)
    close = difflib.get_close_matches(str(given).lower()[:100], names, 1)
    guess = f"did you mean {close[0]!r}? " if close else ""
    return f"{guess}valid here: {', '.join(names)}"


def validated(model: type[_Model], data: Any, context: Any = None) -> _Model:
    """Raises `SpecError`."""
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        problems = []
        for detail in error.errors(include_url=False):
            message = detail["msg"].removeprefix("Value error, ")
            path = ".".join(printable(str(part)) for part in detail["loc"])
            problems.append(FieldProblem(path, printable(message[0].lower() + message[1:])))
        raise SpecError(problems) from None


def printable(text: str) -> str:
    """JSON can carry lone surrogates and NUL, which UTF-8 and PostgreSQL cannot."""
    return text.encode(errors="replace").decode().replace("\0", "?")


class Section(BaseModel):
    """A frozen section of a spec, which refuses fields that it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="wrap")
    @classmethod
    def _suggest_names(cls, data: Any, validate: Callable[[Any], Any]) -> Any:
        if not isinstance(data, Mapping | cls):
            refuse(((), f"expected an object with the fields {', '.join(cls.model_fields)}"))
        try:
            return validate(data)
        except ValidationError as error:
            problems: list[tuple[Location, str]] = []
            for detail in error.errors(include_url=False, include_input=False)[:_MOST_PROBLEMS]:
                location, message = detail["loc"], detail["msg"]
                if detail["type"] == "extra_forbidden":
                    message = f"unknown field; {choices(location[0], cls.model_fields)}"
                elif detail["type"] == "missing":
                    about = cls.model_fields[str(location[0])].description or ""
                    message = f"this field is required. {about}".strip()
                problems.append((location, message))
            refuse(*problems)


def tagged(key: str, default: str, parts: Mapping[str, type[Section]]) -> BeforeValidator:
    """Validate as the part that the field `key` names, so that errors keep plain paths."""

    def pick(data: Any) -> Section:
        if isinstance(data, Section):
            data = data.model_dump()
        if not isinstance(data, Mapping):
            refuse(((), f'expected an object, such as {{"{key}": "{default}", …}}'))
        given = data.get(key, default)
        tag = _lower_case(given)
        if not isinstance(tag, str) or tag not in parts:
            refuse(((key,), f"unknown {key} {given!r:.50}; {choices(given, parts)}"))
        return parts[tag].model_validate({**data, key: tag})

    return BeforeValidator(pick)


def one_of(names: Iterable[str]) -> BeforeValidator:
    """Accept a word from a registry, in any letter case."""
    valid = list(names)

    def check(given: Any) -> Any:
        if _lower_case(given) not in valid:
            raise ValueError(f"unknown value {given!r:.50}; {choices(given, valid)}")
        return _lower_case(given)

    return BeforeValidator(check, json_schema_input_type=Literal[*valid])


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _number(value: Any) -> Any:
    """Text may be a constant formula, such as "8*pi" or "2*width"."""
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    if not isinstance(value, str):
        return value
    if value.isascii() and value.isdigit() and len(value) < 30:
        return int(value)  # a seed can be too long for a float
    try:
        if len(value) > _LONGEST_NUMBER:
            raise FormulaError(f"it has {len(value)} characters; the limit is {_LONGEST_NUMBER}")
        program = parse(value, (), _PARAMETERS.get())
    except FormulaError as error:
        raise ValueError(f'expected a number, or a formula such as "8*pi"; {error}') from None
    if program.is_complex:
        raise ValueError("this must be real; remove the i")
    return float(program.evaluate({}))


class _OrText:
    """Makes the JSON Schema of a number admit text, and keeps its bounds."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        described = handler(schema)
        return {**described, "type": [described["type"], "string"]}


def _number_or_text(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        return float(value)
    raise ValueError('expected a finite number, or a formula in quotes such as "0.5*x**2"')


def _parameter(value: Any) -> float | str:
    """Text that needs no other name becomes its number."""
    if isinstance(value, str):
        with suppress(FormulaError):
            if len(value) <= _LONGEST_NUMBER and not (program := parse(value)).is_complex:
                value = float(program.evaluate({}))
    elif not isinstance(value, bool):
        with suppress(TypeError, OverflowError):
            value = float(value)
    if isinstance(value, float) and math.isfinite(value):
        return value
    return _number_or_text(value)


def one_or_each(kind: Any, in_list: Any = None) -> BeforeValidator:
    """Accept one value for all components, or a list. Errors keep plain paths."""
    entry = kind if in_list is None else in_list
    one, each = TypeAdapter(kind), TypeAdapter(tuple[entry, ...])  # type: ignore[valid-type]

    def check(given: Any) -> Any:
        if not isinstance(given, list | tuple | np.ndarray):
            return one.validate_python(given)
        if not 1 <= len(given) <= MOST_COMPONENTS:
            raise ValueError(f"a list has one entry for each component, so 1 to {MOST_COMPONENTS}")
        return each.validate_python(given.tolist() if isinstance(given, np.ndarray) else given)

    return BeforeValidator(check)


def _rows(given: Any) -> Any:
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    is_matrix = isinstance(rows, list | tuple) and all(isinstance(r, list | tuple) for r in rows)
    if not (is_matrix and rows and max(len(rows), *map(len, rows)) <= MOST_COMPONENTS):
        raise ValueError(
            "expected a matrix with a row for each component, such as [[1, 0], [0, 1]]"
        )
    return _ROWS.validate_python(rows)


def _formula_or_rows(given: Any) -> Any:
    if isinstance(given, list | tuple | np.ndarray):
        return _rows(given)
    return _number_or_text(given)


def _plain_text(text: str) -> str:
    if printable(text) != text:
        raise ValueError("remove the NUL or half character from this text")
    return text


Number = Annotated[float, BeforeValidator(_number), _OrText()]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number), _OrText()]
Whole = Annotated[int, BeforeValidator(_number), _OrText()]
Formula = Annotated[float | str, BeforeValidator(_number_or_text)]
Parameter = Annotated[float | str, BeforeValidator(_parameter)]
PLAIN_TEXT = AfterValidator(_plain_text)
SourceId = Annotated[str, StringConstraints(min_length=1, max_length=200), PLAIN_TEXT]
FORMULA: TypeAdapter[float | str] = TypeAdapter(Formula)
# One for all components, or one for each.
Formulas = Annotated[float | str | tuple[float | str, ...], one_or_each(Formula)]
Rows = tuple[tuple[float | str, ...], ...]
Matrix = Annotated[Rows, BeforeValidator(_rows)]
FormulaOrMatrix = Annotated[float | str | Rows, BeforeValidator(_formula_or_rows)]
_ROWS: TypeAdapter[Rows] = TypeAdapter(tuple[tuple[Formula, ...], ...])
