"""Finds the field of least energy for given masses, by preconditioned conjugate gradients.

The method is that of Antoine, Levitt and Tang (2017): each iteration turns ψ along a great circle
of the sphere of constant mass, and then scales the components back to any further fixed masses.
The angle comes from the energy's slope, not its value, which stops resolving anything at a
residual of 1e-8.
"""

import math
import sys

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex, Real, dot, dots
from psiserve_numerics.formula.expression import ONE, constant
from psiserve_numerics.initial.masses import FixedMasses
from psiserve_numerics.initial.symmetries import free_motions
from psiserve_numerics.stage.discretisation import Discretisation
from psiserve_numerics.stage.forces import Forces, Pointwise
from psiserve_numerics.stage.multipliers import Filter
from psiserve_numerics.state import RelaxationState

_TOLERANCE, _MOST_ITERATIONS = 1e-10, 20_000
# Enough to rank several starts by their energy, whose error goes as the square of the residual.
_ROUGH_TOLERANCE, _ROUGH_ITERATIONS = 1e-5, 1000
# Longer turns could leap the barrier around a metastable state.
_LONGEST_TURN = 0.3


def _each(values: Real) -> Real:
    """One for each component, shaped to multiply a field."""
    return values.reshape(-1, 1, 1, 1)


class Landscape:
    """What all the searches in one equation share.

    `band` is the lowest frequency of each mode, indexed [ky, kz, kx], unless that is k²/2. The
    state stays even along the `mirrored` axes. It `may_move` if it may be less symmetric than its
    equation.
    """

    def __init__(
        self, on: Discretisation, band: Real | None, mirrored: list[int], *, may_move: bool
    ) -> None:
        self.forces, self.grid = Forces(on), (grid := on.fourier.grid)
        self.mirrored, self.may_move = mirrored, may_move
        # The lowest frequency, and how far above it the fastest and the slowest waves are.
        self.floor, width = (0.0, 0.0) if band is None else (float(band.min()), float(np.ptp(band)))
        self.fastest = width or grid.fastest / on.fourier.mass
        self.slowest = (2 * math.pi / max(grid.length)) ** 2 / 2 * self.fastest / grid.fastest
        above = None if band is None else constant(band - self.floor)
        self.inverse_kinetic = Filter(on, lambda energy, shift: ONE / (energy + shift), above)


