"""Judges whether what a search found is a bound state, and if not, says why."""

import math
from functools import cached_property

import numpy as np

from psiserve_numerics.equation.profiles import varying_axes
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Array, Complex, amplitude
from psiserve_numerics.observe.diagnostics import Sampler
from psiserve_numerics.observe.edges import confines
from psiserve_numerics.observe.lines import Lines
from psiserve_numerics.observe.stiffness import UNITS
from psiserve_numerics.observe.waves import FreeWaves
from psiserve_numerics.spec.initial import GroundState, Masses
from psiserve_numerics.spec.model import Spec
from psiserve_numerics.stage.hamiltonian import Hamiltonian

# This share of the mass in the top third of the spectrum marks a state that the grid holds up.
_SPIKE = 1e-3
# With this share of the peak density on every face, it is the box that holds the state.
_UNBOUND = 1e-2
# A trap whose range is under this share of the box's lowest energy has no effect.
_FEEBLE = 1e-3


class BindingCheck:
    def __init__(self, spec: Spec, hamiltonian: Hamiltonian, rotation: float) -> None:
        equation, self._hamiltonian = hamiltonian.equation, hamiltonian
        self._scope, self._t = equation.scope, equation.scope.start
        self._grid = hamiltonian.fourier.grid
        self._trap, self._rotation = equation.trap(self._grid), rotation
        self._trap_axes = varying_axes(self._trap, self._grid)
        self._empty_axes = equation.empty_axes
        self._heaviest = FreeWaves(equation, self._grid).heaviest
        self._is_guessed = isinstance(spec.initial, GroundState) and spec.initial.guess is not None
        self._may_fill = [word != "open" for word in spec.grid.boundary or ["open"] * 3]

    def require_held(self, psi: Complex) -> None:
        """Fail if it has reached the edge, and there the centrifugal force beats the trap."""
        if not self._rotation or abs(self._rotation) < self._fastest_rotation:
            return
        height = amplitude(psi)
        if max(height[0].max(), height[:, 0].max()) ** 2 > _UNBOUND * height.max() ** 2:
            raise SimulationError(
                "not_converged",
                f"At the start, no ground state was found: the rotation of {self._rotation:g} is "
                "too fast for the trap, and flings the field to the edge of the box. Keep "
                f"equation.rotation below {self._fastest_rotation:.4g}, or make the trap steeper.",
            )

    def require_inside(self, psi: Complex) -> None:
        """In open space, a state that straddles an edge escapes a part of its own repulsion."""
        height = amplitude(psi)
        for axis in range(min(self._empty_axes, len(self._grid.points))):
            if height.take(0, axis).max() > height.max() / 2:
                raise SimulationError(
                    "not_converged",
                    "At the start, no ground state was found: nothing holds it away from the edges "
                    f"of the box along {self._grid.axes[axis]}. Add a trap, raise the mass or the "
                    "attraction, or give an initial.guess close to the state.",
                )

    @cached_property
    def _fastest_rotation(self) -> float:
        """At which V − ½mΩ²(x² + y²) is as low on the edge as V is anywhere."""
        values, mesh = self._trap_values(), self._grid.mesh()
        with np.errstate(all="ignore"):
            squares = 2 * (values - values.min()) / (mesh["x"] ** 2 + mesh["y"] ** 2)
        return math.sqrt(min(squares[[0, -1]].min(), squares[:, [0, -1]].min()) / self._heaviest)

    def require_bound(self, psi: Complex, mass: Masses) -> float:
        """Returns its energy."""
        self.require_held(psi)
        fourier = self._hamiltonian.fourier
        fourier.real_to_hybrid(psi, fourier.scratch)
        sample = Sampler(fourier, self._scope).measure(self._t, 0.0, self._hamiltonian.energies)
        axes = range(len(self._grid.points))
        face = min(float(amplitude(psi.take([0], 1 + axis)).max()) ** 2 for axis in axes)
        may_fill = all(self._may_fill[axis] for axis in axes)
        fills = face > _UNBOUND * sample.max_density and not may_fill
        if sample.spectral_tail > _SPIKE:
            reason = (
                "it shrinks to the size of a cell. Either the attraction makes it collapse, so "
                "lower the mass or the attraction, or it is narrower than the grid can show, so "
                "raise grid.points"
            )
        elif fills and not self._trap_axes:
            reason = (
                "nothing binds it within the box. Add a trap, raise the mass or the attraction, or "
                "raise grid.length. For a uniform field, use an expression"
            )
        elif fills and self._should_be_in_a_well():
            reason = (
                "it spills out of the well and fills the box. Deepen the well, lower the mass, or "
                "raise grid.length. If it is meant to fill the box, set initial.guess to 1"
            )
        elif fills and (share := self._strength_of_bowl(psi)) < _FEEBLE:
            reason = (
                f"the potential changes across the box by only {share:.1g} of the least kinetic "
                f"energy there, so it holds nothing. {UNITS.removesuffix('.')}"
            )
        elif sample.edge_mass > 0.5 and self._breaks_off(psi):
            sides = zip(self._grid.axes, self._grid.length, strict=True)
            spans = " and ".join(f"{-n / 2:g} to {n / 2:g} along {name}" for name, n in sides)
            reason = (
                f"it falls to the edge of the box, which runs from {spans}. Give the potential a "
                "minimum inside the box"
            )
        else:
            return sample.energy
        raise SimulationError(
            "not_converged",
            f"At the start, no ground state of mass {np.sum(mass):g} was found: {reason}.",
        )

    def _lines(self, psi: Complex) -> list[Lines]:
        """Through the peak, along each axis of the trap that the state is not meant to fill."""
        peak = tuple(map(int, np.unravel_index(amplitude(psi).argmax(), self._grid.shape)))
        return [
            Lines.through(self._grid, axis, peak)
            for axis, name in enumerate(self._grid.axes)
            if name in self._trap_axes and not self._may_fill[axis]
        ]

    def _breaks_off(self, psi: Complex) -> bool:
        """Whether the trap falls towards an edge, and does not join up across it."""
        for line in self._lines(psi):
            values = line.on_points(self._trap, self._t)[0]
            inner = values[np.abs(line.places) < 0.4 * self._grid.length[line.axis]]
            falls = inner.min() - values.min() > 1e-3 * np.ptp(values)
            if falls and line.gap(self._trap, self._t)[0] > 1e-6 * np.ptp(values):
                return True
        return False

    def _strength_of_bowl(self, psi: Complex) -> float:
        """The range of a trap that rises to the edges, over the box's lowest kinetic energy."""
        if self._is_guessed:
            return math.inf
        if not any(confines(line, self._trap, self._t) for line in self._lines(psi)):
            return math.inf
        lowest = (2 * math.pi / max(self._grid.length)) ** 2 / (2 * self._heaviest)
        return float(np.ptp(self._trap_values())) / lowest

    def _should_be_in_a_well(self) -> bool:
        """Whether the potential is level and highest on the faces, unlike a lattice."""
        if self._is_guessed:
            return False
        grid, values = self._grid, self._trap_values()
        rim = min(
            values.take(range(-(n // 20), n // 20 + 1), axis).min()
            for axis, n in enumerate(grid.points)
            if grid.axes[axis] in self._trap_axes
        )
        return bool(values.max() - rim < 1e-3 * np.ptp(values))

    def _trap_values(self) -> Array:
        values = self._trap.evaluate({**self._grid.mesh(), "t": self._t})
        return np.broadcast_to(values, self._grid.shape)
