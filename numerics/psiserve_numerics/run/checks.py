"""The accuracy checks: further integrations, each compared with the run in the maximum norm."""

import sys
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Protocol

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.spectra import interpolate
from psiserve_numerics.initial.bound import BoundStates
from psiserve_numerics.initial.state import initial_field
from psiserve_numerics.methods.control import AdaptiveSteps
from psiserve_numerics.methods.interfaces import Integration, StartAgain
from psiserve_numerics.methods.named import NamedIntegration
from psiserve_numerics.observe.lines import interpolated
from psiserve_numerics.run.phase import Findings, Phase, start
from psiserve_numerics.spec.method import REFERENCE, Automatic
from psiserve_numerics.spec.model import method_of
from psiserve_numerics.state import CheckState

_HALVINGS = 3


class SharedReference(Protocol):
    """A place where runs of the same problem share one reference solution."""

    def load(self) -> tuple[Complex, float] | None:
        """The final field and the tolerance that it was computed to, if it is there."""

    def claim(self) -> bool:
        """Whether this run should compute it. If not, pauses briefly, for another run is."""

    def save(self, psi: Complex, tolerance: float) -> None: ...


class Check(Phase):
    """A check that fails gives a warning, and takes nothing from the result."""

    name: ClassVar[str]

    def __init__(self, findings: Findings, saved: CheckState | None) -> None:
        assert findings.final is not None and findings.monitor is not None
        self._spec, self._problem = findings.spec, findings.problem
        self._final, self._monitor = findings.final, findings.monitor
        self._times: list[float] = self._spec.output.stops(self._spec.time).tolist()
        self._integration: Integration | None = None
        # It takes effect as the integration begins, which a shared reference may make needless.
        self._saved = saved
        self._reached = 1
        self._figures: dict[str, float] = {}

    @property
    def t(self) -> float:
        return self._spec.time.end

    @property
    def fraction(self) -> float:
        first, last = self._times[0], self._times[-1]
        if self._integration is None or first == last:
            return 0.0
        return (self._integration.t - first) / (last - first)

    @property
    def steps_tried(self) -> int:
        return self._integration.effort.steps_tried if self._integration else 0

    def figures(self) -> dict[str, Any]:
        return self._figures

    def state(self) -> CheckState | None:
        if self._integration is None:
            return self._saved
        return CheckState(integration=self._integration.state(), times_reached=self._reached)

    def advance(self) -> None:
        try:
            self._try_step()
            self.done = bool(self._figures)
        except (SimulationError, MemoryError) as error:
            reason = error.message if isinstance(error, SimulationError) else "Memory ran out."
            message = f"The {self.name} check gave no figure. {reason}"
            self._monitor.warn("check_failed", message, self.name)
            self.done = True

    def _try_step(self) -> None:
        if self._integration is None:
            self._integration = self._begin()
            if self._integration and self._saved:
                self._integration.restore(self._saved.integration)
                self._reached, self._saved = self._saved.times_reached, None
                self._try_step()
        elif self._reached < len(self._times):
            try:
                self._integration.advance(self._times[self._reached])
                self._reached += self._integration.t == self._times[self._reached]
            except StartAgain:
                self._reached = 1
        else:
            self._integration.sample()
            self._conclude(self._integration.sampled_field())

    @abstractmethod
    def _begin(self) -> Integration | None:
        """None if there is nothing to integrate, or not yet."""

    @abstractmethod
    def _conclude(self, psi: Complex) -> None:
        """Fill `_figures`, given the field at which the integration arrived."""

    def _initial(self) -> Complex:
        return initial_field(self._spec, self._problem)


class Reversal(Check):
    """Back to the start, by the same method through the same times."""

    name = "reversal"

    def _begin(self) -> Integration:
        self._times.reverse()
        return start(self._spec.method, self._problem.reversed(), lambda: self._final)

    def _conclude(self, psi: Complex) -> None:
        self._figures = {"reversal_error": _distance(psi, self._initial())}


class Refinement(Check):
    """The same method with twice the points on every axis.

    They include the run's own, except between walls. A bound state is searched for again there,
    since the one that was found would hide what the grid did to it.
    """

    name = "refinement"

    _search: BoundStates | None = None

    def _begin(self) -> Integration | None:
        finer = self._problem.on(tuple(2 * n for n in self._problem.grid.points))
        if (found := finer.found) is not None:
            if self._search is None:
                near = interpolate(found, (len(found), *finer.grid.shape), finer.grid.walls)
                self._search = BoundStates(self._spec, finer, None, np.ascontiguousarray(near))
            self._search.advance()
            if not self._search.done:
                return None
            finer, self._search = replace(finer, found=self._search.field), None
        return start(method_of(self._spec), finer, lambda: initial_field(self._spec, finer))

    def _conclude(self, psi: Complex) -> None:
        grid = self._problem.grid
        for axis, n in enumerate(grid.points):
            lines = np.moveaxis(psi, 1 + axis, -1)
            wall = grid.wall(axis)
            lines = (
                interpolated(lines, 2 * n, 0.5, wall)[..., ::2] if wall else lines[..., n % 2 :: 2]
            )
            psi = np.moveaxis(lines, -1, 1 + axis)
        self._figures = {"refinement_error": _distance(psi, self._final)}


class Reference(Check):
    """The same problem, as exactly in time as double precision allows."""

    name = "reference"

    def __init__(
        self, findings: Findings, saved: CheckState | None, shared: SharedReference | None
    ) -> None:
        super().__init__(findings, saved)
        self._shared = shared
        del self._times[1:-1]

    def _begin(self) -> Integration | None:
        if self._shared and (known := self._shared.load()):
            self._compare(*known)
            return None
        if self._shared and not self._shared.claim():
            return None
        method, psi, problem = REFERENCE, self._initial(), self._problem
        if not psi.any() and (onset := problem.equation.onset_time):
            # When a drive is switched on is known no better than the clock's rounding.
            method = method.model_copy(update={"tolerance": 4 * self._spec.time.rounding / onset})
        integration = NamedIntegration(method, problem, psi)
        del psi
        assert isinstance(integration.control, AdaptiveSteps)
        self._control = integration.control
        # The potential is known to a few units in its last place, however little it varies.
        first = integration.sample()
        potential = abs(first.energy - first.energies["kinetic_energy"]) / (first.mass or 1)
        self._control.noise_rate = 8 * sys.float_info.epsilon * potential
        return integration

    def _conclude(self, psi: Complex) -> None:
        if self._shared:
            self._shared.save(psi, self._control.loosest_tolerance)
        self._compare(psi, self._control.loosest_tolerance)

    def _compare(self, psi: Complex, tolerance: float) -> None:
        error = _distance(psi, self._final)
        self._figures = {"reference_error": error, "reference_tolerance": tolerance}


class NoisyReference(Check):
    """The same path of the noise, with shorter steps. Its own error is about an eighth."""

    name = "reference"

    def _begin(self) -> Integration:
        method = method_of(self._spec)
        assert not isinstance(method, Automatic)
        if tolerance := getattr(method, "tolerance", None):
            tighter = max(tolerance / 2 ** (5 * _HALVINGS), 1e-14)
            method = method.model_copy(update={"tolerance": tighter})
        return NamedIntegration(method, self._problem, self._initial(), _HALVINGS)

    def _conclude(self, psi: Complex) -> None:
        self._figures = {"reference_error": _distance(psi, self._final)}


def _distance(a: Complex, b: Complex) -> float:
    distance = float(np.abs(a - b).max())
    if not np.isfinite(distance):
        raise SimulationError("diverged", "Its field did not stay finite.")
    return distance
