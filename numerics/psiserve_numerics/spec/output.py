"""The `time` and `output` parts of a spec."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError, WrapValidator

from psiserve_numerics.validation import Number, Part, Whole

Instant = Annotated[Number, Field(ge=-1e100, le=1e100)]
_Count = Annotated[Whole, Field(ge=1, le=1_000_000)]


def _expecting(advice: str) -> WrapValidator:
    """One message for a field with several forms, in place of one for each form."""

    def check(given: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(given)
        except ValidationError:
            raise ValueError(f"expected {advice}") from None

    return WrapValidator(check)


class TimeSpec(Part):
    """The span of the run. An end before the start runs backwards."""

    start: Instant = 0.0
    """The time of the initial state."""
    end: Instant
    """The time at which the run stops."""

    @property
    def rounding(self) -> float:
        """Times closer than this are the same time, written or computed in two ways."""
        return 1e-14 * max(abs(self.start), abs(self.end))


class OutputSpec(Part):
    """What a run stores."""

    snapshots: Annotated[
        _Count | tuple[Instant, ...], _expecting("a count from 2 to 1000000, or a list of times")
    ] = 11
    """A count, evenly spaced with both ends included, or times, to which both ends are added."""
    diagnostics: Annotated[
        _Count | Literal["every_step"], _expecting('a count from 1 to 1000000, or "every_step"')
    ] = 200
    """About how many samples of the diagnostics to take, or "every_step"."""

    def problem_with(self, time: TimeSpec) -> str | None:
        """What is wrong with the snapshots over this span."""
        low, high = sorted((time.start, time.end))
        if low == high:
            return None
        if isinstance(self.snapshots, int):
            if self.snapshots == 1:
                return "both ends are always stored, so the count must be at least 2"
            if (high - low) / self.snapshots < time.rounding:
                return "the snapshots are too close to tell apart; take fewer, or start nearer to 0"
            return None
        outside = [
            t for t in self.snapshots if not low - time.rounding <= t <= high + time.rounding
        ]
        if outside:
            return f"{outside[0]:g} is outside the run; keep the times from {low:g} to {high:g}"
        return None

    def snapshot_times(self, time: TimeSpec) -> list[float]:
        """The times to land on, in the order of the run."""
        if time.end == time.start:
            return [time.start]
        if isinstance(self.snapshots, int):
            return [float(t) for t in np.linspace(time.start, time.end, self.snapshots)]
        times = [time.start]
        for t in sorted(self.snapshots, reverse=time.end < time.start):
            if min(abs(t - times[-1]), abs(t - time.end)) > time.rounding:
                times.append(t)
        return [*times, time.end]
