"""What each formula of a spec may contain, and the checks that need no grid."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from psiserve_numerics.errors import Location
from psiserve_numerics.field.arrays import DENSITY_FLOOR, Array, Real
from psiserve_numerics.field.grid import Grid, with_components
from psiserve_numerics.field.spectra import interpolate
from psiserve_numerics.formula.algebra import with_densities
from psiserve_numerics.formula.bounds import Interval
from psiserve_numerics.formula.expression import Expr, Vector, total, variable
from psiserve_numerics.formula.operators import WITH_INTEGRALS, WITH_OPERATORS, TermParser
from psiserve_numerics.formula.parameters import Parameters
from psiserve_numerics.formula.parser import FormulaLimits, Parser
from psiserve_numerics.formula.tokens import FormulaError

# What a formula may use: a key of `Scope.variables`.
Domain = str
_Each = TypeVar("_Each")
# The total, of all components.
DENSITY = variable("density")
# An uploaded array is a variable, whose name is this and then its id.
UPLOAD = "upload "
# The multiples of their roots spread evenly.
_STRIDES = {"x": 2, "y": 3, "z": 5, "kx": 7, "ky": 11, "kz": 13, "t": 17}


@dataclass(frozen=True)
class FormulaUse:
    location: Location
    formula: str | float
    domain: Domain
    # What to do instead if it is complex, unless it may be.
    if_complex: str | None = "remove the i"


def formula_uses(
    given: object, domain: Domain, *at: str | int, **more: Any
) -> Iterator[FormulaUse]:
    """Of a formula, or of those in a list or a matrix."""
    if isinstance(given, tuple):
        for n, each in enumerate(given):
            yield from formula_uses(each, domain, *at, n, **more)
    elif isinstance(given, str | float):
        yield FormulaUse(at, given, domain, **more)


@dataclass(frozen=True)
class Scope:
    """The names that a spec's formulas can use, and the box and the times they must cover."""

    grid: Grid
    parameters: Parameters
    start: float
    end: float
    limits: FormulaLimits = field(default_factory=FormulaLimits)
    # The arrays that the spec names, by id.
    fields: Mapping[str, Array] = field(default_factory=dict, compare=False)
    # Empty for a single field.
    components: tuple[str, ...] = ()
    # Of all the noise.
    seed: int = 0
    # The m of the usual dispersion, k²/2m.
    mass: float = 1.0

    @property
    def count(self) -> int:
        """Of the components."""
        return len(self.components) or 1

    @property
    def axes(self) -> tuple[str, ...]:
        return self.grid.axes

    @property
    def wave_numbers(self) -> tuple[str, ...]:
        return tuple(f"k{axis}" for axis in self.axes)

    @cached_property
    def k_squared(self) -> Expr:
        return total(variable(name) ** 2 for name in self.wave_numbers)

    @cached_property
    def psi(self) -> Vector:
        return tuple(variable(name, is_complex=True) for name in self.names("psi"))

    @cached_property
    def densities(self) -> Vector:
        """Of each component. That of a single field is the total, whatever it is called."""
        return tuple(map(variable, self.names("density"))) if self.count > 1 else (DENSITY,)

    @cached_property
    def psi_names(self) -> frozenset[str]:
        return frozenset(each.value for each in self.psi)

    @cached_property
    def field_names(self) -> frozenset[str]:
        """Of ψ and of the densities."""
        return self.psi_names | {each.value for each in (*self.densities, DENSITY)}

    def names(self, kind: str) -> list[str]:
        """Of a field such as "psi", for each component."""
        return [f"{kind}_{name}" for name in self.components] or [kind]

    def by_density(self, values: Any) -> dict[Expr, Any]:
        """For the variable of each density and of their total, given a value for each component."""
        return dict(zip(self.densities, values, strict=True)) | {DENSITY: reduce(add, values)}

    def of_densities(self, values: Any) -> dict[str, Any]:
        """Likewise by their names."""
        return {each.value: value for each, value in self.by_density(values).items()}

    def of_field(self, psi: Array) -> dict[str, Any]:
        """Likewise of ψ and its densities."""
        with np.errstate(all="ignore"):
            densities = self.of_densities(psi.real**2 + psi.imag**2 + DENSITY_FLOOR)
        return densities | {each.value: value for each, value in zip(self.psi, psi, strict=True)}

    def uploads(self, formulas: Vector, grid: Grid) -> dict[str, Real]:
        """The values of those that the formulas use, on any grid of the box."""
        found = {}
        for name in {n for each in formulas for n in each.variables if n.startswith(UPLOAD)}:
            values = with_components(self.fields[name.removeprefix(UPLOAD)], len(self.axes))[0]
            if values.shape != grid.shape:
                values = interpolate(values, grid.shape, [wall and "mirror" for wall in grid.walls])
            found[name] = np.ascontiguousarray(values.real)
        return found

    @cached_property
    def box(self) -> dict[str, Interval]:
        """The ranges of the coordinates and of the grid's wave numbers."""
        halves = [side / 2 for side in self.grid.length] + [math.pi / h for h in self.grid.spacing]
        names = *self.axes, *self.wave_numbers
        return {name: (-half, half) for name, half in zip(names, halves, strict=True)}

    @cached_property
    def ranges(self) -> dict[str, Interval]:
        """In the box and over the run, for any density and on any grid."""
        found = {name: self.box[name] for name in self.axes}
        found["t"] = min(self.start, self.end), max(self.start, self.end)
        return found | dict.fromkeys(self.field_names, (0.0, math.inf))

    def scattered(self, count: int, *, with_time: bool = False) -> dict[str, Real]:
        """Points of the `box`, and perhaps times of the run. The first is its centre and start."""
        shares = {name: np.arange(count) * math.sqrt(n) for name, n in _STRIDES.items()}
        found = {n: ((shares[n] + 0.5) % 1 - 0.5) * 2 * half for n, (_, half) in self.box.items()}
        times = self.start + shares["t"] % 1 * (self.end - self.start)
        return found | {"t": times} if with_time else found

    def variables(self, domain: Domain) -> tuple[str, ...]:
        space, modes = (*self.axes, "r", "t"), (*self.wave_numbers, "k")
        densities = (*dict.fromkeys(("density", *self.names("density"))),)
        return {
            "time": ("t",),
            "space": space,
            # A coupling, which must stay finite in time.
            "strength": space,
            "wavenumber": ("k",),
            "modes": modes,
            "waves": (*modes, "t"),
            "either": (*space, *modes),
            "density": densities,
            "rate": (*space, *densities, *modes),
            "field": (*space, *densities, *dict.fromkeys(("psi", *self.names("psi")))),
        }[domain]

    def parse(self, formula: str | float, domain: Domain, component: int = 0) -> Expr:
        """`psi` is the field of that `component`."""
        given = self.variables(domain), self.parameters, self.limits
        if domain not in ("density", "rate", "field"):
            return Parser(*given).read(formula)
        functions = WITH_OPERATORS if domain == "field" else WITH_INTEGRALS
        inside, waves = self.variables("field"), self.variables("waves")
        parser = TermParser(*given, functions, grid=self.grid, of_field=inside, of_factor=waves)
        names = dict(zip(map(variable, self.names("density")), self.densities, strict=False))
        names[variable("psi", is_complex=True)] = self.psi[component]
        named = parser.read(formula).substitute(names)
        return with_densities(named, dict(zip(self.psi, self.densities, strict=True)))

    def each(self, given: _Each | tuple[_Each, ...]) -> tuple[_Each, ...]:
        """One for each component."""
        return given if isinstance(given, tuple) else (given,) * self.count

    def parse_each(self, given: str | float | tuple[str | float, ...], domain: Domain) -> Vector:
        formulas: tuple[str | float, ...] = self.each(given)
        return tuple(self.parse(formula, domain, j) for j, formula in enumerate(formulas))

    def problem_with_list(self, given: object) -> str | None:
        """Of what is one value for all components, or a list."""
        if not isinstance(given, tuple) or len(given) == len(self.components):
            return None
        if not self.components:
            return 'a list needs components at the top of the spec, such as ["a", "b"]'
        return (
            f"this list has {len(given)} entries; give one value, or a list of {self.count} for "
            f"the components {', '.join(self.components)}"
        )

    def problem_with(self, use: FormulaUse) -> str | None:
        try:
            formula = self.parse(use.formula, use.domain)
        except FormulaError as error:
            return str(error)
        if formula.is_complex and use.if_complex:
            return f"this formula must be real; {use.if_complex}"
        if use.domain in ("waves", "either") and formula.variables > {"t"}:
            formula = formula.bind(dict.fromkeys(self.wave_numbers, 1.0))
        is_strength = use.domain in ("time", "strength", "waves", "either")
        is_checked = is_strength and formula.variables <= {"t"}
        if is_checked and (t := self._singular_time(formula)) is not None:
            return (
                f"this is not finite at t = {t:.6g}; change the formula, or choose time.start "
                "and time.end so that the run stays clear of that time"
            )
        return None

    def _singular_time(self, formula: Expr) -> float | None:
        """Zoom in on the sharpest bend: a pole between samples goes on growing at every scale."""
        if not formula.variables:
            return None if np.isfinite(formula.value) else self.start
        times, sizes = np.linspace(self.start, self.end, 4097), []
        for _ in range(8):
            values = formula.evaluate({"t": times})
            if not np.isfinite(values).all():
                return float(times[np.argmin(np.isfinite(values))])
            sizes.append(np.abs(values).max())
            n = int(np.argmax(np.abs(np.diff(values / 4, 2)))) + 1
            low, high = times[max(n - 2, 0)], times[min(n + 2, times.size - 1)]
            if abs(high - low) < 1e-13 * max(abs(low), abs(high)):
                break
            times = np.linspace(low, high, 129)
        still_growing = len(sizes) > 3 and sizes[-1] / 3 > sizes[-3] and sizes[-1] / 100 > sizes[0]
        return float(times[times.size // 2]) if still_growing else None
