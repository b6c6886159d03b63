"""The accuracy checks: further integrations, each compared with the run in the maximum norm."""

import sys
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.spectra import interpolate
from psiserve_numerics.initial.bound import BoundStates
from psiserve_numerics.initial.state import initial_field
from psiserve_numerics.methods.control import AdaptiveSteps
from psiserve_numerics.methods.interfaces import Integration, StartAgain
from psiserve_numerics.methods.named import start_named
from psiserve_numerics.observe.lines import interpolated
from psiserve_numerics.run.phase import Findings, Phase, start
from psiserve_numerics.spec.method import REFERENCE, Automatic
from psiserve_numerics.spec.model import Spec, method_of
from psiserve_numerics.stage.hamiltonian import Problem
from psiserve_numerics.state import CheckState

_HALVINGS = 3
# What a check does. It yields None while it is not ready, and then an integration with the times to
# land on. It is sent the field at which that arrives, and returns its entries of the summary.
_Procedure = Generator[tuple[Integration, list[float]] | None, Complex, dict[str, float]]


class SharedReference(Protocol):
    """A place where runs of the same problem share one reference solution."""

    def load(self) -> tuple[Complex, float] | None:
        """The final field and the tolerance that it was computed to, if it is there."""

    def claim(self) -> bool:
        """Whether this run should compute it. If not, pauses briefly, for another run is."""

    def save(self, psi: Complex, tolerance: float) -> None: ...


class Check(Phase):
    """A check that fails gives a warning, and takes nothing from the result."""

    def __init__(
        self,
        name: str,
        findings: Findings,
        saved: CheckState | None,
        shared: SharedReference | None,
    ) -> None:
        spec, problem, final = findings.spec, findings.problem, findings.final
        assert final is not None and findings.monitor is not None
        self._name, self._monitor = name, findings.monitor
        reference = _noisy_reference if spec.equation.is_random else partial(_reference, shared)
        procedures = {"reversal": _reversal, "refinement": _refinement, "reference": reference}
        self._procedure = procedures[name](spec, problem, final)
        self._integration: Integration | None = None
        self._times: list[float] = []
        # It takes effect as the integration begins, which a shared reference may make needless.
        self._saved = saved
        self._reached = 1
        self._figures: dict[str, float] = {}

    @property
    def fraction(self) -> float:
        if self._integration is None or len(self._times) == 1:
            return 0.0
        return (self._integration.t - self._times[0]) / (self._times[-1] - self._times[0])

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
        except StopIteration as end:
            self._figures, self.done = end.value, True
        except (SimulationError, MemoryError) as error:
            reason = error.message if isinstance(error, SimulationError) else "Memory ran out."
            message = f"The {self._name} check gave no figure. {reason}"
            self._monitor.warn("check_failed", message, self._name)
            self.done = True

    def _try_step(self) -> None:
        if self._integration is None:
            self._integration, self._times = next(self._procedure) or (None, [])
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
            self._procedure.send(self._integration.fourier.real_scratch)


def _reversal(spec: Spec, problem: Problem, final: Complex) -> _Procedure:
    """Back to the start, by the same method through the same times."""
    psi = yield start(spec.method, problem.reversed(), lambda: final), _stops(spec)[::-1]
    return {"reversal_error": _distance(psi, initial_field(spec, problem))}


def _refinement(spec: Spec, problem: Problem, final: Complex) -> _Procedure:
    """The same method with twice the points on every axis.

    They include the run's own, except between walls. A bound state is searched for again there,
    since the one that was found would hide what the grid did to it.
    """
    finer = problem.on(tuple(2 * n for n in problem.grid.points))
    if (found := finer.found) is not None:
        near = interpolate(found, (len(found), *finer.grid.shape), finer.grid.walls)
        search = BoundStates(spec, finer, None, np.ascontiguousarray(near))
        del near
        while not search.done:
            search.advance()
            yield None
        finer = replace(finer, found=search.field)
        del search
    psi = yield start(method_of(spec), finer, lambda: initial_field(spec, finer)), _stops(spec)
    for axis, n in enumerate(problem.grid.points):
        lines, wall = np.moveaxis(psi, 1 + axis, -1), problem.grid.wall(axis)
        lines = interpolated(lines, 2 * n, 0.5, wall)[..., ::2] if wall else lines[..., n % 2 :: 2]
        psi = np.moveaxis(lines, -1, 1 + axis)
    return {"refinement_error": _distance(psi, final)}


def _reference(
    shared: SharedReference | None, spec: Spec, problem: Problem, final: Complex
) -> _Procedure:
    """The same problem, as exactly in time as double precision allows."""
    while shared:
        if known := shared.load():
            psi, tolerance = known
            return {"reference_error": _distance(psi, final), "reference_tolerance": tolerance}
        if shared.claim():
            break
        yield None
    method, psi = REFERENCE, initial_field(spec, problem)
    if not psi.any() and (onset := problem.equation.onset_time):
        # When a drive is switched on is known no better than the clock's rounding.
        method = method.model_copy(update={"tolerance": 4 * spec.time.rounding / onset})
    integration = start_named(method, problem, psi)
    del psi
    assert isinstance(integration, AdaptiveSteps)
    first = integration.sample()
    # The potential is known to a few units in its last place, however little it varies.
    potential = abs(first.energy - first.energies["kinetic_energy"]) / (first.mass or 1)
    integration.noise_rate = 8 * sys.float_info.epsilon * potential
    times = _stops(spec)
    del times[1:-1]
    psi = yield integration, times
    tolerance = integration.loosest_tolerance
    if shared:
        shared.save(psi, tolerance)
    return {"reference_error": _distance(psi, final), "reference_tolerance": tolerance}


def _noisy_reference(spec: Spec, problem: Problem, final: Complex) -> _Procedure:
    """The same path of the noise, with shorter steps. Its own error is about an eighth."""
    method = method_of(spec)
    assert not isinstance(method, Automatic)
    if tolerance := getattr(method, "tolerance", None):
        tighter = max(tolerance / 2 ** (5 * _HALVINGS), 1e-14)
        method = method.model_copy(update={"tolerance": tighter})
    integration = start_named(method, problem, initial_field(spec, problem), _HALVINGS)
    psi = yield integration, _stops(spec)
    return {"reference_error": _distance(psi, final)}


def _stops(spec: Spec) -> list[float]:
    times: list[float] = spec.output.stops(spec.time).tolist()
    return times


def _distance(a: Complex, b: Complex) -> float:
    distance = float(np.abs(a - b).max())
    if not np.isfinite(distance):
        raise SimulationError("diverged", "Its field did not stay finite.")
    return distance
