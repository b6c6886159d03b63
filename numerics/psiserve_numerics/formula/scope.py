"""What each formula of a spec may contain, and the checks that need no grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from psiserve_numerics.errors import Location
from psiserve_numerics.field.arrays import Array
from psiserve_numerics.formula.parameters import Parameters
from psiserve_numerics.formula.parser import FormulaLimits, parse
from psiserve_numerics.formula.program import Program
from psiserve_numerics.formula.tokens import FormulaError

Domain = Literal["time", "space", "wavenumber", "density"]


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

    def parse(self, formula: str | float, domain: Domain) -> Program:
        variables = {
            "time": ("t",),
            "space": (*self.axes, "r", "t"),
            "wavenumber": ("k",),
            "density": ("density",),
        }
        return parse(formula, variables[domain], self.parameters, self.limits)

    def problem_with(self, use: FormulaUse) -> str | None:
        if use.formula is None:
            return None
        try:
            program = self.parse(use.formula, use.domain)
        except FormulaError as error:
            return str(error)
        if program.is_complex and not use.may_be_complex:
            return f"this formula must be real; {use.if_complex}"
        if use.domain == "time" and (t := self._singular_time(program)) is not None:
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
