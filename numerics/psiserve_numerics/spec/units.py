"""The `units` part of a spec."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

from pydantic import AfterValidator, StringConstraints, ValidationError

from psiserve_numerics.formula.parser import parse
from psiserve_numerics.units.conversion import Conversion
from psiserve_numerics.units.system import LENGTH, TIME, System, kilograms, size_of, split
from psiserve_numerics.validation import Section, refuse

_Text = Annotated[str, StringConstraints(strip_whitespace=True, max_length=200)]


def _length(unit: str) -> str:
    size_of(unit, LENGTH, "length, such as um")
    return unit


def _time(unit: str) -> str:
    """xarray would take a time in "seconds", and no other spelling, for a calendar's."""
    size_of(unit, TIME, "time, such as ms")
    is_plural = unit.endswith(("days", "hours", "minutes", "seconds"))
    return unit.removesuffix("s") if is_plural else unit


def _in_kilograms(particle: str) -> float:
    formula, unit = ("1", particle) if particle.isidentifier() else split(particle)
    if not unit:
        raise ValueError('give a number and its unit, such as "86.909 amu" or "1e-22 eV"')
    program = parse(formula)
    mass = 0.0 if program.is_complex else float(program.evaluate({})) * kilograms(unit)
    if not 1e-100 < mass < 1e50:
        raise ValueError("the particle needs a positive mass of a sensible size")
    return mass


def _particle(given: str) -> str:
    _in_kilograms(given)
    return given


class UnitsSpec(Section):
    """With these, a number or a constant formula may end in a unit, as in "2*pi*50 Hz"."""

    length: Annotated[_Text, AfterValidator(_length)]
    """The unit of the result's lengths, and of bare numbers, such as "um"."""
    time: Annotated[_Text, AfterValidator(_time)]
    """Likewise of times, such as "ms". Energies are in ħ over this."""
    particle: Annotated[_Text, AfterValidator(_particle)]
    """Its mass or its rest energy, such as "86.909 amu" or "1e-22 eV"."""

    @property
    def system(self) -> System:
        return System(self.length, self.time)

    @cached_property
    def constants(self) -> dict[str, float]:
        """The names that formulas gain."""
        return self.system.constants(_in_kilograms(self.particle))


def without_units(data: Any) -> tuple[Any, dict[str, float]]:
    """An unvalidated spec in bare numbers, and the constants that its formulas gain."""
    if not isinstance(data, Mapping) or data.get("units") is None:
        return data, {}
    try:
        units = UnitsSpec.model_validate(data["units"])
    except ValidationError as error:
        refuse(*((("units", *each["loc"]), each["msg"]) for each in error.errors()))
    conversion = Conversion(data, units.system, units.constants)
    if conversion.problems:
        refuse(*conversion.problems)
    return conversion.spec, units.constants
