"""Self-gravity."""

from psiserve_numerics.field import kernels
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.convolution import Convolution
from psiserve_numerics.field.fourier import Fourier, Lane
from psiserve_numerics.stage.term import Coupling, NonlocalTerm
from psiserve_numerics.terms.actions import NonlocalPotential


class Gravity(NonlocalTerm):
    """Φ with ∇²Φ = g|ψ|², less the mean if periodic. Its energy is ½∫Φ|ψ|²."""

    energy_name = "gravity_energy"

    def __init__(self, action: NonlocalPotential, fourier: Fourier) -> None:
        self._coupling = Coupling("equation.gravity.g", action.coupling)
        self._g = 0.0
        self._convolution = Convolution(fourier, action.points, action.multiplier)

    def set_time(self, t: float) -> None:
        self._g = self._coupling(t)

    def gather(self, lane: Lane, n: int, psi: Complex) -> None:
        self._convolution.gather(lane, n, psi)

    def solve(self) -> None:
        self._convolution.solve(self._g)

    def potential(self, lane: Lane, n: int, psi: Complex) -> Real:
        return self._convolution.result(lane, n).reshape(psi.shape)

    def energy(self, lane: Lane, n: int, psi: Complex) -> float:
        return kernels.weighted_density(psi, self.potential(lane, n, psi)) / 2
