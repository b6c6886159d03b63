"""The main phase: steps from snapshot to snapshot, and hands what it sees to a recorder."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.initial.state import initial_field, stand_in, start_of
from psiserve_numerics.measure.meter import Meter
from psiserve_numerics.methods.control import NoStepError
from psiserve_numerics.methods.interfaces import StartAgain
from psiserve_numerics.observe.growth import growth_advice, require_bounded
from psiserve_numerics.observe.monitor import Monitor
from psiserve_numerics.observe.observation import Observation, Start
from psiserve_numerics.observe.watch import Watch
from psiserve_numerics.observe.waves import FreeWaves
from psiserve_numerics.report import Sample
from psiserve_numerics.run.pace import Pace
from psiserve_numerics.run.phase import Findings, Phase, start
from psiserve_numerics.run.schedule import Schedule
from psiserve_numerics.spec.method import IntegratingFactor
from psiserve_numerics.spec.model import dimensions_of, measures_of, method_of
from psiserve_numerics.state import EvolutionState

# While a run goes on, its warnings are reviewed so often, and follow a growth by this factor.
_REVIEWS, _REWORDING = 20, 10


class Recorder(Protocol):
    def add_snapshot(self, t: float, psi: Complex) -> None:
        """`psi` is valid only during the call."""

    def add_sample(self, sample: Sample) -> None: ...

    def reset(self) -> None:
        """Withdraw all that was recorded: the run is starting again."""


class Evolution(Phase):
    def __init__(
        self, findings: Findings, saved: EvolutionState | None, recorder: Recorder
    ) -> None:
        """With a `saved` state, the `recorder` must hold what it held then."""
        self._findings = findings
        self._spec, self._problem = spec, problem = findings.spec, findings.problem
        self._recorder = recorder
        self._schedule = Schedule(spec.output, spec.time, saved)
        self._solve_seconds, self._has_alerted = saved.solve_seconds if saved else 0.0, False
        self._growth = growth_advice(problem.equation)
        self._waves = FreeWaves(problem.equation, problem.grid)
        self._last: Sample | None = None
        initial = partial(initial_field, spec, problem)
        # The first field is made once; only a restart makes it again.
        at_hand = [initial()]
        if saved is None:
            self._store_snapshot(spec.time.start, at_hand[0])
        method = method_of(spec)
        self._integration = start(method, problem, lambda: at_hand.pop() if at_hand else initial())
        is_explicit = isinstance(method, IntegratingFactor)
        self._new_pace = partial(Pace, problem, self._integration, self._waves, is_explicit)
        # As it was at the last sample.
        self._psi = self._integration.fourier.real_scratch
        self._meter = Meter(measures_of(spec), problem, self._integration.fourier, initial)
        if saved is None:
            self._sample_start()
        else:
            assert findings.monitor is not None
            self._monitor: Monitor = findings.monitor
            self._begin_watch(self._integration.sample())
            self._integration.restore(saved.integration)
            self.pace = self._new_pace()
            if saved.watch:
                self._watch.restore(saved.watch)
            else:
                self._watch.skip_to(self.t, self._integration.effort.evaluations)

    def state(self) -> EvolutionState:
        return EvolutionState(
            integration=self._integration.state(),
            solve_seconds=self._solve_seconds,
            snapshots_stored=self._schedule.snapshots_stored,
            samples_due=self._schedule.samples_due,
            samples_taken=self._schedule.samples_taken,
            watch=self._watch.state,
        )

    @property
    def t(self) -> float:
        return self._integration.t

    @property
    def fraction(self) -> float:
        first, last = self._spec.time.start, self._spec.time.end
        return (self.t - first) / (last - first) if last != first else 1.0

    @property
    def steps_tried(self) -> int:
        return self._integration.effort.steps_tried

    def advance(self) -> None:
        if self._schedule.is_over:  # there is no step to take, and a resumed run has no sample
            self._last = replace(self._integration.sample(), measures=self._meter.measure(self.t))
        else:
            try:
                self._try_step()
            except SimulationError as error:
                if error.code != "diverged" or not self._growth or self._growth in error.message:
                    raise
                cause = f"The field may have grown without bound. {self._growth}"
                raise SimulationError("diverged", f"{error.message} {cause}") from None
        if self._schedule.is_over:
            self._monitor.conclude(self._integration.effort)
            self._monitor.reword("few_samples", self._schedule.shortfall())
            self._warn_of_grid_and_box(0)
            if not self.pace.was_long:
                self._monitor.reword("stiff", None)
            self._findings.final, self.done = self._psi, True

    def _observed(self, sample: Sample) -> Observation:
        """The last sample, with its field."""
        return Observation(self._problem.grid, self._waves, sample.sample_time, self._psi, sample)

    def _try_step(self) -> None:
        """And record what falls due."""
        integration, schedule = self._integration, self._schedule
        began = time.perf_counter()
        try:
            moved = integration.advance(schedule.target)
        except StartAgain:
            self._recorder.reset()
            self._schedule = Schedule(self._spec.output, self._spec.time, None)
            self._store_snapshot(self._spec.time.start, initial_field(self._spec, self._problem))
            self._sample_start()
            return
        except NoStepError:
            self.pace.require_digits()
            raise
        finally:
            self._solve_seconds += time.perf_counter() - began
        if self.pace.note_step() and not getattr(self._spec.method, "step", None):
            if self._growth:
                require_bounded(self._problem.equation, self._observed(integration.sample()))
            self._warn_of_stiffness()
        if not moved:
            return
        t, watch = integration.t, self._watch
        sample_time, is_snapshot = schedule.take_sample(t), schedule.take_snapshot(t)
        if sample_time is None and not is_snapshot:
            if watch.may_want_sample(t) and watch.wants_sample(t, integration.effort.evaluations):
                self._show_watch(integration.sample())
            return
        sample = integration.sample()
        if self._growth:
            require_bounded(self._problem.equation, self._observed(sample))
        self._monitor.inspect(sample)
        # Dense samples would make watching cost more than the steps.
        if is_snapshot or watch.is_behind(t):
            self._show_watch(sample)
        if is_snapshot:
            self._store_snapshot(t, self._psi)
        if sample_time is not None:
            self._store_sample(sample, sample_time)

    def _show_watch(self, sample: Sample) -> None:
        if math.isfinite(sample.mass):
            self._watch.see(sample, self._psi, self._integration.effort.evaluations)
            if abs(self.fraction - self._warned_at) * _REVIEWS >= 1:
                self._warn_of_grid_and_box(_REWORDING)

    def _warn_of_grid_and_box(self, growth: float) -> None:
        self._warned_at = self.fraction
        self._watch.warn(self._monitor, self._integration.effort.error_estimate or 0.0, growth)

    def _warn_of_stiffness(self) -> None:
        message = self.pace.stiffness()
        if message and not self._has_alerted:
            self._has_alerted = True
            self._findings.alert(message)
        self._monitor.reword("stiff", message)

    def figures(self) -> dict[str, Any]:
        effort, span = self._integration.effort, abs(self.t - self._spec.time.start)
        return {
            "method": self._spec.method.name,
            "steps": effort.steps,
            "rejected_steps": effort.rejected_steps,
            "evaluations": effort.evaluations,
            "mean_step": span / effort.steps if effort.steps else None,
            "solve_seconds": self._solve_seconds,
            "mass_error": self._monitor.state.mass_error,
            "energy_error": self._monitor.state.energy_error,
            "error_estimate": effort.error_estimate,
            "grid_error_estimate": self._watch.grid_error,
            "choices": effort.choices and effort.choices.model_dump(),
            "final": self._last.outcome() if self._last and self.done else None,
        }

    def _sample_start(self) -> None:
        first = self._integration.sample()
        self._monitor = self._findings.monitor = Monitor(self._spec, self._problem.equation, first)
        self._begin_watch(first)
        self._warn_of_grid_and_box(0)
        self.pace = self._new_pace()
        self._store_sample(first, first.sample_time)

    def _begin_watch(self, first: Sample) -> None:
        spec, problem = self._spec, self._problem
        seen = self._observed(first if first.mass else stand_in(problem, self._integration.fourier))
        origin = start_of(spec, problem, seen) if first.mass else Start()
        self._watch = Watch(spec, problem.equation, origin, seen)
        if not first.mass:
            self._integration.sample()  # for the measures, which read the field that it leaves
        self._warned_at = 0.0

    def _store_snapshot(self, t: float, psi: Complex) -> None:
        self._recorder.add_snapshot(t, psi.reshape(*dimensions_of(self._spec).values()))

    def _store_sample(self, sample: Sample, t: float) -> None:
        self._last = replace(sample, sample_time=t, measures=self._meter.measure(t))
        self._recorder.add_sample(self._last)
        self._schedule.samples_taken += 1
