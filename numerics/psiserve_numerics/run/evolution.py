"""The main integration: steps from snapshot to snapshot, and hands what it sees to a recorder."""

import math
import time
from typing import Protocol

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.initial.state import distortion, initial_field
from psiserve_numerics.methods.integration import StartAgain
from psiserve_numerics.observe.monitor import Monitor
from psiserve_numerics.report import Sample, Summary
from psiserve_numerics.resumable import Resumable, State
from psiserve_numerics.run.start import start
from psiserve_numerics.spec import Spec
from psiserve_numerics.stage.problem import Problem


class Recorder(Protocol):
    def add_snapshot(self, t: float, psi: Complex) -> None:
        """`psi` is valid only during the call."""

    def add_sample(self, sample: Sample) -> None: ...

    def reset(self) -> None:
        """Withdraw all that was recorded: the run is starting again."""


class Evolution(Resumable):
    _kept = ("integration", "_solve_seconds", "_stored", "_samples_due")

    def __init__(
        self, spec: Spec, problem: Problem, recorder: Recorder, saved: State | None
    ) -> None:
        """With a `saved` state, the `recorder` must hold what it held then."""
        self._spec = spec
        self._recorder = recorder
        self._times = spec.output.snapshot_times(spec.time)
        self._problem = problem
        self._solve_seconds = 0.0
        self._stored = self._samples_due = 0
        # The first field is made once; only a restart makes it again.
        at_hand = [initial_field(spec, problem)]
        self._distortion = distortion(spec, problem, at_hand[0])
        if saved is None:
            self._record_start(at_hand[0])
        self.integration = start(
            spec.method,
            problem,
            lambda: at_hand.pop() if at_hand else initial_field(spec, problem),
        )
        if saved is None:
            self._sample_start()
        else:
            self.restore(saved)
            self.monitor = Monitor.restored(spec, saved["monitor"])

    def state(self) -> State:
        return {**super().state(), "monitor": self.monitor.state()}

    @property
    def done(self) -> bool:
        return self._stored == len(self._times)

    @property
    def fraction(self) -> float:
        first, last = self._times[0], self._times[-1]
        return (self.integration.t - first) / (last - first) if last != first else 1.0

    def advance(self) -> None:
        """Try one step, and record what falls due."""
        integration, target = self.integration, self._times[self._stored]
        began = time.perf_counter()
        try:
            moved = integration.advance(target)
        except StartAgain:
            self._recorder.reset()
            self._record_start(initial_field(self._spec, self._problem))
            self._sample_start()
            return
        finally:
            self._solve_seconds += time.perf_counter() - began
        if not moved:
            return
        wanted = self._spec.output.diagnostics
        due = self._samples_due + 1
        if wanted != "every_step":
            # Rounded up by a hair, so that a step meant to end on a sample's time reaches it.
            due = math.floor(self.fraction * wanted * (1 + 1e-12))
        if due == self._samples_due and integration.t != target:
            return
        sample = integration.sample()
        self.monitor.inspect(sample)
        if integration.t == target:
            self._store_snapshot(integration.sampled_field())
        if due != self._samples_due or self.done:
            self._samples_due = due
            self._recorder.add_sample(sample)
        if self.done:
            self.monitor.conclude(integration.effort)

    def final_field(self) -> Complex:
        if len(self._times) == 1:  # no step was taken, so a resumed run has no sample at hand
            self.integration.sample()
        return self.integration.sampled_field()

    def summary(self) -> Summary:
        effort = self.integration.effort
        span = abs(self.integration.t - self._times[0])
        return Summary(
            method=self._spec.method.name,
            steps=effort.steps,
            rejected_steps=effort.rejected_steps,
            evaluations=effort.evaluations,
            mean_step=span / effort.steps if effort.steps else None,
            solve_seconds=self._solve_seconds,
            mass_error=self.monitor.mass_error,
            energy_error=self.monitor.energy_error,
            error_estimate=effort.error_estimate,
            choices=effort.choices,
        )

    def _record_start(self, psi: Complex) -> None:
        self._stored = self._samples_due = 0
        self._store_snapshot(psi)

    def _sample_start(self) -> None:
        first = self.integration.sample()
        self.monitor = Monitor(self._spec, first, self._distortion)
        self._recorder.add_sample(first)

    def _store_snapshot(self, psi: Complex) -> None:
        self._recorder.add_snapshot(self._times[self._stored], psi.reshape(self._spec.grid.points))
        self._stored += 1