class Relaxation:
    """`residual` is ‖Hψ − μψ‖/‖ψ‖, over the field's kinetic energy and spread of potential."""

    def __init__(
        self, landscape: Landscape, guess: Complex, masses: FixedMasses, *, is_rough: bool = False
    ) -> None:
        """`guess` becomes `psi`."""
        self._landscape, self._terms, self._grid = landscape, landscape.forces, landscape.grid
        self._masses, self._is_rough = masses, is_rough
        self.psi, self._norm = guess, masses.total / self._grid.cell_volume
        self.psi *= self._restoring(guess)
        self._kinetic_psi = self._terms.linear(self.psi)
        self._direction, self._last_gradient = np.zeros_like(guess), np.zeros_like(guess)
        self._last_size = math.inf
        self._forces: Pointwise | None = None
        # The directions that the state keeps out of, from when it is nearly found.
        self._pinned: list[Complex] | None = None if landscape.may_move and not is_rough else []
        self.iterations = 0
        self.chemical_potential, self.residual, self.done = math.nan, 1.0, False

    @property
    def fraction(self) -> float:
        tolerance = _ROUGH_TOLERANCE if self._is_rough else _TOLERANCE
        return min(max(math.log(self.residual + 1e-300) / math.log(tolerance), 0.0), 1.0)

    def state(self) -> RelaxationState:
        memory = {
            "kinetic_psi": self._kinetic_psi,
            "direction": self._direction,
            "last_gradient": self._last_gradient,
            "last_size": self._last_size,
            "pinned": self._pinned,
        }
        return RelaxationState(psi=self.psi, iterations=self.iterations, memory=memory)

    def restore(self, state: RelaxationState) -> None:
        """Without a memory, the next direction is that of steepest descent."""
        self.psi[...], self.iterations, memory = state.psi, state.iterations, state.memory
        self._kinetic_psi[...] = memory["kinetic_psi"] if memory else self._terms.linear(self.psi)
        if memory:
            self._direction[...] = memory["direction"]
            self._last_gradient[...] = memory["last_gradient"]
            self._last_size = memory["last_size"]
            self._pinned = memory.get("pinned", self._pinned)

    def advance(self) -> None:
        psi, norm, landscape = self.psi, self._norm, self._landscape
        forces, norms = self._forces or self._terms.at(psi), dots(psi, psi)
        gradient, floor = forces.on(psi), landscape.floor
        potentials, kinetics = dots(psi, gradient), dots(psi, self._kinetic_psi)
        of_potential, of_kinetic = (self._multipliers(norms, e) for e in (potentials, kinetics))
        gradient -= of_potential * psi
        spread = math.sqrt(dot(gradient, gradient) / norm)
        gradient += self._kinetic_psi - of_kinetic * psi
        scale = abs(kinetics.sum() / norm - floor) + spread + landscape.slowest
        unweighted = _each(potentials + kinetics) / _each(self._terms.weights)
        self.chemical_potential = float(unweighted.sum()) / norm
        self.residual = math.sqrt(dot(gradient, gradient) / norm) / scale
        if self._pinned is None and self.residual <= _ROUGH_TOLERANCE:
            self._pinned = free_motions(psi, self._grid, self._applied)
            self._direction = self._allowed(self._direction)
        gradient = self._allowed(gradient)
        removable = math.sqrt(dot(gradient, gradient) / norm) / scale
        size = landscape.fastest + abs(floor) + abs(potentials.sum()) / norm
        if self._is_over(removable, 10 * sys.float_info.epsilon * size / scale):
            self.done = True
            return
        levels = of_potential + of_kinetic
        self._choose_direction(gradient, forces.potential - (levels - floor), scale, norms)
        del gradient
        self._turn(forces, levels)
        self.iterations += 1

    def _is_over(self, residual: float, rounding: float) -> bool:
        if residual <= max(_ROUGH_TOLERANCE if self._is_rough else _TOLERANCE, rounding):
            return True
        if not math.isfinite(self.residual) or self.iterations == _MOST_ITERATIONS:
            raise SimulationError(
                "not_converged",
                f"After {self.iterations} iterations the ground state's residual was still "
                f"{self.residual:.1e}. Check that the equation is finite and that one state has "
                "clearly the least energy, or give an initial.guess close to it.",
            )
        return self._is_rough and self.iterations == _ROUGH_ITERATIONS

    def _choose_direction(self, gradient: Complex, walls: Real, scale: float, norms: Real) -> None:
        """The preconditioner undoes both the potential's walls and the kinetic term."""
        np.maximum(walls, 0, out=walls)
        # Their product damps too much where both are large; this shift shares out the harm.
        shift = max(scale, math.sqrt(scale * min(float(walls.max()), self._landscape.fastest)))
        weight, inverse = np.power(walls + shift, -0.5, out=walls), self._landscape.inverse_kinetic
        descent = self._allowed(weight * inverse.in_space(weight * gradient, shift))
        size = dot(gradient, descent)
        # Polak and Ribière's rule, which forgets the old direction where that has stopped helping.
        direction = self._direction
        direction *= max(size - dot(self._last_gradient, descent), 0.0) / self._last_size
        direction -= descent
        if dot(gradient, direction) >= 0:
            np.negative(descent, out=direction)
        direction -= self._multipliers(norms, dots(self.psi, direction)) * self.psi
        self._last_gradient, self._last_size = gradient, size

    def _turn(self, forces: Pointwise, levels: Real) -> None:
        psi, norm = self.psi, self._norm
        across = self._direction * math.sqrt(norm / dot(self._direction, self._direction))
        kinetic_across = self._terms.linear(across)
        start = dot(self._last_gradient, across)
        curvature = dot(across, kinetic_across + (forces.potential - levels) * across)

        def slope_at(angle: float) -> tuple[float, Pointwise, Real]:
            """Half the energy's. Less μψ, no large terms have to cancel in the sum."""
            field = math.cos(angle) * psi + math.sin(angle) * across
            factors = self._restoring(field) if len(psi) > 1 else np.ones(1)
            cos, sin = factors * math.cos(angle), factors * math.sin(angle)
            if len(psi) > 1:
                field *= factors
            gradient = (there := self._terms.at(field)).on(field, levels)
            gradient += cos * self._kinetic_psi + sin * kinetic_across
            if len(psi) > 1:
                gradient -= self._multipliers(dots(field, field), dots(field, gradient)) * field
            along = cos.ravel() * dots(gradient, across) - sin.ravel() * dots(gradient, psi)
            return float(along.sum()), there, factors

        angle = min(-start / curvature if curvature > 0 else math.inf, _LONGEST_TURN)
        slope, forces, factors = slope_at(angle)
        for _ in range(8):
            if abs(slope) <= -0.1 * start or (slope < 0 and angle == _LONGEST_TURN):
                break
            secant = start / (start - slope) if slope > start else math.inf
            angle = min(angle * min(max(secant, 0.02), 4.0), _LONGEST_TURN)
            slope, forces, factors = slope_at(angle)
        for field, other in ((psi, across), (self._kinetic_psi, kinetic_across)):
            field *= math.cos(angle)
            field += math.sin(angle) * other
            if len(psi) > 1:
                field *= factors
        self._forces = forces

    def _restoring(self, psi: Complex) -> Real:
        """The factors that bring it back to the fixed masses."""
        return _each(self._masses.factors(dots(psi, psi) * self._grid.cell_volume))

    def _multipliers(self, norms: Real, energies: Real) -> Real:
        return _each(self._masses.multipliers(norms, energies))

    def _allowed(self, field: Complex) -> Complex:
        for axis in (1 + axis for axis in self._landscape.mirrored):
            images = round(2 * self._grid.origin(axis - 1)) - np.arange(field.shape[axis])
            field = (field + field.take(images, axis, mode="wrap")) / 2
        for motion in self._pinned or ():
            field = field - dot(motion, field) * motion
        return field

    def _applied(self, psi: Complex) -> Complex:
        return self._terms.at(psi).on(psi) + self._terms.linear(psi)
