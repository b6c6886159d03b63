"""The fields of `auto` on one working grid, and what can be done to them."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psiserve_numerics.auto.schemes import bare_tableau
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.blocks import Mixed
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.threads import share
from psiserve_numerics.methods.lawson import LawsonStepper
from psiserve_numerics.methods.splitting import Propagator
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.stage.filters import Filter
from psiserve_numerics.stage.hamiltonian import Hamiltonian
from psiserve_numerics.stage.problem import Problem

# From this size on, a step is long enough that a second thread seldom waits for Python.
_TWIN_POINTS = 256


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
        if problem.threads > fourier.team.size == 1 and _TWIN_POINTS <= fourier.grid.size <= 2**16:
            self._twins.append(problem.hamiltonian())
        self.grid = self.fourier.grid
        # A leg is computed into the last two, so that it can still be rejected.
        self.result, self.shadow, self.next_result, self.next_shadow = (
            self.fourier.mixed_field() for _ in range(4)
        )
        self._propagators: dict[tuple[Hamiltonian, str], Propagator] = {}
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
            if (hamiltonian, scheme) not in self._propagators:
                self._propagators[hamiltonian, scheme] = Propagator(hamiltonian, SPLITTINGS[scheme])
            propagator = self._propagators[hamiltonian, scheme]
            propagator.close(target, t + span, propagator.step(target, t, span / steps, 0, steps))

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
        fourier = self.fourier
        if less:
            fourier.subtract(field, less, fourier.scratch)
        else:
            fourier.copy(field, fourier.scratch)
        return fourier.peak(fourier.scratch)

    def fast_peak(self, field: Mixed, less: Mixed, limit: float) -> float:
        """`peak`, of the modes whose k²/2 is near or above `limit`."""
        fourier = self.fourier
        if self.grid.fastest < 0.4 * limit:
            return 0.0
        fourier.subtract(field, less, fourier.scratch)
        self._keep_fast_modes(fourier.scratch, limit)
        return fourier.peak(fourier.scratch)

    @cached_property
    def _keep_fast_modes(self) -> Filter:
        return Filter(self.fourier, "min(kinetic/number, 1)**8")

    def restore_mass(self, mean_density: float) -> None:
        """Rounding makes a splitting's mass drift, which over a long run becomes a phase error."""
        for field in (self.next_result, self.next_shadow):
            self.fourier.rescale(field, math.sqrt(mean_density / self.fourier.mean_density(field)))

    def in_real_space(self, field: Mixed) -> Complex:
        """Valid until the next call of any method."""
        self.fourier.copy(field, self.fourier.scratch)
        return self.fourier.mixed_to_real(self.fourier.scratch)

    def seams(self, field: Mixed, t: float) -> list[tuple[float, float]]:
        """For each axis, how far the potential and its slope jump from its end to its start."""
        whole = self.hamiltonian.energies.potential(self.in_real_space(field), t)
        seams = []
        for axis, cell in enumerate(self.grid.spacing):
            a, b, c, start, after = (whole.take(n, axis) for n in range(-3, 2))
            jump, kink = start - (a - 3 * b + 3 * c), (after - start - c + b) / cell
            seams.append((float(np.abs(jump).max()), float(np.abs(kink).max())))
        return seams

    def add_noise(self, field: Mixed, size: float) -> None:
        """White noise, the same in every run, of about `size` at each point."""
        generator = np.random.default_rng(0)
        for rows in self.fourier.slabs:
            slab = field.array[rows]
            noise = generator.random((*slab.shape, 2)).view(complex)[..., 0] - (0.5 + 0.5j)
            slab += 2.5 * size * math.sqrt(self.fourier.slab_scale) * noise
