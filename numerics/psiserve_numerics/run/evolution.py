"""The main phase: steps from snapshot to snapshot, and hands what it sees to a recorder."""

import math
import time
from typing import Any, Protocol

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.initial.state import distortion, initial_field
from psiserve_numerics.methods.integration import StartAgain
from psiserve_numerics.observe.monitor import Monitor
from psiserve_numerics.report import Sample
from psiserve_numerics.run.phase import Findings, Phase
from psiserve_numerics.run.start import start
from psiserve_numerics.state import EvolutionState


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
        self._times = spec.output.snapshot_times(spec.time)
        self._solve_seconds = 0.0
        self._stored = self._samples_due = 0
        # The first field is made once; only a restart makes it again.
        at_hand = [initial_field(spec, problem)]
        self._distortion = distortion(spec, problem, at_hand[0])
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
            self._integration.restore(saved.integration)
            self._solve_seconds = saved.solve_seconds
            self._stored, self._samples_due = saved.snapshots_stored, saved.samples_due

    def state(self) -> EvolutionState:
        return EvolutionState(
            integration=self._integration.state(),
            solve_seconds=self._solve_seconds,
            snapshots_stored=self._stored,
            samples_due=self._samples_due,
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
        self._monitor.inspect(sample)
        if integration.t == target:
            self._store_snapshot(integration.sampled_field())
        if due != self._samples_due or self._stored == len(self._times):
            self._samples_due = due
            self._recorder.add_sample(sample)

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
            "choices": effort.choices and effort.choices.model_dump(),
        }

    def _record_start(self, psi: Complex) -> None:
        self._stored = self._samples_due = 0
        self._store_snapshot(psi)

    def _sample_start(self) -> None:
        first = self._integration.sample()
        self._findings.monitor = Monitor(self._spec, first, self._distortion)
        self._recorder.add_sample(first)

    def _store_snapshot(self, psi: Complex) -> None:
        self._recorder.add_snapshot(self._times[self._stored], psi.reshape(self._spec.grid.points))
        self._stored += 1
