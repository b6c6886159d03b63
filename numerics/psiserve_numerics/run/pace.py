"""Tells from the recent pace what a run has ahead of it."""

import math
import time
from collections import deque
from typing import NamedTuple

from psiserve_numerics.equation.equation import LEAST_DENSITY
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.methods.interfaces import Integration
from psiserve_numerics.observe.observation import Observation
from psiserve_numerics.observe.stiffness import ALL_DIGITS, UNITS, Extreme, describe, extremes
from psiserve_numerics.observe.waves import FreeWaves
from psiserve_numerics.stage.hamiltonian import Problem

# A run that is heading for this many steps is told of a term that forces them; for this many, of
# any cause.
_LONG, _HOPELESS = 1e5, 1e8
# A term forces the step if it turns the phase by at least this much in one, while the fastest wave
# of the grid turns by under a radian.
_FORCING = 0.01
# Less evidence than this foretells nothing, and a forecast must hold for as many calls again.
_LEAST_CALLS, _LEAST_SECONDS = 32, 1.0
# To be sure, a forecast must pass a limit by the root of how many times the stretch so far it
# covers, and by a factor within these.
_LEAST_MARGIN, _MOST_MARGIN = 3, 10
# A run whose steps have lengthened by this factor in its latter half may be leaving a hard passage.
_EASING = 1.5


class Forecast(NamedTuple):
    steps: float
    seconds: float
    passes_steps: bool
    # Sentences on why, and on what to do.
    cause: str


class _Mark(NamedTuple):
    t: float
    steps: int
    seconds: float


