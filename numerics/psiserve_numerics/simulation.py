"""A whole simulation in one call, with its result in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from psiserve_numerics.arrays import Complex, Real
from psiserve_numerics.report import Notice, Sample, Summary
from psiserve_numerics.spec import Spec, read_spec
from psiserve_numerics.team import available_cores


@dataclass(frozen=True, eq=False)
class Result:
    """What `simulate` returns. The names are those of the service's result store."""

    spec: Spec
    psi: Complex
    """Indexed [time, x, y, z]."""
    time: Real
    coordinates: dict[str, Real]
    diagnostics: dict[str, Real]
    summary: Summary
    warnings: list[Notice]


class _Memory:
    def __init__(self, spec: Spec) -> None:
        count = len(spec.output.snapshot_times(spec.time))
        self.psi = np.empty((count, *spec.grid.points), np.complex128)
        self.times: list[float] = []
        self.samples: list[Sample] = []

    def add_snapshot(self, t: float, psi: Complex) -> None:
        self.psi[len(self.times)] = psi
        self.times.append(t)

    def add_sample(self, sample: Sample) -> None:
        self.samples.append(sample)

    def reset(self) -> None:
        self.times.clear()
        self.samples.clear()


def simulate(spec: Spec | Mapping[str, Any], *, threads: int | None = None) -> Result:
    """Run `spec` in this process, on at most `threads` threads (by default, one for each core).

    Raises `SpecError` for a bad spec and `SimulationError` for a run that gives no result.
    """
    from psiserve_numerics.run import Run  # loads numba and FFTW

    spec = read_spec(spec)
    memory = _Memory(spec)
    run = Run(spec, memory, threads or available_cores())
    while not run.done:
        run.advance()
    grid = spec.grid.build()
    return Result(
        spec=spec,
        psi=memory.psi,
        time=np.array(memory.times),
        coordinates={name: grid.coordinates(axis) for axis, name in enumerate(grid.axes)},
        diagnostics={
            field.name: np.array([getattr(sample, field.name) for sample in memory.samples])
            for field in fields(Sample)
        },
        summary=run.summary(),
        warnings=run.warnings,
    )
