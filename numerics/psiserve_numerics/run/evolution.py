"""The main phase: steps from snapshot to snapshot, and hands what it sees to a recorder."""

import math
import time
from typing import Any, Protocol

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.initial.state import initial_field, start_of
from psiserve_numerics.methods.control import NoStepError
from psiserve_numerics.methods.integration import StartAgain
from psiserve_numerics.observe.monitor import Monitor
from psiserve_numerics.observe.watch import Watch
from psiserve_numerics.report import Sample
from psiserve_numerics.run.pace import Forecast, Pace
from psiserve_numerics.run.phase import Findings, Phase
from psiserve_numerics.run.start import start
from psiserve_numerics.spec.method import IntegratingFactor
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
    # The size of each fault of the grid or the box when its warning was last worded.
    _worded: dict[str, float]

    def __init__(
        self, findings: Findings, saved: EvolutionState | None, recorder: Recorder
    ) -> None:
        """With a `saved` state, the `recorder` must hold what it held then."""
        self._findings = findings
        self._spec, self._problem = spec, problem = findings.spec, findings.problem
        self._recorder = recorder
        self._times = spec.output.snapshot_times(spec.time)
        self._solve_seconds, self._has_alerted = 0.0, False
        self._stored = self._samples_due = 0
        # The first field is made once; only a restart makes it again.
        at_hand = [initial_field(spec, problem)]
        if saved is None:
            self._record_start(at_hand[0])
        self._integration = start(
            spec.method,
            problem,
            lambda: at_hand.pop() if at_hand else initial_field(spec, problem),
        )
        if saved is None:
            self._sample_start()
        else:
            self._begin_watch(self._integration.sample())
            self._integration.restore(saved.integration)
            self._begin_pace()
            if saved.watch:
                self._watch.restore(saved.watch)
                self._worded = dict.fromkeys(Watch.CODES, 0.0)
            else:
                self._watch.skip_to(self.t, self._integration.effort.evaluations)
            self._solve_seconds = saved.solve_seconds
            self._stored, self._samples_due = saved.snapshots_stored, saved.samples_due

    def state(self) -> EvolutionState:
        return EvolutionState(
            integration=self._integration.state(),
            solve_seconds=self._solve_seconds,
            snapshots_stored=self._stored,
            samples_due=self._samples_due,
            watch=self._watch.state(),
        )

    @property
    def t(self) -> float:
        return self._integration.t

    @property
    def fraction(self) -> float:
        first, last = self._times[0], self._times[-1]
        return (self.t - first) / (last - first) if last != first else 1.0

    @property
    def steps_tried(self) -> int:
        return self._integration.effort.steps_tried

    @property
    def _monitor(self) -> Monitor:
        assert self._findings.monitor is not None
        return self._findings.monitor

    def advance(self) -> None:
        if len(self._times) > 1:
            self._try_step()
        else:  # there is no step to take, and a resumed run has no sample at hand
            self._integration.sample()
        if self._stored == len(self._times):
            self._monitor.conclude(self._integration.effort)
            self._warn_of_grid_and_box(0)
            if not self._pace.was_long:
                self._monitor.reword("stiff", None)
            self._findings.final, self.done = self._integration.sampled_field(), True

    def _try_step(self) -> None:
        """And record what falls due."""
        integration, target = self._integration, self._times[self._stored]
        began = time.perf_counter()
        try:
            moved = integration.advance(target)
        except StartAgain:
            self._recorder.reset()
            self._record_start(initial_field(self._spec, self._problem))
            self._sample_start()
            return
        except NoStepError:
            self._pace.require_digits()
            raise
        finally:
            self._solve_seconds += time.perf_counter() - began
        if self._pace.note_step() and not getattr(self._spec.method, "step", None):
            self._warn_of_stiffness()
        if not moved:
            return
        wanted = self._spec.output.diagnostics
        due = self._samples_due + 1
        if wanted != "every_step":
            # Rounded up by a hair, so that a step meant to end on a sample's time reaches it.
            due = math.floor(self.fraction * wanted * (1 + 1e-12))
        t, watch = integration.t, self._watch
        if due == self._samples_due and t != target:
            if watch.may_want_sample(t) and watch.wants_sample(t, integration.effort.evaluations):
                self._show_watch(integration.sample())
            return
        sample = integration.sample()
        self._monitor.inspect(sample)
        self._show_watch(sample)
        if t == target:
            self._store_snapshot(integration.sampled_field())
        if due != self._samples_due or self._stored == len(self._times):
            self._samples_due = due
            self._recorder.add_sample(sample)

    def _show_watch(self, sample: Sample) -> None:
        integration = self._integration
        if math.isfinite(sample.mass):
            self._watch.see(sample, integration.sampled_field(), integration.effort.evaluations)
            if abs(self.fraction - self._warned_at) * _REVIEWS >= 1:
                self._warn_of_grid_and_box(_REWORDING)

    def _warn_of_grid_and_box(self, growth: float) -> None:
        """Advice takes work, so a warning is worded anew only if its fault has grown so much."""
        self._warned_at = self.fraction
        sizes = self._watch.sizes(self._integration.effort.error_estimate or 0.0)
        for code in self._worded.keys() - sizes:
            self._monitor.reword(code, None)
            del self._worded[code]
        for code, size in sizes.items():
            if size > growth * self._worded.get(code, 0):
                self._monitor.reword(code, self._watch.message(code))
                self._worded[code] = size

    def _warn_of_stiffness(self) -> None:
        message = self._pace.stiffness()
        if message and not self._has_alerted:
            self._has_alerted = True
            self._findings.alert(message)
        self._monitor.reword("stiff", message)

    def forecast(self, steps: float, seconds: float) -> Forecast | None:
        return self._pace.forecast(steps, seconds)

    def figures(self) -> dict[str, Any]:
        effort = self._integration.effort
        return {
            "method": self._spec.method.name,
            "steps": effort.steps,
            "rejected_steps": effort.rejected_steps,
            "evaluations": effort.evaluations,
            "mean_step": abs(self.t - self._times[0]) / effort.steps if effort.steps else None,
            "solve_seconds": self._solve_seconds,
            "mass_error": self._monitor.mass_error,
            "energy_error": self._monitor.energy_error,
            "error_estimate": effort.error_estimate,
            "grid_error_estimate": self._watch.grid_error,
            "choices": effort.choices and effort.choices.model_dump(),
        }

    def _record_start(self, psi: Complex) -> None:
        self._stored = self._samples_due = 0
        self._store_snapshot(psi)

    def _sample_start(self) -> None:
        first = self._integration.sample()
        self._findings.monitor = Monitor(self._spec, first)
        self._begin_watch(first)
        self._warn_of_grid_and_box(0)
        self._begin_pace()
        self._recorder.add_sample(first)

    def _begin_pace(self) -> None:
        is_explicit = isinstance(self._spec.method, IntegratingFactor)
        self._pace = Pace(self._problem, self._integration, is_explicit)

    def _begin_watch(self, first: Sample) -> None:
        spec, problem, psi = self._spec, self._problem, self._integration.sampled_field()
        self._watch = Watch(spec, problem.scope, start_of(spec, problem), psi, first)
        self._worded = {}
        self._warned_at = 0.0

    def _store_snapshot(self, psi: Complex) -> None:
        self._recorder.add_snapshot(self._times[self._stored], psi.reshape(self._spec.grid.points))
        self._stored += 1
