"""Self-gravity."""

from psiserve_numerics.field import kernels
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.convolution import Convolution
from psiserve_numerics.field.fourier import Fourier, Lane
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.spec.equation import GravitySpec
from psiserve_numerics.terms import green
from psiserve_numerics.terms.term import Coupling, NonlocalTerm


class Gravity(NonlocalTerm):
    """Φ with ∇²Φ = g|ψ|², less the mean if periodic. Its energy is ½∫Φ|ψ|²."""

    energy_name = "gravity_energy"

    def __init__(self, spec: GravitySpec, scope: Scope, fourier: Fourier) -> None:
        self._coupling = Coupling("equation.gravity.g", scope.parse(spec.g, "time"))
        self._g = 0.0
        grid = fourier.grid
        if spec.boundary == "periodic":
            self._convolution = Convolution(fourier, grid.points, green.periodic(grid))
        else:
            kernel = green.hockney if spec.solver == "hockney" else green.truncated
            self._convolution = Convolution(fourier, green.padded_points(grid), kernel(grid))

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
