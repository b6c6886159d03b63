"""What each formula of a spec may contain, and the checks that need no grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeVar

import numpy as np

from psiserve_numerics.errors import Location
from psiserve_numerics.field.arrays import Array
from psiserve_numerics.formula.parameters import Parameters
from psiserve_numerics.formula.parser import FormulaLimits, parse
from psiserve_numerics.formula.program import Program
from psiserve_numerics.formula.tokens import FormulaError

Domain = Literal[
    "time", "space", "strength", "wavenumber", "modes", "waves", "either", "density", "rate"
]
_Each = TypeVar("_Each")


@dataclass(frozen=True)
class FormulaUse:
    location: Location
    formula: str | float | None
    domain: Domain
    may_be_complex: bool = False
    # What to do instead, if it is complex and may not be.
    if_complex: str = "remove the i"


@dataclass(frozen=True)
class Scope:
    """The names that a spec's formulas can use, and the times they must cover."""

    axes: tuple[str, ...]
    parameters: Parameters
    start: float
    end: float
    limits: FormulaLimits | None = None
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
    def wave_numbers(self) -> tuple[str, ...]:
        return tuple(f"k{axis}" for axis in self.axes)

    @property
    def densities(self) -> tuple[str, ...]:
        """The variable that stands for each component's."""
        return tuple(f"density_{name}" for name in self.components) or ("density",)

    def at_density(self, total: float) -> dict[str, float]:
        """The densities' values, if the components share it equally."""
        return dict.fromkeys(self.densities, total / self.count) | {"density": total}

    def parse(self, formula: str | float, domain: Domain) -> Program:
        space, modes = (*self.axes, "r", "t"), (*self.wave_numbers, "k")
        densities = tuple(dict.fromkeys(("density", *self.densities)))
        variables = {
            "time": ("t",),
            "space": space,
            # A coupling, which must stay finite in time.
            "strength": space,
            "wavenumber": ("k",),
            "modes": modes,
            "waves": (*modes, "t"),
            "either": (*space, *modes),
            "density": densities,
            "rate": (*space, *densities),
        }
        return parse(formula, variables[domain], self.parameters, self.limits)

    def each(self, given: _Each | tuple[_Each, ...]) -> tuple[_Each, ...]:
        """One for each component."""
        return given if isinstance(given, tuple) else (given,) * self.count

    def parse_each(
        self, given: str | float | tuple[str | float, ...], domain: Domain
    ) -> tuple[Program, ...]:
        """Components with the same formula share one program."""
        formulas: tuple[str | float, ...] = self.each(given)
        programs = {formula: self.parse(formula, domain) for formula in set(formulas)}
        return tuple(programs[formula] for formula in formulas)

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
        if use.formula is None:
            return None
        try:
            program = self.parse(use.formula, use.domain)
        except FormulaError as error:
            return str(error)
        if program.is_complex and not use.may_be_complex:
            return f"this formula must be real; {use.if_complex}"
        if use.domain in ("waves", "either") and program.variables > {"t"}:
            program = program.bind(dict.fromkeys(self.wave_numbers, 1.0))
        is_strength = use.domain in ("time", "strength", "waves", "either")
        is_checked = is_strength and program.variables <= {"t"}
        if is_checked and (t := self._singular_time(program)) is not None:
            return (
                f"this is not finite at t = {t:.6g}; change the formula, or choose time.start "
                "and time.end so that the run stays clear of that time"
            )
        return None

    def _singular_time(self, program: Program) -> float | None:
        """Zoom in on the sharpest bend: a pole between samples goes on growing at every scale."""
        times = np.linspace(self.start, self.end, 4097)
        sizes = []
        for _ in range(8):
            values = np.broadcast_to(program.evaluate({"t": times}), times.shape)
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
