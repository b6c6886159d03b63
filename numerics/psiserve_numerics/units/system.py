"""The system of a length, a time and ħ = 1. This is the one module that loads Pint."""

import re
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

# Two operands with a space between them are no formula, so a unit starts there.
_UNIT_STARTS = re.compile(r"(?<=[\w).])\s+(?=[^\W\d]|1\s*/|[°%])")
_POWER = r"(?:\s*(?:\*\*|\^)\s*(?:-?\d\d?(?:\.\d+)?|\(-?\d\d?(?:/\d)?\))|⁻?[⁰¹²³⁴-⁹])?"
# Pint would evaluate any arithmetic, however long that takes.
_UNIT = re.compile(
    rf"(?:(?:[^\W\d⁰¹²³⁴-⁹]\w*+|°\w|\)){_POWER}(?!\s*(?:\*\*|\^))|1(?=\s*/)|[*/·(\s])+"
)
_LONGEST = 60
_CONSTANTS = {"G": "gravitational_constant", "c": "speed_of_light", "kB": "boltzmann_constant"}


class UnitError(ValueError):
    """The message names the unit, and says what would do."""


class Kind(NamedTuple):
    """The powers of length, time and ħ in a quantity."""

    length: float = 0
    time: float = 0
    hbar: float = 0

    def times(self, other: "Kind", power: float = 1) -> "Kind":
        return Kind(*(a + power * b for a, b in zip(self, other, strict=True)))


PURE, LENGTH, TIME, RATE = Kind(), Kind(length=1), Kind(time=1), Kind(time=-1)
ENERGY, MASS = Kind(time=-1, hbar=1), Kind(-2, 1, 1)


def split(text: str) -> tuple[str, str]:
    """A formula, and the unit that it ends in, if any."""
    formula, *unit = _UNIT_STARTS.split(text.strip(), 1)
    return formula, "".join(unit)


@cache
def _registry() -> Any:
    import pint  # slow to import

    registry: Any = pint.UnitRegistry()
    # The nominal value of the International Astronomical Union.
    registry.define(
        "solar_mass = 1.3271244e20 * m**3 / s**2 / gravitational_constant = Msun = M_sun"
    )
    return registry


class _Measured(NamedTuple):
    in_si: float
    # None if it has others too, such as a temperature.
    kind: Kind | None
    powers: Kind


@cache
def _measured(unit: str) -> _Measured:
    """`powers` leaves out whatever is not made of length, time and mass."""
    try:
        if len(unit) > _LONGEST or not _UNIT.fullmatch(unit):
            raise ValueError(unit)
        parsed = _registry().Unit(unit)
        one, zero = (_registry().Quantity(n, parsed).to_base_units() for n in (1.0, 0.0))
    except Exception:  # Pint's parser raises all sorts
        remedy = "write units as in um, kg*m/s**2 or 1/s, and products in a formula with *"
        raise UnitError(f"unknown unit {unit!r:.60}; {remedy}") from None
    if zero.magnitude or not 1e-200 < one.magnitude < 1e200:
        raise UnitError(f"{unit!r} is no multiple of an SI unit; for a temperature, use K")
    others = dict(one.dimensionality)
    length, time, mass = (others.pop(f"[{name}]", 0) for name in ("length", "time", "mass"))
    powers = Kind(length, time).times(MASS, mass)
    return _Measured(float(one.magnitude), None if others else powers, powers)


def size_of(unit: str, kind: Kind, noun: str) -> float:
    """In SI units."""
    if (found := _measured(unit)).kind != kind:
        raise UnitError(f"{unit!r} is not a unit of {noun}")
    return found.in_si


def kilograms(unit: str) -> float:
    """Of a mass, or of a rest energy."""
    if _measured(unit).kind == ENERGY:
        return _measured(unit).in_si / _measured("speed_of_light").in_si ** 2
    return size_of(unit, MASS, "mass or energy")


@dataclass(frozen=True)
class System:
    """Temperatures stay in kelvin, and currents in amperes."""

    length: str
    time: str

    @cached_property
    def _sizes(self) -> tuple[float, ...]:
        return tuple(_measured(unit).in_si for unit in (self.length, self.time, "hbar"))

    def factor(self, unit: str, kind: Kind | None = None) -> float:
        """What one of the unit amounts to here. It must be of that `kind`, if one is given."""
        found = _measured(unit)
        if kind is not None and found.kind != kind:
            wanted = f"one like {self.label(kind)}" if any(kind) else "a pure number"
            raise UnitError(f"the unit {unit!r} is of the wrong kind; this takes {wanted}")
        factor = found.in_si
        for size, power in zip(self._sizes, found.powers, strict=True):
            factor /= size**power
        return float(f"{factor:.15g}")  # so that a thousandth of a thousand is 1

    def constants(self, kilograms: float) -> dict[str, float]:
        """The names that formulas gain, for a particle of that mass."""
        found = {name: self.factor(unit) for name, unit in _CONSTANTS.items()}
        return {"hbar": 1.0, "m": kilograms * self.factor("kg"), **found}

    def label(self, kind: Kind) -> str:
        """As in hbar/ms, which Pint reads too."""
        pairs = list(zip(("hbar", self.length, self.time), (kind.hbar, *kind[:2]), strict=True))

        def factors(sign: int) -> list[str]:
            powers = ((name if name.isidentifier() else f"({name})", sign * n) for name, n in pairs)
            return [name if n == 1 else f"{name}^{n:g}" for name, n in powers if n > 0]

        return "/".join(["*".join(factors(1)) or "1", *factors(-1)])
