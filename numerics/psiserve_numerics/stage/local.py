"""A potential that is any formula in the density."""

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field import kernels
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.blocks import tiles
from psiserve_numerics.field.fourier import Fourier, Lane
from psiserve_numerics.formula.program import Program, Scratch
from psiserve_numerics.stage.term import Term

# Added to the density, so that density*log(density) is finite in a vacuum.
_FLOOR = 1e-300
# Densities a factor 2^(1/8) apart. Between two, Gauss's rule is exact to rounding.
_PER_OCTAVE, _OCTAVES = 8, 480
_RUNGS = 2.0 ** (np.arange(-_OCTAVES * _PER_OCTAVE, _OCTAVES * _PER_OCTAVE) / _PER_OCTAVE)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Local(Term):
    """f(|ψ|²), with the energy ∫F(|ψ|²), where F is the integral of f from 0."""

    energy_name = "local_energy"

    def __init__(self, program: Program, fourier: Fourier) -> None:
        self._program = program.bind({})
        tail = fourier.grid.shape[1:]
        self._densities = [tiles(fourier.slabs, tail, np.float64) for _ in fourier.lanes]
        self._scratch: list[Scratch] = [{} for _ in fourier.lanes]
        self._t = 0.0
        with np.errstate(all="ignore"):
            pieces = self._integral(_RUNGS[:-1], _RUNGS[1:], {})
            self._up_to_rung = np.concatenate([[0.0], np.cumsum(pieces)])

    def set_time(self, t: float) -> None:
        self._t = t

    def potential(self, lane: Lane, n: int, psi: Complex) -> Real:
        return self._evaluate(self._density(lane, n, psi), self._scratch[lane.number])

    def energy(self, lane: Lane, n: int, psi: Complex) -> float:
        density, scratch = self._density(lane, n, psi), self._scratch[lane.number]
        if not np.isfinite(density).all():
            return np.nan
        rung = np.floor(_PER_OCTAVE * (np.log2(density) + _OCTAVES)).astype(int)
        rung = rung.clip(0, _RUNGS.size - 1)
        with np.errstate(all="ignore"):
            energies = self._up_to_rung[rung] + self._integral(_RUNGS[rung], density, scratch)
        if (bad := ~np.isfinite(energies)).any():
            raise SimulationError(
                "invalid_equation",
                f"At t = {self._t:.6g} the density reaches {density[bad].min():.6g}, and "
                "equation.local is not finite all the way from 0 to there. Change the formula, "
                "or lower the density.",
            )
        return float(energies.sum())

    def _density(self, lane: Lane, n: int, psi: Complex) -> Real:
        density = self._densities[lane.number][n]
        kernels.fill_density(density.reshape(1, 1, -1), psi)
        density += _FLOOR
        return density

    def _evaluate(self, density: Real, scratch: Scratch) -> Real:
        return self._program.evaluate_rows(
            slice(None), density.shape, scratch, {"density": density}
        )

    def _integral(self, low: Real, high: Real, scratch: Scratch) -> Real:
        half, total = (high - low) / 2, np.zeros(low.shape)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            total += weight * self._evaluate(low + half * (1 + node), scratch)
        return total * half
