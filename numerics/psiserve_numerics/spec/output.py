"""The `time` and `output` parts of a spec."""

import re
from collections.abc import Callable, Collection, Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError, WrapValidator

from psiserve_numerics.errors import Location
from psiserve_numerics.field.arrays import Real
from psiserve_numerics.formula.measures import MeasureReader
from psiserve_numerics.formula.tokens import FormulaError
from psiserve_numerics.validation import Formula, Number, Section, Whole

Instant = Annotated[Number, Field(ge=-1e100, le=1e100)]
MOST_TIMES = 1_000_000
_Count = Annotated[Whole, Field(ge=1, le=MOST_TIMES)]
_Times = int | tuple[float, ...]
_MEASURE_NAME = re.compile("[A-Za-z][A-Za-z0-9_]{0,39}")
USUAL_SAMPLES = 200


def _expecting(advice: str) -> WrapValidator:
    """One message for a field with several forms, in place of one for each form."""

    def check(given: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(given)
        except ValidationError as error:
            causes = (each["msg"].partition('"8*pi"; ')[2] for each in error.errors())
            cause = next((f"; {each}" for each in causes if each), "")
            raise ValueError(f"expected {advice}{cause}") from None

    return WrapValidator(check)


_COUNT_OR_TIMES = _expecting("a count from 2 to 1000000, or a list of times")


class TimeSpec(Section):
    """The span of the run. An end before the start runs backwards."""

    start: Instant = 0.0
    """The time of the initial state."""
    end: Instant
    """The time at which the run stops."""

    @property
    def rounding(self) -> float:
        """Times closer than this are the same time, written or computed in two ways."""
        return 1e-14 * max(abs(self.start), abs(self.end))


class OutputSpec(Section):
    """What a run stores."""

    snapshots: Annotated[_Count | tuple[Instant, ...], _COUNT_OR_TIMES] = 11
    """A count, evenly spaced with both ends included, or times, to which both ends are added."""
    diagnostics: Annotated[
        _Count | Literal["every_step"], _expecting('a count from 1 to 1000000, or "every_step"')
    ] = USUAL_SAMPLES
    """About how many samples of the diagnostics to take, or "every_step"."""
    samples: Annotated[_Count | tuple[Instant, ...] | None, _COUNT_OR_TIMES] = None
    """Exact times for the diagnostics and the measures, given as for snapshots."""
    measure: dict[str, Formula] = Field(default_factory=dict, max_length=100)
    """Formulas to store at each sample, such as {"passed": "integral(density*(x > 0))"}."""

    def problems_over(self, time: TimeSpec) -> Iterator[tuple[Location, str]]:
        for name, given in (("snapshots", self.snapshots), ("samples", self.samples)):
            if given is not None and (problem := _problem_with(name, given, time)):
                yield (name,), problem

    def problems_in(
        self, reader: MeasureReader, taken: Collection[str]
    ) -> Iterator[tuple[Location, str]]:
        """With the measures. Names become folders, which on a Mac do not differ by case."""
        used = set(taken)
        for name, formula in self.measure.items():
            if not _MEASURE_NAME.fullmatch(name):
                rule = "a name is a letter, and then up to 39 letters, digits or _, all ASCII"
                yield ("measure", name), rule
            elif name.lower() in used:
                yield ("measure", name), f"a result has this name already; try 'my_{name}'"
            used.add(name.lower())
            try:
                reader.read(formula)
            except FormulaError as error:
                yield ("measure", name), str(error)

    def snapshot_times(self, time: TimeSpec) -> list[float]:
        """In the order of the run."""
        times: list[float] = _times(self.snapshots, time).tolist()
        return times

    def sample_times(self, time: TimeSpec) -> list[float] | None:
        return None if self.samples is None else _times(self.samples, time).tolist()

    def stops(self, time: TimeSpec) -> Real:
        """The times to land on. A sample that is a rounding error from a snapshot joins it."""
        snapshots = _times(self.snapshots, time)
        if self.samples is None or time.end == time.start:
            return snapshots
        rising, others = np.sort(snapshots), _times(self.samples, time)
        after = np.searchsorted(rising, others).clip(1, rising.size - 1)
        gaps = np.minimum(np.abs(others - rising[after - 1]), np.abs(rising[after] - others))
        stops = np.sort(np.concatenate([rising, others[gaps > time.rounding]]), kind="stable")
        return stops[:: -1 if time.end < time.start else 1]


def _problem_with(name: str, given: _Times, time: TimeSpec) -> str | None:
    low, high = sorted((time.start, time.end))
    if low == high:
        return None
    if isinstance(given, int):
        if given == 1:
            return "both ends are always stored, so the count must be at least 2"
        if (high - low) / given < time.rounding:
            return f"the {name} are too close to tell apart; take fewer, or start nearer to 0"
        return None
    outside = [t for t in given if not low - time.rounding <= t <= high + time.rounding]
    if outside:
        return f"{outside[0]:g} is outside the run; keep the times from {low:g} to {high:g}"
    return None


def _times(given: _Times, time: TimeSpec) -> Real:
    if time.end == time.start:
        return np.array([time.start])
    if isinstance(given, int):
        return np.linspace(time.start, time.end, given)
    times = [time.start]
    for t in sorted(given, reverse=time.end < time.start):
        if min(abs(t - times[-1]), abs(t - time.end)) > time.rounding:
            times.append(t)
    return np.array([*times, time.end])
