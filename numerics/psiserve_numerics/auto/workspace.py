"""The fields of `auto` on one working grid, and what can be done to them."""

import math

import numpy as np

from psiserve_numerics import kernels
from psiserve_numerics.equation.hamiltonian import Hamiltonian
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.fourier import Lane, Mixed
from psiserve_numerics.methods.lawson import LawsonStepper
from psiserve_numerics.methods.splitting import propagate
from psiserve_numerics.methods.splittings import SPLITTINGS
from psiserve_numerics.methods.tableaux import TABLEAUX


class Workspace:
    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian = hamiltonian
        self.fourier = hamiltonian.fourier
        self.grid = self.fourier.grid
        # A leg is computed into the last two, so that it can still be rejected.
        self.result, self.shadow, self.next_result, self.next_shadow = (
            self.fourier.mixed_field() for _ in range(4)
        )
        self._lawson: dict[str, LawsonStepper] = {}

    def accept(self) -> None:
        self.result, self.next_result = self.next_result, self.result
        self.shadow, self.next_shadow = self.next_shadow, self.shadow

    def evolve(
        self, scheme: str, source: Mixed, target: Mixed, t: float, span: float, steps: int
    ) -> None:
        """`target` becomes `source` after `steps` equal steps over `span`, or NaN if unstable."""
        h = span / steps
        if scheme in SPLITTINGS:
            if source is not target:
                self.fourier.copy(source, target)
            propagate(self.hamiltonian, SPLITTINGS[scheme], target, t, h, steps)
            return
        if scheme not in self._lawson:
            self._lawson.clear()  # its stages take most of the memory
            self._lawson[scheme] = LawsonStepper(self.hamiltonian, TABLEAUX[scheme], gauge=True)
        stepper = self._lawson[scheme]
        try:
            stepper.load(source, t)
            for n in range(steps):
                stepper.step(t + n * h, h)
            stepper.read(target)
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

    def mean_density(self, field: Mixed) -> float:
        def work(lane: Lane, n: int) -> float:
            lane.slab_tiles[n][...] = field.slabs[n]
            return kernels.squared_norm(lane.slab_tiles[n])

        return sum(self.fourier.over_slabs(work)) / self.grid.points[0]

    def restore_mass(self, mean_density: float) -> None:
        """Rounding makes a splitting's mass drift, which over a long run becomes a phase error."""
        for field in (self.next_result, self.next_shadow):
            field.array *= math.sqrt(mean_density / self.mean_density(field))

    def term_energies(self, t: float) -> dict[str, float]:
        fourier = self.fourier
        fourier.copy(self.result, fourier.scratch)
        fourier.mixed_to_real(fourier.scratch, fourier.real_scratch)
        return self.hamiltonian.energies(fourier.real_scratch, t)

    def add_noise(self, field: Mixed, size: float) -> None:
        """White noise, the same in every run, of about `size` at each point."""
        generator = np.random.default_rng(0)
        for slab in field.slabs:
            noise = generator.random((*slab.shape, 2)).view(complex)[..., 0] - (0.5 + 0.5j)
            slab += 2.5 * size * math.sqrt(self.fourier.slab_scale) * noise
