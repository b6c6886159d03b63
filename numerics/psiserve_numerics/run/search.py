"""The phase that looks for an initial state."""

from dataclasses import replace
from typing import Any

from psiserve_numerics.initial.bound import BoundStates
from psiserve_numerics.run.phase import Findings, Phase
from psiserve_numerics.state import SearchState


class Search(Phase):
    def __init__(self, findings: Findings, saved: SearchState | None) -> None:
        self._findings = findings
        self._states = BoundStates(findings.spec, findings.problem, saved)

    def advance(self) -> None:
        self._states.advance()
        if self._states.done:
            self._findings.problem = replace(self._findings.problem, found=self._states.field)
            self.done = True

    def state(self) -> SearchState:
        return self._states.state()

    def figures(self) -> dict[str, Any]:
        return self._states.figures

    @property
    def fraction(self) -> float:
        return self._states.fraction

    @property
    def t(self) -> float:
        return self._findings.spec.time.start
