"""Watches the samples of a run for signs that its result is wrong."""

import math

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.report import ENERGY_PARTS, Notice, Sample

# A share of 1e-8 is an amplitude of 1e-4 at two thirds of Nyquist, and so about 1e-6 at Nyquist
# for a spectrum that falls exponentially.
TAIL_LIMIT = 1e-8
EDGE_LIMIT = 1e-6
ENERGY_LIMIT = 1e-4
# Edges that start with less than this share count as empty.
_EMPTY_EDGES = 1e-4


class Monitor:
    """Keeps the errors in the invariants, and the first warning of each kind."""

    def __init__(self, first: Sample, *, conserves_energy: bool, is_isolated: bool) -> None:
        self._first = first
        parts = sum(abs(getattr(first, name)) for name in ENERGY_PARTS)
        self._energy_scale = abs(first.energy) if abs(first.energy) >= 1e-3 * parts else parts
        self._edge_limit = math.inf
        if is_isolated:
            self._edge_limit = EDGE_LIMIT
        elif first.edge_mass < _EMPTY_EDGES:
            self._edge_limit = max(EDGE_LIMIT, 10 * first.edge_mass)
        self.mass_error = 0.0
        self.energy_error = 0.0 if conserves_energy else None
        self._warnings: dict[str, Notice] = {}

    @property
    def warnings(self) -> list[Notice]:
        return list(self._warnings.values())

    def warn(self, code: str, message: str) -> None:
        self._warnings.setdefault(code, Notice(code=code, message=message))

    def inspect(self, sample: Sample) -> None:
        when = f"t = {sample.sample_time:.6g}"
        if not math.isfinite(sample.mass + sample.energy):
            raise SimulationError(
                "diverged",
                f"By {when} the field was no longer finite. Check that the equation's formulas "
                "stay finite and of a sensible size, and use a shorter step or a lower tolerance.",
            )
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
