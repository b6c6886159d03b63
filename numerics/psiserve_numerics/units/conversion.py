"""Turns each value that ends in a unit into a bare one, before a spec is validated."""

from collections.abc import Mapping
from typing import Any

from psiserve_numerics.errors import Location
from psiserve_numerics.formula.parameters import Parameters
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.tokens import FormulaError
from psiserve_numerics.units.system import (
    ENERGY,
    LENGTH,
    PURE,
    RATE,
    TIME,
    Kind,
    System,
    UnitError,
    split,
)

_LONGEST = 200
_REMEDIES = {
    PURE: "For a number of particles, divide a parameter that has the unit by m",
    RATE: "For an energy E, make it a parameter and write E/hbar",
    ENERGY: "For a frequency w, make it a parameter and write hbar*w",
}


def _kinds(axes: int) -> dict[str, Kind]:
    """By the path of a field, without its indices."""
    pair, density = ENERGY.times(LENGTH, axes), Kind(length=-axes)
    psi = PURE.times(density, 0.5)
    paths = {
        LENGTH: "grid.length initial.solitons.position",
        TIME: "time.start time.end method.step output.snapshots output.samples",
        PURE: "grid.points initial.mass initial.solitons.mass initial.solitons.phase initial.noise "
        "initial.imprint method.tolerance",
    }
    kinds = {path: kind for kind, each in paths.items() for path in each.split()}
    kinds |= {
        "initial.psi": psi,
        "initial.guess": psi,
        "initial.density": density,
        "initial.power": density,
        "initial.cutoff": Kind(length=-1),
        "initial.solitons.velocity": LENGTH.times(RATE),
    }
    terms = {
        **dict.fromkeys(("contact", "exchange", "kernel"), pair),
        **dict.fromkeys(("potential", "local", "dispersion", "coupling"), ENERGY),
        **dict.fromkeys(("loss", "gain", "rotation", "absorber.strength"), RATE),
        **dict.fromkeys(("steepening", "absorber.width", "dipolar.thickness"), LENGTH),
        **dict.fromkeys(("gravity.masses", "damping.rate"), PURE),
        "gravity.g": pair.times(LENGTH, -2),
        "dipolar.strength": ENERGY.times(LENGTH, 3),
        "damping.chemical_potential": ENERGY,
        "drive": psi.times(RATE),
        "extra": psi.times(ENERGY),
        "noise.additive": Kind(time=-0.5),
        "noise.potential": ENERGY.times(TIME, 0.5),
    }
    within = ("equation", "initial.equation")
    return kinds | {f"{part}.{name}": kind for part in within for name, kind in terms.items()}


class Conversion:
    """`spec` has no units left, unless there are `problems`."""

    def __init__(
        self, given: Mapping[str, Any], system: System, constants: dict[str, float]
    ) -> None:
        self._system, self._kinds = system, _kinds(_axes(given.get("grid")))
        parameters = given.get("parameters")
        self._given: Mapping[str, Any] = parameters if isinstance(parameters, Mapping) else {}
        self.problems: list[tuple[Location, str]] = []
        # Those that stand before a unit, which must be constant.
        self._formulas: list[tuple[Location, str]] = []
        self.spec: dict[str, Any] = self._converted(given, ())
        named = self.spec.get("parameters")
        named = named.items() if isinstance(named, Mapping) else ()
        usable = {name: value for name, value in named if isinstance(value, str | float | int)}
        known = Parameters(constants | usable)
        for at, formula in self._formulas if not self.problems else ():
            try:
                parse(formula, (), known)
            except FormulaError as error:
                rule = "only a constant may end in a unit"
                self.problems.append((at, f"{rule}, so give the unit to a parameter; {error}"))

    def _converted(self, value: Any, at: Location) -> Any:
        if len(at) > 6:  # deeper than any field
            return value
        if isinstance(value, Mapping):
            return {key: self._converted(each, (*at, key)) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [self._converted(each, (*at, n)) for n, each in enumerate(value)]
        path = ".".join(key for key in at if isinstance(key, str))
        has_kind = path in self._kinds or (len(at) == 2 and at[0] == "parameters")
        if not (has_kind and isinstance(value, str) and len(value) <= _LONGEST):
            return value
        # A field that is just a parameter has that parameter's unit, which must suit it too.
        named = self._given.get(value.strip().removeprefix("-")) if path in self._kinds else None
        formula, unit = split(named if isinstance(named, str) else value)
        is_wave_number = path == "initial.power" and at[3:] == (0,)
        kind = Kind(length=-1) if is_wave_number else self._kinds.get(path)
        try:
            factor = self._system.factor(unit, kind) if unit else None
        except UnitError as error:
            remedy = _REMEDIES.get(kind) if kind is not None and "kind" in str(error) else None
            self.problems.append((at, f"{error}. {remedy}" if remedy else str(error)))
            return value
        return value if factor is None or named else self._scaled(formula, factor, at)

    def _scaled(self, formula: str, factor: float, at: Location) -> float | str:
        try:
            if not (program := parse(formula)).is_complex:
                return float(program.evaluate({})) * factor
        except FormulaError:
            self._formulas.append((at, formula))
        return f"({formula})*{factor!r}"


def _axes(grid: Any) -> int:
    given = (grid.get(name) for name in ("points", "length")) if isinstance(grid, Mapping) else ()
    return min(max([1, *(len(each) for each in given if isinstance(each, list | tuple))]), 3)
