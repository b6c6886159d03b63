"""The run loop: steps from snapshot to snapshot, and hands what it sees to a recorder."""

import math
import time
from typing import Protocol

from psiserve_numerics.arrays import Complex
from psiserve_numerics.diagnostics import Probe
from psiserve_numerics.equation.hamiltonian import Hamiltonian
from psiserve_numerics.fourier import Blocked, Fourier
from psiserve_numerics.initial.state import aliased_axis, initial_field
from psiserve_numerics.methods.named import start_method
from psiserve_numerics.monitor import Monitor
from psiserve_numerics.report import Notice, Progress, Sample, Summary
from psiserve_numerics.spec.model import Spec, scope_of


class Recorder(Protocol):
    def add_snapshot(self, t: float, psi: Complex) -> None:
        """`psi` is valid only during the call."""

    def add_sample(self, sample: Sample) -> None: ...


class Run:
    """A simulation in progress. Its driver calls `advance` until `done`, and may stop any time."""

    def __init__(self, spec: Spec, recorder: Recorder, threads: int) -> None:
        self._spec = spec
        self._recorder = recorder
        self._times = spec.output.snapshot_times(spec.time)
        self._stored = 0
        self._samples_due = 0
        self._solve_seconds = 0.0

        grid, scope, start = spec.grid.build(), scope_of(spec), spec.time.start
        psi = initial_field(spec.initial, scope, grid)
        aliased = aliased_axis(spec.initial, scope, grid, psi)
        self._fourier = fourier = Fourier(grid, threads)
        self._hamiltonian = Hamiltonian(spec.equation, scope, fourier)
        self._control = start_method(spec.method, self._hamiltonian, psi, start, spec.time.end)
        self._store_snapshot(psi)
        fourier.real_to_mixed(psi, fourier.scratch)
        self._probe = Probe(self._hamiltonian, Blocked(psi, fourier.slabs))
        first = self._probe.measure(fourier.scratch, start, 0.0)
        self._monitor = Monitor(
            first, conserves_energy=not self._hamiltonian.depends_on_time, is_isolated=False
        )
        self._monitor.inspect(first)
        if aliased:
            self._monitor.warn(
                "under_resolved",
                f"At the start, the initial field changes along {aliased} faster than the grid "
                "can show, so another field is being evolved. Raise grid.points, or lower the "
                "velocity to well below π·points/length.",
            )
        recorder.add_sample(first)
        self._began = time.perf_counter()

    @property
    def done(self) -> bool:
        return self._stored == len(self._times)

    @property
    def warnings(self) -> list[Notice]:
        return self._monitor.warnings

    def advance(self) -> None:
        """Try one step, and record what falls due."""
        control, target = self._control, self._times[self._stored]
        began = time.perf_counter()
        moved = control.advance(target)
        self._solve_seconds += time.perf_counter() - began
        if not moved:
            return
        wanted = self._spec.output.diagnostics
        due = control.steps if wanted == "every_step" else math.floor(self._fraction() * wanted)
        if due == self._samples_due and control.t != target:
            return
        control.stepper.read(self._fourier.scratch)
        sample = self._probe.measure(self._fourier.scratch, control.t, control.last_step)
        self._monitor.inspect(sample)
        if control.t == target:
            self._store_snapshot(self._probe.psi.array)
        if due != self._samples_due or self.done:
            self._samples_due = due
            self._recorder.add_sample(sample)

    def progress(self) -> Progress:
        fraction = self._fraction()
        elapsed = time.perf_counter() - self._began
        return Progress(
            fraction=min(fraction, 1.0),
            t=self._control.t,
            steps=self._control.steps,
            eta_seconds=max(elapsed * (1 / fraction - 1), 0.0) if fraction else None,
        )

    def summary(self) -> Summary:
        control = self._control
        return Summary(
            method=self._spec.method.name,
            steps=control.steps,
            rejected_steps=control.rejected_steps,
            evaluations=self._hamiltonian.evaluations,
            mean_step=abs(control.t - self._times[0]) / control.steps if control.steps else None,
            solve_seconds=self._solve_seconds,
            mass_error=self._monitor.mass_error,
            energy_error=self._monitor.energy_error,
        )

    def _fraction(self) -> float:
        """Rounded up by a hair, so that a step meant to end on a sample's time reaches it."""
        start, end = self._times[0], self._times[-1]
        return (self._control.t - start) / (end - start) * (1 + 1e-12) if end != start else 1.0

    def _store_snapshot(self, psi: Complex) -> None:
        self._recorder.add_snapshot(self._times[self._stored], psi.reshape(self._spec.grid.points))
        self._stored += 1
