"""The accuracy checks: further integrations, each compared with the run in the maximum norm."""

import sys
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.initial.state import initial_field
from psiserve_numerics.methods.control import AdaptiveSteps
from psiserve_numerics.methods.integration import Integration, StartAgain
from psiserve_numerics.methods.named import NamedIntegration
from psiserve_numerics.resumable import State
from psiserve_numerics.run.start import start
from psiserve_numerics.spec import Spec
from psiserve_numerics.spec.method import REFERENCE
from psiserve_numerics.stage.problem import Problem


class SharedReference(Protocol):
    """A place where runs of the same problem share one reference solution."""

    def load(self) -> tuple[Complex, float] | None:
        """The final field and the tolerance that it was computed to, if it is there."""

    def claim(self) -> bool:
        """Whether this run should compute it. If not, pauses briefly, for another run is."""

    def save(self, psi: Complex, tolerance: float) -> None: ...


class Check(ABC):
    """Its driver calls `advance` until `figures` holds the entries for the summary."""

    def __init__(self, spec: Spec, problem: Problem, final: Complex) -> None:
        self._spec = spec
        self._problem = problem
        self._final = final
        self._times = spec.output.snapshot_times(spec.time)
        self.integration: Integration | None = None
        self._saved: State | None = None
        self._reached = 1
        self.figures: dict[str, float] = {}

    @property
    def fraction(self) -> float:
        first, last = self._times[0], self._times[-1]
        if self.integration is None or first == last:
            return 0.0
        return (self.integration.t - first) / (last - first)

    def state(self) -> State | None:
        if self.integration is None:
            return self._saved
        return {"integration": self.integration.state(), "reached": self._reached}

    def restore(self, state: State | None) -> None:
        """It takes effect as the integration begins, which a shared reference may make needless."""
        self._saved = state

    def advance(self) -> None:
        if self.integration is None:
            self.integration = self._begin()
            if self.integration and self._saved:
                self.integration.restore(self._saved["integration"])
                self._reached, self._saved = self._saved["reached"], None
                self.advance()
        elif self._reached < len(self._times):
            try:
                self.integration.advance(self._times[self._reached])
                self._reached += self.integration.t == self._times[self._reached]
            except StartAgain:
                self._reached = 1
        else:
            self.integration.sample()
            self._conclude(self.integration.sampled_field())

    @abstractmethod
    def _begin(self) -> Integration | None:
        """None if there is nothing to integrate, or not yet."""

    @abstractmethod
    def _conclude(self, psi: Complex) -> None:
        """Fill `figures`, given the field at which the integration arrived."""

    def _initial(self) -> Complex:
        return initial_field(self._spec, self._problem)


class Reversal(Check):
    """Back to the start, by the same method through the same times."""

    def _begin(self) -> Integration:
        self._times.reverse()
        return start(self._spec.method, self._problem.reversed(), lambda: self._final)

    def _conclude(self, psi: Complex) -> None:
        self.figures = {"reversal_error": _distance(psi, self._initial())}


class Refinement(Check):
    """The same method with twice the points on every axis, which include the run's own."""

    def _begin(self) -> Integration:
        finer = self._problem.on(tuple(2 * n for n in self._problem.grid.points))
        return start(self._spec.method, finer, lambda: initial_field(self._spec, finer))

    def _conclude(self, psi: Complex) -> None:
        common = tuple(slice(n % 2, None, 2) for n in self._problem.grid.points)
        self.figures = {"refinement_error": _distance(psi[common], self._final)}


class Reference(Check):
    """The same problem, as exactly in time as double precision allows."""

    def __init__(
        self, spec: Spec, problem: Problem, final: Complex, shared: SharedReference | None
    ) -> None:
        super().__init__(spec, problem, final)
        self._shared = shared
        del self._times[1:-1]

    def _begin(self) -> Integration | None:
        if self._shared and (known := self._shared.load()):
            self._compare(*known)
            return None
        if self._shared and not self._shared.claim():
            return None
        integration = NamedIntegration(REFERENCE, self._problem, self._initial())
        assert isinstance(integration.control, AdaptiveSteps)
        self._control = integration.control
        # The potential is known to a few units in its last place, however little it varies.
        first = integration.sample()
        potential = abs(first.energy - first.energies["kinetic_energy"]) / first.mass
        self._control.noise_rate = 8 * sys.float_info.epsilon * potential
        return integration

    def _conclude(self, psi: Complex) -> None:
        if self._shared:
            self._shared.save(psi, self._control.loosest_tolerance)
        self._compare(psi, self._control.loosest_tolerance)

    def _compare(self, psi: Complex, tolerance: float) -> None:
        error = _distance(psi, self._final)
        self.figures = {"reference_error": error, "reference_tolerance": tolerance}


def _distance(a: Complex, b: Complex) -> float:
    distance = float(np.abs(a - b).max())
    if not np.isfinite(distance):
        raise SimulationError("diverged", "Its field did not stay finite.")
    return distance
