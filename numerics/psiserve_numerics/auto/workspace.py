"""The fields of `auto` on one working grid, and what can be done to them."""

import math
from typing import NamedTuple

import numpy as np

from psiserve_numerics.auto.schemes import bare_tableau
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field import kernels
from psiserve_numerics.field.blocks import Blocked, Mixed
from psiserve_numerics.field.fourier import Fourier, Lane
from psiserve_numerics.field.threads import share
from psiserve_numerics.methods.lawson import LawsonStepper
from psiserve_numerics.methods.splitting import propagate
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.stage.hamiltonian import Hamiltonian
from psiserve_numerics.stage.problem import Problem

# From these sizes on, a step is long enough that a second thread seldom waits for Python.
_TWIN_POINTS, _TWIN_LINE = 8192, 256


class Segment(NamedTuple):
    """`target` becomes `source` after `steps` equal steps from `t` over `span`."""

    source: Mixed
    target: Mixed
    t: float
    span: float
    steps: int


class Workspace:
    def __init__(self, problem: Problem, fourier: Fourier) -> None:
        self.hamiltonian = Hamiltonian(problem.equation, problem.scope, fourier)
        self.fourier = fourier
        # A grid too small to share between threads can still give the shadow one of its own.
        self._twins = [self.hamiltonian]
        least = _TWIN_LINE if self.hamiltonian.fixed else _TWIN_POINTS
        if problem.threads > len(fourier.lanes) == 1 and least <= fourier.grid.size <= 2**16:
            self._twins.append(problem.hamiltonian())
        self.grid = self.fourier.grid
        # A leg is computed into the last two, so that it can still be rejected.
        self.result, self.shadow, self.next_result, self.next_shadow = (
            self.fourier.mixed_field() for _ in range(4)
        )
        self._lawson: dict[str, LawsonStepper] = {}

    def accept(self) -> None:
        self.result, self.next_result = self.next_result, self.result
        self.shadow, self.next_shadow = self.next_shadow, self.shadow

    @property
    def evaluations(self) -> int:
        return sum(hamiltonian.evaluations for hamiltonian in self._twins)

    def evolve(self, scheme: str, *segments: Segment) -> None:
        """An unstable segment ends in NaN."""

        def split(hamiltonian: Hamiltonian, n: int) -> None:
            source, target, t, span, steps = segments[n]
            if source is not target:
                hamiltonian.fourier.copy(source, target)
            propagate(hamiltonian, SPLITTINGS[scheme], target, t, span / steps, steps)

        if scheme in SPLITTINGS:
            share(split, self._twins, len(segments))
        else:
            for segment in segments:
                self._integrate(scheme, segment)

    def _integrate(self, scheme: str, segment: Segment) -> None:
        source, target, t, span, steps = segment
        h = span / steps
        if scheme not in self._lawson:
            self._lawson.clear()  # its stages take most of the memory
            self._lawson[scheme] = LawsonStepper(self.hamiltonian, bare_tableau(scheme), gauge=True)
        stepper = self._lawson[scheme]
        try:
            stepper.load(source, t)
            for n in range(steps):
                stepper.step(t + n * h, h)
            stepper.read(target, t + span)
        except SimulationError as error:
            if error.code != "diverged":
                raise
            target.array[...] = np.nan

    def peak(self, field: Mixed, less: Mixed | None = None) -> float:
        """max |field − less| in real space; infinite if that is not a number."""
        scratch = self.fourier.scratch

        def work(lane: Lane, n: int) -> float:
            np.subtract(field.slabs[n], less.slabs[n] if less else 0, out=scratch.slabs[n])
            lane.to_real(scratch.slabs[n], lane.slab_tiles[n])
            largest = float(np.abs(lane.slab_tiles[n]).max())
            return math.inf if math.isnan(largest) else largest

        return max(self.fourier.over_slabs(work))

    def fast_peak(self, field: Mixed, less: Mixed, limit: float) -> float:
        """`peak`, of the modes whose k²/2 is near or above `limit`."""
        fourier, scratch = self.fourier, self.fourier.scratch
        along, across = fourier.kinetic_along, fourier.kinetic_across
        if self.grid.fastest < 0.4 * limit:
            return 0.0

        def work(lane: Lane, n: int) -> None:
            lane.to_spectral(scratch.bands[n], lane.band_tiles[n])
            kernels.keep_fast_modes(lane.band_tiles[n], along, across[n], limit)
            lane.from_spectral(lane.band_tiles[n], scratch.bands[n])

        fourier.over_slabs(
            lambda _, n: np.subtract(field.slabs[n], less.slabs[n], scratch.slabs[n])
        )
        fourier.over_bands(work)
        return self.peak(scratch)

    def mean_density(self, field: Mixed) -> float:
        def work(lane: Lane, n: int) -> float:
            lane.slab_tiles[n][...] = field.slabs[n]
            return kernels.squared_norm(lane.slab_tiles[n])

        return sum(self.fourier.over_slabs(work)) / self.grid.points[0]

    def restore_mass(self, mean_density: float) -> None:
        """Rounding makes a splitting's mass drift, which over a long run becomes a phase error."""
        for field in (self.next_result, self.next_shadow):
            field.array *= math.sqrt(mean_density / self.mean_density(field))

    def in_real_space(self, field: Mixed) -> Blocked:
        """Valid until the next call of any method."""
        fourier = self.fourier
        fourier.copy(field, fourier.scratch)
        fourier.mixed_to_real(fourier.scratch, fourier.real_scratch)
        return fourier.real_scratch

    def add_noise(self, field: Mixed, size: float) -> None:
        """White noise, the same in every run, of about `size` at each point."""
        generator = np.random.default_rng(0)
        for slab in field.slabs:
            noise = generator.random((*slab.shape, 2)).view(complex)[..., 0] - (0.5 + 0.5j)
            slab += 2.5 * size * math.sqrt(self.fourier.slab_scale) * noise
