"""An equation on a grid over a span of time, and what any way of solving it provides."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

from psiserve_numerics.arrays import Complex
from psiserve_numerics.equation.hamiltonian import Hamiltonian
from psiserve_numerics.fourier import Fourier
from psiserve_numerics.grid import Grid
from psiserve_numerics.report import Choices, Sample
from psiserve_numerics.resumable import State
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.spec.formulas import Scope


@dataclass(frozen=True, eq=False)
class Problem:
    grid: Grid
    equation: EquationSpec
    scope: Scope
    threads: int
    # An initial field that was searched for: on the spec's grid, and before any imprint.
    found: Complex | None = None

    def hamiltonian(self) -> Hamiltonian:
        return Hamiltonian(self.equation, self.scope, Fourier(self.grid, self.threads))

    def on(self, points: tuple[int, ...]) -> Self:
        """The same box with other points."""
        return replace(self, grid=Grid(points, self.grid.length))

    def reversed(self) -> Self:
        return replace(self, scope=replace(self.scope, start=self.scope.end, end=self.scope.start))


@dataclass(frozen=True)
class Effort:
    steps: int
    rejected_steps: int
    evaluations: int
    # For a method that answers for its final error.
    error_estimate: float | None = None
    exceeded_at: float | None = None
    choices: Choices | None = None


class StartAgain(Exception):
    """`advance` has gone back to the start, and all that it gave so far is withdrawn."""


class Integration(Protocol):
    """A field on its way through a problem's span."""

    @property
    def t(self) -> float: ...

    @property
    def effort(self) -> Effort: ...

    def advance(self, target: float) -> bool:
        """Try one step towards `target` and say whether it was taken. The last lands exactly."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...

    def sample(self) -> Sample:
        """The diagnostics now. Sampling never changes what is computed next."""

    def sampled_field(self) -> Complex:
        """The field at the last sample, in the grid's `shape`; valid until the next call."""
