"""A whole run, as a list of phases: any search for its start, the evolution, and each check."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.initial.bound import BoundStates
from psiserve_numerics.observe.monitor import Monitor
from psiserve_numerics.report import Notice, Progress, Summary
from psiserve_numerics.run.checks import Check, SharedReference
from psiserve_numerics.run.cost import relative_costs
from psiserve_numerics.run.evolution import Evolution, Recorder
from psiserve_numerics.run.pace import Forecast, TimeLeft
from psiserve_numerics.run.phase import Findings, Phase
from psiserve_numerics.spec.model import Spec, scope_of
from psiserve_numerics.stage.hamiltonian import Problem
from psiserve_numerics.state import RunState


class Run:
    """Its driver calls `advance` until `done`, and may stop at any time."""

    def __init__(
        self,
        spec: Spec,
        recorder: Recorder,
        threads: int,
        shared: SharedReference | None = None,
        saved: RunState | None = None,
        fields: Mapping[str, Array] | None = None,
        notices: Sequence[Notice] = (),
        on_stiffness: Callable[[str], None] = lambda _: None,
    ) -> None:
        """`saved` is an earlier run's `state()`; the `recorder` must hold what it held then.

        `fields` has the array of each of the spec's sources, checked and in double precision.
        `notices` are warnings about those sources.
        """
        self._began = time.perf_counter() - (saved.seconds if saved else 0.0)
        self._recorder, self._shared, self._notices = recorder, shared, notices
        self._costs = relative_costs(spec)
        self._to_do = list(self._costs)
        scope = replace(scope_of(spec), fields=fields or {})
        found = saved.found if saved else None
        problem = Problem(spec.equation.build(scope), scope, threads, found)
        self._findings = findings = Findings(spec, problem, on_stiffness)
        if saved:
            del self._to_do[: [*self._to_do, None].index(saved.phase)]
            findings.figures, findings.final = saved.figures, saved.final
            if saved.monitor:
                findings.monitor = Monitor(spec, problem.equation, saved.monitor)
        self._begin_phase(saved.within if saved else None)
        self._clock = TimeLeft(self.seconds, self._fraction)

    @property
    def done(self) -> bool:
        return not self._to_do

    @property
    def seconds(self) -> float:
        """The wall time so far, with that of the runs which this one resumes."""
        return time.perf_counter() - self._began

    @property
    def steps_tried(self) -> int:
        """By the phase under way."""
        return self._phase.steps_tried if self._phase else 0

    @property
    def warnings(self) -> list[Notice]:
        monitor = self._findings.monitor
        return [*self._notices, *(monitor.state.warnings.values() if monitor else [])]

    def forecast(self, steps: float, seconds: float) -> Forecast | None:
        """What the evolution has ahead of it, if the run will surely pass either limit."""
        if not isinstance(self._phase, Evolution):
            return None
        return self._phase.pace.forecast(steps - self.steps_tried, seconds - self.seconds)

    def advance(self) -> None:
        """Try one step."""
        assert self._phase is not None
        self._phase.advance()
        if self._phase.done:
            if isinstance(self._phase, BoundStates):
                self._findings.problem = replace(self._findings.problem, found=self._phase.field)
            self._findings.figures = self._figures()
            del self._to_do[0]
            self._begin_phase(None)

    def state(self) -> RunState:
        """All that another run needs to go on from here. Valid until the next `advance`."""
        findings = self._findings
        return RunState(
            seconds=self.seconds,
            phase=next(iter(self._to_do), None),
            within=self._phase.state() if self._phase else None,
            figures=findings.figures,
            found=findings.problem.found,
            final=findings.final,
            monitor=findings.monitor.state if findings.monitor else None,
        )

    def summary(self) -> Summary:
        """From the start of the evolution on."""
        return Summary(**self._figures())

    def progress(self) -> Progress:
        fraction, time = self._fraction, self._findings.spec.time
        resting_at = time.start if "solve" in self._to_do else time.end
        return Progress(
            fraction=fraction,
            stage=next(iter(self._to_do), None),
            t=self._phase.t if isinstance(self._phase, Evolution) else resting_at,
            steps=self._figures().get("steps", 0),
            eta_seconds=self._clock.at(self.seconds, fraction),
        )

    @property
    def _fraction(self) -> float:
        left = sum(self._costs[name] for name in self._to_do)
        if self._phase:
            left -= self._costs[self._to_do[0]] * self._phase.fraction
        return 1 - left / sum(self._costs.values())

    def _figures(self) -> dict[str, Any]:
        return self._findings.figures | (self._phase.figures() if self._phase else {})

    def _begin_phase(self, saved: Any) -> None:
        # The last phase must let go of its fields first.
        self._phase: Phase | None = None
        match next(iter(self._to_do), None):
            case "ground_state":
                self._phase = BoundStates(self._findings.spec, self._findings.problem, saved)
            case "solve":
                self._phase = Evolution(self._findings, saved, self._recorder)
            case str(name):
                self._phase = Check(name, self._findings, saved, self._shared)
