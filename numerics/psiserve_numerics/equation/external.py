"""An external potential, given by a formula."""

import numpy as np

from psiserve_numerics import kernels
from psiserve_numerics.arrays import Complex, Real
from psiserve_numerics.equation.term import Term
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.formula.program import Program, Scratch
from psiserve_numerics.fourier import Fourier, Lane


class ExternalPotential(Term):
    """V(x, t), with energy ∫V|ψ|².

    What does not depend on t is computed once, what is smaller than a field once a stage, and
    only the rest slab by slab.
    """

    energy_name = "external_energy"

    def __init__(self, program: Program, fourier: Fourier) -> None:
        self._fourier = fourier
        self._on_grid = self._now = program.bind(fourier.grid.mesh())
        self._scratch: list[Scratch] = [{} for _ in fourier.lanes]
        self._t = 0.0

    def set_time(self, t: float) -> None:
        self._t = t
        if "t" in self._on_grid.variables:
            self._now = self._on_grid.bind({"t": t}, largest=self._fourier.grid.size // 4)

    def potential(self, lane: Lane, n: int, psi: Complex) -> Real:
        rows = self._fourier.slabs[n]
        return self._now.evaluate_rows(rows, psi.shape, self._scratch[lane.number], {})

    def energy(self, lane: Lane, n: int, psi: Complex) -> float:
        potential = self.potential(lane, n, psi)
        energy = kernels.weighted_density(psi, potential)
        if not np.isfinite(energy) and not np.isfinite(potential).all():
            i, j, k = np.argwhere(~np.isfinite(potential))[0]
            point = self._fourier.grid.describe_point((i + self._fourier.slabs[n].start, j, k))
            raise SimulationError(
                "invalid_equation",
                f"equation.potential is {potential[i, j, k]} at {point}, t = {self._t:.6g}. Keep "
                "it finite on the whole grid; for instance, soften 1/r to 1/sqrt(r**2 + 0.01).",
            )
        return energy
