"""Watches the samples of a run for signs that its result is wrong."""

import math
from typing import Self

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.report import Effort, Notice, Sample, energy_scale
from psiserve_numerics.spec.method import IntegratingFactor
from psiserve_numerics.spec.model import Spec, scope_of
from psiserve_numerics.state import MonitorState

# A share of 1e-8 is an amplitude of 1e-4 at two thirds of Nyquist, and so about 1e-6 at Nyquist
# for a spectrum that falls exponentially.
TAIL_LIMIT = 1e-8
EDGE_LIMIT = 1e-6
ENERGY_LIMIT = 1e-4
# Edges that start with less than this share count as empty.
_EMPTY_EDGES = 1e-4


class Monitor:
    """Keeps the errors in the invariants, and the first warning of each kind."""

    def __init__(self, spec: Spec, first: Sample, distortion: str | None) -> None:
        driven, keeps_mass = (
            spec.equation.depends_on_time(scope_of(spec)),
            spec.equation.conserves_mass,
        )
        edges = {term.edges for term in spec.equation.terms()}
        self._first = first
        self._energy_scale = energy_scale(list(first.energies.values()))
        self._edge_limit = math.inf
        if "absorbing" in edges:
            pass  # its edges are there to be reached
        elif "empty" in edges:
            self._edge_limit = EDGE_LIMIT
        elif first.edge_mass < _EMPTY_EDGES:
            self._edge_limit = max(EDGE_LIMIT, 10 * first.edge_mass)
        self.mass_error = 0.0 if keeps_mass else None
        self.energy_error = 0.0 if keeps_mass and not driven else None
        self._warnings: dict[str, Notice] = {}
        self.inspect(first)
        if distortion:
            self.warn("under_resolved", f"At the start, {distortion}")
        method = spec.method
        tableau = (
            method.tableau if isinstance(method, IntegratingFactor) and method.tolerance else ""
        )
        if driven and tableau == "fehlberg78":
            self.warn(
                "unreliable_estimate",
                "From the start: the error estimate of fehlberg78 cannot see errors that come "
                "from a term's dependence on time. Set method.tableau to dop853.",
            )

    def state(self) -> MonitorState:
        return MonitorState(
            first=self._first.columns(),
            mass_error=self.mass_error,
            energy_error=self.energy_error,
            warnings=self._warnings,
        )

    @classmethod
    def restored(cls, spec: Spec, state: MonitorState) -> Self:
        monitor = cls(spec, Sample.from_columns(state.first), None)
        monitor.mass_error, monitor.energy_error = state.mass_error, state.energy_error
        monitor._warnings = dict(state.warnings)
        return monitor

    @property
    def warnings(self) -> list[Notice]:
        return list(self._warnings.values())

    def warn(self, code: str, message: str, subject: str = "") -> None:
        self._warnings.setdefault(code + subject, Notice(code=code, message=message))

    def inspect(self, sample: Sample) -> None:
        when = f"t = {sample.sample_time:.6g}"
        if not math.isfinite(sample.mass + sample.energy):
            raise SimulationError(
                "diverged",
                f"By {when} the field was no longer finite. Check that the equation's formulas "
                "stay finite and of a sensible size, and use a shorter step or a lower tolerance.",
            )
        if self.mass_error is None:
            self._inspect_loss(sample, when)
        else:
            self.mass_error = max(self.mass_error, abs(sample.mass / self._first.mass - 1))
        if sample.spectral_tail > TAIL_LIMIT:
            self.warn(
                "under_resolved",
                f"At {when}, {sample.spectral_tail:.1e} of the mass was in the top third of the "
                "spectrum, so the grid may distort the field. Raise grid.points; if that makes it "
                "worse, a splitting is resonating and needs a shorter step.",
            )
        if sample.edge_mass > self._edge_limit:
            self.warn(
                "boundary_reached",
                f"At {when}, {sample.edge_mass:.1e} of the mass was at the edge of the box, where "
                "it wraps round to the other side. Raise grid.length, and grid.points with it.",
            )
        if self.energy_error is not None:
            self._inspect_energy(sample, self.energy_error, when)

    def conclude(self, effort: Effort) -> None:
        if effort.exceeded_at is not None:
            self.warn(
                "tolerance_not_met",
                f"From t = {effort.exceeded_at:.6g} the error may exceed the tolerance; by the end "
                f"it is estimated at {effort.error_estimate:.1e}. The problem amplifies small "
                "errors beyond what more work can cure. End sooner, or raise method.tolerance.",
            )

    def _inspect_loss(self, sample: Sample, when: str) -> None:
        """A splitting's negative weights amplify where the loss is strong, and can run away."""
        is_later = sample.sample_time > self._first.sample_time
        if is_later and sample.mass > 1.01 * self._first.mass:
            raise SimulationError(
                "diverged",
                f"By {when} the mass had grown, though the equation only loses it. Use a step "
                "well below one over the largest loss rate, or the method auto.",
            )

    def _inspect_energy(self, sample: Sample, so_far: float, when: str) -> None:
        # A field at rest has no energy but rounding, against which any change looks large.
        slowest = sample.mass / sum(width**2 + 1e-300 for width in self._first.width)
        scale = self._energy_scale if self._energy_scale > 1e-20 * slowest else slowest
        error = abs(sample.energy - self._first.energy) / scale
        self.energy_error = max(so_far, error)
        if error > ENERGY_LIMIT:
            self.warn(
                "energy_drift",
                f"By {when} the energy had changed by {error:.1e} of its value, though the "
                "equation conserves it. Use a shorter step or a lower tolerance.",
            )
