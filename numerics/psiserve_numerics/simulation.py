"""A whole simulation in one call, with its result in memory."""

import logging
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psiserve_numerics.field.arrays import Array, BadArrayError, Complex, as_field, is_real
from psiserve_numerics.field.coordinates import place_labelled
from psiserve_numerics.field.machine import available_cores
from psiserve_numerics.report import Sample
from psiserve_numerics.result import Result
from psiserve_numerics.spec.model import Spec, coordinates_of, dimensions_of
from psiserve_numerics.spec.sources import (
    About,
    NoSourceError,
    Source,
    given_potential,
    misplaced,
    read_sourced_spec,
)

_log = logging.getLogger("psiserve")


class _Memory:
    def __init__(self, spec: Spec) -> None:
        count = len(spec.output.snapshot_times(spec.time))
        self.psi = np.empty((count, *dimensions_of(spec).values()), np.complex128)
        self.times: list[float] = []
        self.samples: list[dict[str, Any]] = []

    def add_snapshot(self, t: float, psi: Complex) -> None:
        self.psi[len(self.times)] = psi
        self.times.append(t)

    def add_sample(self, sample: Sample) -> None:
        self.samples.append({**sample.columns(), **sample.measures})

    def reset(self) -> None:
        self.times.clear()
        self.samples.clear()


class _Given:
    """The sources of a spec, from the caller's `fields`."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self._fields = fields
        self.arrays: dict[str, Array] = {}

    def describe(self, source: Source) -> About:
        if source.id not in self._fields:
            raise NoSourceError(f"pass this with the spec, as in fields={{{source.id!r}: array}}")
        given = self._fields[source.id]
        if isinstance(given, Result):
            n, count = -1 if source.snapshot is None else source.snapshot, len(given.time)
            if not -count <= n < count:
                raise NoSourceError(f"there is no snapshot {n}: that result has {count}, from 0")
            array = self.arrays[source.id] = given.psi[n]
            grid, names = given.spec.grid.build(), given.spec.components or ()
            units = (given.spec.units.length, given.spec.units.time) if given.spec.units else None
            time = float(given.time[n])
            return About(grid.points, is_real(array), grid, time, components=names, units=units)
        try:
            values, coordinates = place_labelled(given)
            array = self.arrays[source.id] = as_field(values)
        except BadArrayError as error:
            raise NoSourceError(str(error)) from None
        return About(array.shape, is_real(array), coordinates=coordinates)


def simulate(
    spec: Spec | Mapping[str, Any],
    *,
    fields: Mapping[str, "ArrayLike | Result"] | None = None,
    threads: int | None = None,
) -> Result:
    """Run `spec` in this process, on at most `threads` threads (by default, one for each core).

    `fields` has an array for each id that the spec names, or for a job to continue, its `Result`.
    Raises `SpecError` for a bad spec and `SimulationError` for a run that gives no result.
    """
    from psiserve_numerics.run.run import Run  # loads numba and FFTW

    given = _Given(fields or {})
    spec = read_sourced_spec(spec, given.describe)
    if unused := set(fields or ()) - set(given.arrays):
        _log.warning("The spec does not name the fields %s, so they have no effect.", list(unused))
    memory, notices = _Memory(spec), misplaced(spec, given.describe)
    threads, alert = threads or available_cores(), partial(_log.warning, "stiff: %s")
    run = Run(spec, memory, threads, fields=given.arrays, notices=notices, on_stiffness=alert)
    while not run.done:
        run.advance()
    return Result(
        spec=spec,
        psi=memory.psi,
        time=np.array(memory.times),
        coordinates=coordinates_of(spec),
        diagnostics={
            name: np.array([sample[name] for sample in memory.samples])
            for name in memory.samples[0]
        },
        summary=run.summary(),
        warnings=run.warnings,
        potential=given_potential(spec, given.arrays),
    )
