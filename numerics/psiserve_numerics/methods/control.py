"""Step control: which steps a stepper takes on its way to the next snapshot."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

from psiserve_numerics.equation.events import UNSEEN_SHARE, Events
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.formula.timeline import Timeline
from psiserve_numerics.formula.variation import MOST_SCALES
from psiserve_numerics.methods.interfaces import EmbeddedStepper, Holder, Stepper
from psiserve_numerics.observe.diagnostics import Sampler
from psiserve_numerics.report import Effort, Sample
from psiserve_numerics.state import ErrorsSpent, IntegrationState

_SAFETY = 0.9
MOST_GROWTH = 3.0
_MOST_SHRINKAGE = 0.1
# As a share of the span. Steps grow threefold at most, so this costs a handful of them.
_FIRST_STEP = 1e-3


def count_steps(interval: float, longest: float) -> int:
    """The fewest equal steps within `longest`, allowing for rounding: 1/0.1 is 10 steps."""
    return max(1, math.ceil(abs(interval) / longest * (1 - 1e-9)))


class NoStepError(SimulationError):
    """The step has shrunk to the clock's rounding."""


def require_progress(step: float, t: float, target: float) -> None:
    if step < 4 * math.ulp(max(abs(t), abs(target))):
        raise NoStepError(
            "diverged",
            f"At t = {t:.6g} no step is short enough to meet the tolerance. Check that the "
            "equation stays finite there, or raise method.tolerance.",
        )


def step_factor(error: float, tolerance: float, power: int) -> float:
    """By how much to change a step whose error, falling as its `power`, was `error`."""
    if not error < math.inf:
        return _MOST_SHRINKAGE
    ideal = _SAFETY * (tolerance / max(error, 1e-300)) ** (1 / power)
    return min(max(ideal, _MOST_SHRINKAGE), MOST_GROWTH)


class NamedIntegration(ABC):
    """A stepper on the spec's own grid, with a clock and counts. Subclasses choose the steps."""

    def __init__(self, name: str, stepper: Holder, scope: Scope) -> None:
        self.name, self.stepper, self.scope = name, stepper, scope
        self._hamiltonian, self.fourier = stepper.hamiltonian, stepper.hamiltonian.fourier
        self.t, self.last_step, self.steps, self.rejected_steps = scope.start, 0.0, 0, 0
        self.loosest_tolerance, self.doubtful_from = 0.0, math.inf

    @abstractmethod
    def advance(self, target: float) -> bool: ...

    @abstractmethod
    def memory(self) -> dict[str, Any]: ...

    @property
    def effort(self) -> Effort:
        counts = self.steps, self.rejected_steps, self._hamiltonian.evaluations
        return Effort(*counts, doubtful_from=self.doubtful_from)

    def state(self) -> IntegrationState:
        return IntegrationState(
            t=self.t,
            last_step=self.last_step,
            field=self.stepper.state(),
            errors=ErrorsSpent(step_tolerance=self.loosest_tolerance),
            steps={self.name: self.steps},
            rejected_steps=self.rejected_steps,
            evaluations=self._hamiltonian.evaluations,
            memory=self.memory(),
        )

    def restore(self, state: IntegrationState) -> None:
        self.stepper.restore(state.field, state.t)
        self.t, self.last_step = state.t, state.last_step
        self.steps, self.rejected_steps = sum(state.steps.values()), state.rejected_steps
        self.loosest_tolerance = max(self.loosest_tolerance, state.errors.step_tolerance)
        self._hamiltonian.evaluations = state.evaluations

    def sample(self) -> Sample:
        self.stepper.read(self.fourier.scratch, self.t)
        return self._sampler.measure(self.t, self.last_step, self._hamiltonian.energies)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.fourier, self.scope)


