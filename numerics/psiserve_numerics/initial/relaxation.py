"""Finds the field of least energy for a given mass, by preconditioned conjugate gradients.

The method is that of Antoine, Levitt and Tang (2017): each iteration turns ψ along a great circle
of the sphere of constant mass. The angle comes from the energy's slope, not its value, which
stops resolving anything at a residual of 1e-8.
"""

import math
import sys

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.stage.filters import Filter
from psiserve_numerics.stage.hamiltonian import Hamiltonian
from psiserve_numerics.state import RelaxationState

_TOLERANCE = 1e-10
_MOST_ITERATIONS = 20_000
# Longer turns could leap the barrier around a metastable state.
_LONGEST_TURN = 0.3


def _dot(a: Complex, b: Complex) -> float:
    """Re Σ conj(a)·b. BLAS would wake threads that then spin against ours."""
    return float(np.einsum("j,j", a.reshape(-1).view(float), b.reshape(-1).view(float)))


class Relaxation:
    """`residual` is ‖Hψ − μψ‖/‖ψ‖, over the field's kinetic energy and spread of potential."""

    def __init__(
        self, hamiltonian: Hamiltonian, t: float, guess: Complex, mass: float, mirrored: list[int]
    ) -> None:
        """`guess` becomes `psi`. It stays even along the `mirrored` axes."""
        self._mirrored = mirrored
        self._hamiltonian, self._t = hamiltonian, t
        self._fourier = fourier = hamiltonian.fourier
        self._norm = mass / fourier.grid.cell_volume
        self._slowest = (2 * math.pi / max(fourier.grid.length)) ** 2 / 2
        self._fastest = fourier.grid.fastest
        self._kinetic = Filter(fourier, "kinetic")
        self._inverse_kinetic = Filter(fourier, "1/(kinetic + number)")
        self.psi = guess
        self.psi *= math.sqrt(self._norm / _dot(guess, guess))
        self._kinetic_psi = self._filtered(self.psi, None)
        self._direction, self._last_gradient = np.zeros_like(guess), np.zeros_like(guess)
        self._last_size = math.inf
        self._potential: Real | None = None
        self.iterations = 0
        self.chemical_potential, self.residual, self.done = math.nan, 1.0, False

    @property
    def fraction(self) -> float:
        return min(max(math.log(self.residual + 1e-300) / math.log(_TOLERANCE), 0.0), 1.0)

    def state(self) -> RelaxationState:
        memory = {
            "kinetic_psi": self._kinetic_psi,
            "direction": self._direction,
            "last_gradient": self._last_gradient,
            "last_size": self._last_size,
        }
        return RelaxationState(psi=self.psi, iterations=self.iterations, memory=memory)

    def restore(self, state: RelaxationState) -> None:
        """Without a memory, the next direction is that of steepest descent."""
        self.psi[...], self.iterations, memory = state.psi, state.iterations, state.memory
        self._kinetic_psi[...] = memory["kinetic_psi"] if memory else self._filtered(self.psi, None)
        if memory:
            self._direction[...] = memory["direction"]
            self._last_gradient[...] = memory["last_gradient"]
            self._last_size = memory["last_size"]

    def advance(self) -> None:
        psi = self.psi
        potential = self._potential_of(psi) if self._potential is None else self._potential
        gradient = potential * psi
        mean_potential = _dot(psi, gradient) / self._norm
        kinetic = _dot(psi, self._kinetic_psi) / self._norm
        gradient -= mean_potential * psi
        spread = math.sqrt(_dot(gradient, gradient) / self._norm)
        gradient += self._kinetic_psi - kinetic * psi
        scale = kinetic + spread + self._slowest
        self.chemical_potential = kinetic + mean_potential
        self.residual = math.sqrt(_dot(gradient, gradient) / self._norm) / scale
        gradient = self._even(gradient)
        removable = math.sqrt(_dot(gradient, gradient) / self._norm) / scale
        rounding = 10 * sys.float_info.epsilon * (self._fastest + abs(mean_potential)) / scale
        if removable <= max(_TOLERANCE, rounding):
            self.done = True
            return
        if not math.isfinite(self.residual) or self.iterations == _MOST_ITERATIONS:
            raise SimulationError(
                "not_converged",
                f"After {self.iterations} iterations the ground state's residual was still "
                f"{self.residual:.1e}. Check that the equation is finite and that one state has "
                "clearly the least energy, or give an initial.guess close to it.",
            )
        self._choose_direction(gradient, potential, scale)
        del gradient
        self._turn(potential)
        self.iterations += 1

    def _choose_direction(self, gradient: Complex, potential: Real, scale: float) -> None:
        """The preconditioner undoes both the potential's walls and the kinetic term."""
        walls = np.maximum(potential - self.chemical_potential, 0)
        # Their product damps too much where both are large; this shift shares out the harm.
        shift = max(scale, math.sqrt(scale * min(float(walls.max()), self._fastest)))
        weight = np.power(walls + shift, -0.5, out=walls)
        descent = self._filtered(weight * gradient, shift)
        descent *= weight
        descent = self._even(descent)
        size = _dot(gradient, descent)
        # Polak and Ribière's rule, which forgets the old direction where that has stopped helping.
        direction = self._direction
        direction *= max(size - _dot(self._last_gradient, descent), 0.0) / self._last_size
        direction -= descent
        if _dot(gradient, direction) >= 0:
            np.negative(descent, out=direction)
        direction -= _dot(self.psi, direction) / self._norm * self.psi
        self._last_gradient, self._last_size = gradient, size

    def _turn(self, potential: Real) -> None:
        psi, norm = self.psi, self._norm
        across = self._direction * math.sqrt(norm / _dot(self._direction, self._direction))
        kinetic_across = self._filtered(across, None)
        start = _dot(self._last_gradient, across)
        curvature = (
            _dot(across, kinetic_across + potential * across) - self.chemical_potential * norm
        )

        def slope_at(angle: float) -> tuple[float, Real]:
            """Half the energy's. Less μψ, no large terms have to cancel in the sum."""
            cos, sin = math.cos(angle), math.sin(angle)
            field = cos * psi + sin * across
            there = self._potential_of(field)
            field *= there - self.chemical_potential
            field += cos * self._kinetic_psi + sin * kinetic_across
            return cos * _dot(field, across) - sin * _dot(field, psi), there

        angle = min(-start / curvature if curvature > 0 else math.inf, _LONGEST_TURN)
        slope, potential = slope_at(angle)
        for _ in range(8):
            if abs(slope) <= -0.1 * start or (slope < 0 and angle == _LONGEST_TURN):
                break
            secant = start / (start - slope) if slope > start else math.inf
            angle = min(angle * min(max(secant, 0.02), 4.0), _LONGEST_TURN)
            slope, potential = slope_at(angle)
        for field, other in ((psi, across), (self._kinetic_psi, kinetic_across)):
            field *= math.cos(angle)
            field += math.sin(angle) * other
        self._potential = potential

    def _even(self, field: Complex) -> Complex:
        for axis in self._mirrored:
            n = field.shape[axis]
            field = (field + field.take(2 * (n // 2) - np.arange(n), axis, mode="wrap")) / 2
        return field

    def _potential_of(self, psi: Complex) -> Real:
        energies = self._hamiltonian.energies
        potential = energies.potential(psi, self._t)
        if coupling := sum(energies.cubic_couplings(self._t).values()):
            potential += coupling * (psi.real**2 + psi.imag**2)
        return potential

    def _filtered(self, psi: Complex, shift: float | None) -> Complex:
        """ψ with its modes multiplied by k²/2, or given a `shift`, divided by k²/2 + shift."""
        fourier = self._fourier
        fourier.real_to_mixed(psi, fourier.scratch)
        if shift is None:
            self._kinetic(fourier.scratch)
        else:
            self._inverse_kinetic(fourier.scratch, shift)
        return fourier.mixed_to_real(fourier.scratch).copy()