class Pace:
    """Of one pass. It takes a mark whenever the number of calls has doubled."""

    def __init__(
        self, problem: Problem, integration: Integration, waves: FreeWaves, is_explicit: bool
    ) -> None:
        self._problem, self._integration = problem, integration
        self._waves, self._is_explicit = waves, is_explicit
        self._calls, self._marks = 0, [self._now()]
        self._extremes: list[Extreme] | None = None
        self._kinetic = 0.0
        # When a limit first seemed sure to be passed, as a mark and in calls.
        self._suspected: tuple[_Mark, int] | None = None

    @property
    def was_long(self) -> bool:
        return self._integration.effort.steps_tried >= _LONG

    def note_step(self) -> bool:
        """Whether there is news."""
        self._calls += 1
        if self._calls & (self._calls - 1):
            return False
        self._marks.append(self._now())
        self._extremes = None
        return self._calls >= _LEAST_CALLS

    def stiffness(self) -> str | None:
        """The warning, if one is due."""
        now = self._marks[-1]
        ahead = self._ahead(self._marks[-2], now)[0]
        if not _LONG <= now.steps + ahead < math.inf:
            return None
        total = now.steps + ahead * self._lasting
        # Finding a jump in time takes very short steps too, but does not slow the pass as a whole.
        is_hopeless = total >= _HOPELESS and self._ahead(self._marks[0], now)[0] >= _LONG
        if total < _LONG or not (is_hopeless or self._culprit()):
            return None
        return f"At t = {now.t:.6g} the run was heading for {total:.1g} steps. {self._cause()}"

    def forecast(self, steps: float, seconds: float) -> Forecast | None:
        """If it will surely take more than so many further `steps` or `seconds`."""
        marks, now = self._marks, self._now()
        if self._calls < _LEAST_CALLS or now.seconds - marks[0].seconds < _LEAST_SECONDS:
            return None
        since, calls = self._suspected or (now, self._calls)
        if self._suspected and self._calls < calls + _LEAST_CALLS:
            return None
        stretches = [marks[0], marks[-2], *([since] if self._suspected else [])]
        forecast = self._beyond([self._ahead(then, now) for then in stretches], steps, seconds)
        was_suspected, self._suspected = self._suspected, (since, calls) if forecast else None
        return forecast if was_suspected else None

    def _beyond(
        self, paces: list[tuple[float, float]], steps: float, seconds: float
    ) -> Forecast | None:
        """Given what is left at the pace of the whole pass, and of ever later stretches."""
        more_steps, more_seconds = map(min, *paces)
        if more_steps == math.inf or paces[0][0] > _EASING * more_steps:
            return None
        t = self._integration.t
        times = abs((self._problem.scope.end - t) / (t - self._marks[0].t))
        margin = min(max(math.sqrt(times), _LEAST_MARGIN), _MOST_MARGIN)
        if more_steps < margin * steps and more_seconds < margin * seconds:
            return None
        more_steps, more_seconds = self._lasting * more_steps, self._lasting * more_seconds
        if more_steps < margin * steps and more_seconds < margin * seconds:
            return None
        return Forecast(more_steps, more_seconds, more_steps >= margin * steps, self._cause())

    def require_digits(self) -> None:
        """After no step could be found: fail, if that is because it would have taken too many."""
        sample, scope = self._integration.sample(), self._problem.scope
        self._kinetic = abs(sample.energies["kinetic_energy"]) / (sample.mass or 1)
        if ALL_DIGITS < self._kinetic * abs(scope.end - scope.start) < math.inf:
            message = f"At t = {sample.sample_time:.6g} the run would need over 1e15 steps. "
            raise SimulationError("too_many_steps", message + self._kinetic_cause())

    def _now(self) -> _Mark:
        return _Mark(self._integration.t, self._integration.effort.steps_tried, time.perf_counter())

    def _ahead(self, then: _Mark, now: _Mark) -> tuple[float, float]:
        """The steps and the seconds that are left, at the pace between two marks."""
        if now.t == then.t:
            return math.inf, math.inf
        times = (self._problem.scope.end - now.t) / (now.t - then.t)
        return times * (now.steps - then.steps), times * (now.seconds - then.seconds)

    def _examined(self) -> list[Extreme]:
        if self._extremes is None:
            problem, sample = self._problem, self._integration.sample()
            psi = self._integration.fourier.real_scratch
            if sample.max_density < LEAST_DENSITY:
                return []
            seen = Observation(problem.grid, self._waves, sample.sample_time, psi, sample)
            self._extremes = extremes(problem.equation, seen, self._is_explicit)
            self._kinetic = abs(sample.energies["kinetic_energy"]) / sample.mass
        return self._extremes

    @property
    def _lasting(self) -> float:
        """The share of the rest of the run for which every term stays as strong as it has been."""
        return min((each.lasting for each in self._examined()), default=1.0)

    def _culprit(self) -> Extreme | None:
        then, now = self._marks[-2:]
        step = abs(now.t - then.t) / max(now.steps - then.steps, 1)
        worst = max(self._examined(), key=lambda each: each.excess, default=None)
        fastest = self._waves.fastest
        is_forcing = worst and worst.excess > fastest and worst.excess * step > _FORCING
        return worst if is_forcing and fastest * step < 1 else None

    def _cause(self) -> str:
        if culprit := self._culprit():
            return describe(culprit, self._problem.grid, self._waves.fastest)
        return self._kinetic_cause()

    def _kinetic_cause(self) -> str:
        scope = self._problem.scope
        turns = self._kinetic * abs(scope.end - scope.start) / (2 * math.pi)
        if turns < _HOPELESS:
            return "No one term is the cause. End sooner, or ask for less accuracy or fewer points."
        return f"The kinetic energy alone turns the phase {turns:.1g} times over the run. {UNITS}"


class TimeLeft:
    """At the pace of the last few seconds, or of the last twentieth of a long run."""

    def __init__(self, seconds: float, fraction: float) -> None:
        self._marks = deque([(seconds, fraction)])

    def at(self, seconds: float, fraction: float) -> float | None:
        marks, window = self._marks, max(3.0, seconds / 20)
        if fraction < marks[-1][1]:  # the run has started again
            marks.clear()
        if not marks or seconds - marks[-1][0] > window / 20:
            marks.append((seconds, fraction))
        while len(marks) > 1 and seconds - marks[1][0] > window and marks[1][1] < fraction:
            marks.popleft()
        then, before = marks[0]
        gained = fraction - before
        return (seconds - then) * (1 - fraction) / gained if gained > 0 else None
