"""An equation on a grid over a span of time."""

from dataclasses import dataclass, replace
from typing import Self

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.stage.hamiltonian import Hamiltonian


@dataclass(frozen=True, eq=False)
class Problem:
    grid: Grid
    equation: Equation
    scope: Scope
    threads: int
    # An initial field that was searched for: on a grid of this box, and before any imprint.
    found: Complex | None = None

    def hamiltonian(self) -> Hamiltonian:
        return Hamiltonian(self.equation, self.fourier())

    def fourier(self) -> Fourier:
        return Fourier(self.grid, self.threads, self.scope.count, self.scope.mass)

    def on(self, points: tuple[int, ...]) -> Self:
        """The same box with other points."""
        return replace(self, grid=replace(self.grid, points=points))

    def reversed(self) -> Self:
        return replace(self, scope=replace(self.scope, start=self.scope.end, end=self.scope.start))