class FixedSteps(NamedIntegration):
    def __init__(self, name: str, stepper: Stepper, scope: Scope, longest: float) -> None:
        super().__init__(name, stepper, scope)
        self._stepper, self._longest = stepper, longest
        self._remaining = 0

    def advance(self, target: float) -> bool:
        if self._remaining == 0:
            self._remaining = count_steps(target - self.t, self._longest)
            self.last_step = (target - self.t) / self._remaining
        self._stepper.step(self.t, self.last_step)
        self.steps += 1
        self._remaining -= 1
        self.t = target - self._remaining * self.last_step
        return True

    def memory(self) -> dict[str, Any]:
        return {"remaining": self._remaining}

    def restore(self, state: IntegrationState) -> None:
        """Without a memory, what is left of the interval is cut into the same steps again."""
        super().restore(state)
        self._remaining = state.memory.get("remaining", 0)


class AdaptiveSteps(NamedIntegration):
    """Keeps each step's estimated error within the tolerance."""

    def __init__(self, name: str, stepper: EmbeddedStepper, scope: Scope, tolerance: float) -> None:
        super().__init__(name, stepper, scope)
        self._embedded, self._tolerance = stepper, tolerance
        equation, scales = stepper.hamiltonian.equation, MOST_SCALES
        in_drift = *equation.plan.drift.values(), *equation.plan.decay
        if any("t" in each.variables for each in in_drift):
            # No estimate sees the error of Gauss's rule in the drift, which is of order 16.
            scales = 2 * tolerance ** (1 / 16)
        self._timeline = Timeline(equation.applied, scope, tolerance, scales=scales)
        self._events, self.doubtful_from = Events(equation), self._timeline.doubtful_from
        self.proposal = _FIRST_STEP * abs(scope.end - scope.start)
        # Error per unit of time that rounding makes anyway; the tolerance gives way to it.
        self.noise_rate = 0.0
        self.loosest_tolerance = tolerance

    def advance(self, target: float) -> bool:
        count = count_steps(target - self.t, self.proposal)
        arrival = target if count == 1 else self.t + (target - self.t) / count
        arrival = self._timeline.clear_until(self.t, arrival)
        with self._hamiltonian.between(*self._timeline.between_switches(self.t, arrival)):
            # The slope that the stepper holds is that of the other side.
            if self._timeline.is_switch(self.t):
                self._embedded.read(field := self.fourier.scratch, self.t)
                self._embedded.load(field, self.t)
            return self._try_step(arrival, target)

    def _try_step(self, arrival: float, target: float) -> bool:
        proposal, h = self.proposal, arrival - self.t
        error = self._embedded.attempt(self.t, h)
        tolerance = max(self._tolerance, self.noise_rate * abs(h))
        self.proposal = abs(h) * step_factor(error, tolerance, self._embedded.error_power)
        if not error <= tolerance:
            self.rejected_steps += 1
            require_progress(self.proposal, self.t, target)
            return False
        if not self._accept(arrival):
            self.rejected_steps, self.proposal = self.rejected_steps + 1, abs(h) / 2
            return False
        self.loosest_tolerance = max(self.loosest_tolerance, tolerance)
        if self.proposal > 2 * abs(h):
            # A step cut short by a snapshot or a jump says little about the next one.
            self.proposal = max(self.proposal, proposal)
        self.t, self.last_step = arrival, h
        self.steps += 1
        return True

    def _accept(self, arrival: float) -> bool:
        """Take the step that was attempted, unless it turns out to pass over an event."""
        stepper, fourier = self._embedded, self.fourier
        if not self._events.sharp:
            stepper.accept()
            return True
        stepper.read(before := fourier.hybrid_field(), self.t)
        stepper.accept()
        stepper.read(after := fourier.hybrid_field(), arrival)
        fields = fourier.in_space(before).copy(), fourier.in_space(after)
        unseen = self._events.error_over(fourier.grid, (self.t, arrival), fields)
        if unseen > UNSEEN_SHARE * self._tolerance:
            stepper.load(before, self.t)
            return False
        return True

    def memory(self) -> dict[str, Any]:
        return {"proposal": self.proposal}

    def restore(self, state: IntegrationState) -> None:
        super().restore(state)
        self.proposal = state.memory.get("proposal", abs(state.last_step) or self.proposal)
