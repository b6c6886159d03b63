"""A whole run, in small pieces: the main integration, and then each check."""

import time

from psiserve_numerics.checks import Check, Reference, Refinement, Reversal, SharedReference
from psiserve_numerics.cost import relative_costs
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.evolution import Evolution, Recorder
from psiserve_numerics.monitor import Monitor
from psiserve_numerics.problem import Problem
from psiserve_numerics.report import Notice, Progress, Summary
from psiserve_numerics.resumable import State
from psiserve_numerics.spec.model import Spec, scope_of


class Run:
    """Its driver calls `advance` until `done`, and may stop at any time."""

    def __init__(
        self,
        spec: Spec,
        recorder: Recorder,
        threads: int,
        shared: SharedReference | None = None,
        saved: State | None = None,
    ) -> None:
        """`saved` is an earlier run's `state()`; the `recorder` must hold what it held then."""
        self._spec = spec
        self._shared = shared
        self._problem = Problem(spec.grid.build(), spec.equation, scope_of(spec), threads)
        self._evolution: Evolution | None = None
        self._check: Check | None = None
        self._to_do = relative_costs(spec)
        self._total_cost = sum(self._to_do.values())
        self._began = time.perf_counter() - (saved["seconds"] if saved else 0.0)
        if saved and "evolution" not in saved:
            self._resume_checks(saved)
        else:
            evolution = Evolution(spec, self._problem, recorder, saved and saved["evolution"])
            self._evolution, self._monitor = evolution, evolution.monitor

    @property
    def seconds(self) -> float:
        """The wall time so far, with that of the runs which this one resumes."""
        return time.perf_counter() - self._began

    @property
    def steps_tried(self) -> int:
        """By the integration under way."""
        current = self._evolution or self._check
        effort = current.integration.effort if current and current.integration else None
        return effort.steps + effort.rejected_steps if effort else 0

    @property
    def done(self) -> bool:
        return not self._to_do

    @property
    def warnings(self) -> list[Notice]:
        return self._monitor.warnings

    def advance(self) -> None:
        """Try one step."""
        evolution = self._evolution
        if evolution is None:
            self._advance_check(next(iter(self._to_do)))
            return
        if not evolution.done:
            evolution.advance()
            self._monitor = evolution.monitor
        if evolution.done:
            # The checks get the stepper's memory.
            self._summary, self._final = evolution.summary(), evolution.final_field()
            self._evolution = None
            del self._to_do["solve"]

    def state(self) -> State:
        """All that another run needs to go on from here. Valid until the next `advance`."""
        if self._evolution:
            return {"seconds": self.seconds, "evolution": self._evolution.state()}
        return {
            "seconds": self.seconds,
            "to_do": list(self._to_do),
            "summary": self._summary.model_dump(),
            "monitor": self._monitor.state(),
            "final": self._final,
            "check": self._check and self._check.state(),
        }

    def _resume_checks(self, saved: State) -> None:
        self._to_do = {name: self._to_do[name] for name in saved["to_do"]}
        self._summary, self._final = Summary.model_validate(saved["summary"]), saved["final"]
        self._monitor = Monitor.restored(self._spec, saved["monitor"])
        if saved["check"]:
            self._check = self._new_check(saved["to_do"][0])
            self._check.restore(saved["check"])

    def summary(self) -> Summary:
        return self._evolution.summary() if self._evolution else self._summary

    def progress(self) -> Progress:
        stage, cost = next(iter(self._to_do.items()), (None, 0))
        current = self._evolution or self._check
        left = sum(self._to_do.values()) - cost * (current.fraction if current else 0.0)
        fraction = 1 - left / self._total_cost
        return Progress(
            fraction=fraction,
            stage=stage,
            t=self._evolution.integration.t if self._evolution else self._spec.time.end,
            steps=(self._evolution.integration.effort if self._evolution else self._summary).steps,
            eta_seconds=self.seconds * (1 / fraction - 1) if fraction > 0 else None,
        )

    def _advance_check(self, name: str) -> None:
        """A check that fails takes nothing from the result."""
        check = self._check = self._check or self._new_check(name)
        try:
            check.advance()
            if not check.figures:
                return
            self._summary = self._summary.model_copy(update=check.figures)
        except (SimulationError, MemoryError) as error:
            reason = error.message if isinstance(error, SimulationError) else "Memory ran out."
            self._monitor.warn("check_failed", f"The {name} check gave no figure. {reason}", name)
        self._check = None
        del self._to_do[name]

    def _new_check(self, name: str) -> Check:
        given = self._spec, self._problem, self._final
        if name == "reference":
            return Reference(*given, self._shared)
        return Reversal(*given) if name == "reversal" else Refinement(*given)
