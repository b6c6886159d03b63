"""A whole run, in small pieces: the main integration, and then each check."""

import time

from psiserve_numerics.checks import Check, Reference, Refinement, Reversal, SharedReference
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.evolution import Evolution, Recorder
from psiserve_numerics.problem import Problem
from psiserve_numerics.report import Notice, Progress, Summary
from psiserve_numerics.spec.model import Spec, scope_of


class Run:
    """Its driver calls `advance` until `done`, and may stop at any time."""

    def __init__(
        self, spec: Spec, recorder: Recorder, threads: int, shared: SharedReference | None = None
    ) -> None:
        self._spec = spec
        self._shared = shared
        self._problem = Problem(spec.grid.build(), spec.equation, scope_of(spec), threads)
        evolution = Evolution(spec, self._problem, recorder)
        self._evolution: Evolution | None = evolution
        self._monitor = evolution.monitor
        self._check: Check | None = None
        # Rough costs, for the progress. The reference is last, since another run may provide it.
        costs = {
            "solve": 1,
            "reversal": 1,
            "refinement": 2 ** len(spec.grid.points),
            "reference": 2,
        }
        self._to_do = {
            name: cost for name, cost in costs.items() if name in ("solve", *spec.checks)
        }
        self._total_cost = sum(self._to_do.values())
        self._began = time.perf_counter()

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
        elif not evolution.done:
            evolution.advance()
            self._monitor = evolution.monitor
        else:
            # The checks get the stepper's memory.
            self._summary, self._final = evolution.summary(), evolution.integration.sampled_field()
            self._evolution = None
            del self._to_do["solve"]

    def summary(self) -> Summary:
        return self._evolution.summary() if self._evolution else self._summary

    def progress(self) -> Progress:
        stage, cost = next(iter(self._to_do.items()), (None, 0))
        current = self._evolution or self._check
        left = sum(self._to_do.values()) - cost * (current.fraction if current else 0.0)
        fraction = 1 - left / self._total_cost
        elapsed = time.perf_counter() - self._began
        return Progress(
            fraction=fraction,
            stage=stage,
            t=self._evolution.integration.t if self._evolution else self._spec.time.end,
            steps=(self._evolution.integration.effort if self._evolution else self._summary).steps,
            eta_seconds=elapsed * (1 / fraction - 1) if fraction > 0 else None,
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
