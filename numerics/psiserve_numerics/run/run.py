"""A whole run, in small pieces: any search for its start, the integration, and each check."""

import time
from collections.abc import Mapping
from dataclasses import replace

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Array
from psiserve_numerics.initial.bound import Search
from psiserve_numerics.observe.monitor import Monitor
from psiserve_numerics.report import Notice, Progress, Summary
from psiserve_numerics.resumable import State
from psiserve_numerics.run.checks import Check, Reference, Refinement, Reversal, SharedReference
from psiserve_numerics.run.cost import relative_costs
from psiserve_numerics.run.evolution import Evolution, Recorder
from psiserve_numerics.spec.initial import GroundState, Solitons
from psiserve_numerics.spec.model import Spec, scope_of
from psiserve_numerics.stage.problem import Problem


class Run:
    """Its driver calls `advance` until `done`, and may stop at any time."""

    def __init__(
        self,
        spec: Spec,
        recorder: Recorder,
        threads: int,
        shared: SharedReference | None = None,
        saved: State | None = None,
        fields: Mapping[str, Array] | None = None,
    ) -> None:
        """`saved` is an earlier run's `state()`; the `recorder` must hold what it held then.

        `fields` has the array of each of the spec's sources, checked and in double precision.
        """
        self._spec = spec
        self._shared = shared
        scope = replace(scope_of(spec), fields=fields or {})
        self._problem = Problem(spec.grid.build(), spec.equation, scope, threads)
        self._recorder = recorder
        self._search: Search | None = None
        self._evolution: Evolution | None = None
        self._check: Check | None = None
        self._to_do = relative_costs(spec)
        self._total_cost = sum(self._to_do.values())
        saved = saved or {}
        self._began: float = time.perf_counter() - saved.get("seconds", 0.0)
        self._figures: dict[str, float] = saved.get("figures", {})
        self._problem = replace(self._problem, found=saved.get("found"))
        if isinstance(spec.initial, GroundState | Solitons) and self._problem.found is None:
            self._search = Search(spec.initial, self._problem, saved.get("search"))
        elif "summary" in saved:
            self._resume_checks(saved)
        else:
            self._begin_evolution(saved.get("evolution"))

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
        return self._monitor.warnings if hasattr(self, "_monitor") else []

    def advance(self) -> None:
        """Try one step."""
        if self._search:
            self._advance_search()
            return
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
        state = {"seconds": self.seconds, "found": self._problem.found, "figures": self._figures}
        if self._search:
            return state | {"search": self._search.state()}
        if self._evolution:
            return state | {"evolution": self._evolution.state()}
        return state | {
            "to_do": list(self._to_do),
            "summary": self._summary.model_dump(),
            "monitor": self._monitor.state(),
            "final": self._final,
            "check": self._check and self._check.state(),
        }

    def _advance_search(self) -> None:
        assert self._search is not None
        self._search.advance()
        if self._search.done:
            self._problem = replace(self._problem, found=self._search.field)
            self._figures, self._search = self._search.figures, None
            self._begin_evolution(None)

    def _begin_evolution(self, saved: State | None) -> None:
        self._to_do.pop("ground_state", None)
        self._evolution = Evolution(self._spec, self._problem, self._recorder, saved)
        self._monitor = self._evolution.monitor

    def _resume_checks(self, saved: State) -> None:
        self._to_do = {name: self._to_do[name] for name in saved["to_do"]}
        self._summary, self._final = Summary.model_validate(saved["summary"]), saved["final"]
        self._monitor = Monitor.restored(self._spec, saved["monitor"])
        if saved["check"]:
            self._check = self._new_check(saved["to_do"][0])
            self._check.restore(saved["check"])

    def summary(self) -> Summary:
        summary = self._evolution.summary() if self._evolution else self._summary
        return summary.model_copy(update=self._figures)

    def progress(self) -> Progress:
        stage, cost = next(iter(self._to_do.items()), (None, 0))
        current = self._search or self._evolution or self._check
        left = sum(self._to_do.values()) - cost * (current.fraction if current else 0.0)
        fraction = 1 - left / self._total_cost
        if self._evolution:
            t, steps = self._evolution.integration.t, self._evolution.integration.effort.steps
        elif "solve" in self._to_do:
            t, steps = self._spec.time.start, 0
        else:
            t, steps = self._spec.time.end, self._summary.steps
        return Progress(
            fraction=fraction,
            stage=stage,
            t=t,
            steps=steps,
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
