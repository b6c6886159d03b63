"""The main integration: steps from snapshot to snapshot, and hands what it sees to a recorder."""

import math
import time
from typing import Protocol

from psiserve_numerics.arrays import Complex
from psiserve_numerics.initial.state import aliased_axis, initial_field
from psiserve_numerics.methods.named import NamedIntegration
from psiserve_numerics.monitor import Monitor
from psiserve_numerics.problem import Integration, Problem
from psiserve_numerics.report import Sample, Summary
from psiserve_numerics.spec import Spec


class Recorder(Protocol):
    def add_snapshot(self, t: float, psi: Complex) -> None:
        """`psi` is valid only during the call."""

    def add_sample(self, sample: Sample) -> None: ...


class Evolution:
    def __init__(self, spec: Spec, problem: Problem, recorder: Recorder) -> None:
        self._spec = spec
        self._recorder = recorder
        self._times = spec.output.snapshot_times(spec.time)
        self._stored = 0
        self._samples_due = 0
        self._solve_seconds = 0.0

        psi = initial_field(spec, problem.grid)
        aliased = aliased_axis(spec, problem.grid, psi)
        self._store_snapshot(psi)
        self.integration: Integration = NamedIntegration(spec.method, problem, psi)
        del psi
        first = self.integration.sample()
        self.monitor = Monitor(spec, first, aliased)
        recorder.add_sample(first)

    @property
    def done(self) -> bool:
        return self._stored == len(self._times)

    @property
    def fraction(self) -> float:
        start, end = self._times[0], self._times[-1]
        return (self.integration.t - start) / (end - start) if end != start else 1.0

    def advance(self) -> None:
        """Try one step, and record what falls due."""
        integration, target = self.integration, self._times[self._stored]
        began = time.perf_counter()
        moved = integration.advance(target)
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
        )

    def _store_snapshot(self, psi: Complex) -> None:
        self._recorder.add_snapshot(self._times[self._stored], psi.reshape(self._spec.grid.points))
        self._stored += 1
