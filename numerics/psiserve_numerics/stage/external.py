"""An external potential, given by a formula or an array."""

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field import kernels
from psiserve_numerics.field.arrays import Array, Complex, Real
from psiserve_numerics.field.fourier import Fourier, Lane
from psiserve_numerics.formula.program import Program, Scratch
from psiserve_numerics.stage.term import Term


class GridFormula:
    """A formula in space and time.

    What does not depend on t is computed once, what is smaller than a field once a stage, and
    only the rest slab by slab.
    """

    def __init__(self, program: Program, fourier: Fourier) -> None:
        self._fourier = fourier
        self._on_grid = self._now = program.bind(fourier.grid.mesh())
        self._scratch: list[Scratch] = [{} for _ in fourier.lanes]
        self._t = 0.0

    def set_time(self, t: float) -> None:
        self._t = t
        if "t" in self._on_grid.variables:
            self._now = self._on_grid.bind({"t": t}, largest=self._fourier.grid.size // 4)

    def values(self, lane: Lane, n: int, shape: tuple[int, ...]) -> Real:
        rows = self._fourier.slabs[n]
        return self._now.evaluate_rows(rows, shape, self._scratch[lane.number], {})

    def _require(self, is_good: Array, values: Real, n: int, field: str, advice: str) -> None:
        if not is_good.all():
            i, j, k = np.argwhere(~is_good)[0]
            point = self._fourier.grid.describe_point((i + self._fourier.slabs[n].start, j, k))
            message = f"{field} is {values[i, j, k]:.6g} at {point}, t = {self._t:.6g}. {advice}"
            raise SimulationError("invalid_equation", message)


class ExternalPotential(GridFormula, Term):
    """V(x, t), with energy ∫V|ψ|²."""

    energy_name = "external_energy"

    def potential(self, lane: Lane, n: int, psi: Complex) -> Real:
        return self.values(lane, n, psi.shape)

    def energy(self, lane: Lane, n: int, psi: Complex) -> float:
        potential = self.potential(lane, n, psi)
        energy = kernels.weighted_density(psi, potential)
        if not np.isfinite(energy):
            advice = (
                "Keep it finite on the whole grid; for instance, soften 1/r to 1/sqrt(r**2 + 0.01)."
            )
            self._require(np.isfinite(potential), potential, n, "equation.potential", advice)
        return energy
