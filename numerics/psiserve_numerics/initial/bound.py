"""Initial states that must be searched for: a ground state, and solitons."""

import math
from dataclasses import replace

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.grid import Grid, along
from psiserve_numerics.field.spectra import transform_once
from psiserve_numerics.formula.program import sum_of
from psiserve_numerics.initial.relaxation import Relaxation
from psiserve_numerics.initial.state import formula_field
from psiserve_numerics.observe.diagnostics import Sampler
from psiserve_numerics.spec.initial import GroundState, Soliton, Solitons
from psiserve_numerics.stage.hamiltonian import Hamiltonian
from psiserve_numerics.stage.problem import Problem
from psiserve_numerics.state import SearchState
from psiserve_numerics.terms.term import varying_axes

# This share of the mass in the top third of the spectrum marks a state that the grid holds up.
_SPIKE = 1e-3
# With this share of the peak density on every face, it is the box that holds the state.
_UNBOUND = 1e-2


class BoundStates:
    """Its driver calls `advance` until `done`. Each mass is relaxed once, in turn."""

    def __init__(
        self, initial: GroundState | Solitons, problem: Problem, saved: SearchState | None
    ) -> None:
        scope, grid = problem.scope, problem.grid
        self._initial, self._scope = initial, scope
        if isinstance(initial, GroundState):
            equation, self._masses = initial.equation or problem.equation, [initial.mass]
        else:
            equation = problem.equation.without(lambda term: bool(term.trap(scope, grid)))
            self._masses = list(dict.fromkeys(soliton.mass for soliton in initial.solitons))
        equation = equation.without(lambda term: not term.conserves_mass)
        self._hamiltonian: Hamiltonian = replace(problem, equation=equation).hamiltonian()
        self._trap = sum_of(filter(None, (term.trap(scope, grid) for term in equation.terms())))
        self._trap_axes = varying_axes(self._trap, problem.grid)
        self._grid = problem.grid
        self.field = np.zeros(problem.grid.shape, complex)
        self.figures: dict[str, float] = {}
        self._found = saved.masses_done if saved else 0
        self._relaxation = self._begin()
        if saved:
            self.field[...] = saved.field
            self._relaxation.restore(saved.relaxation)

    @property
    def done(self) -> bool:
        return self._found == len(self._masses)

    @property
    def fraction(self) -> float:
        return (self._found + self._relaxation.fraction) / len(self._masses)

    def state(self) -> SearchState:
        return SearchState(
            masses_done=self._found, field=self.field, relaxation=self._relaxation.state()
        )

    def advance(self) -> None:
        relaxation, mass = self._relaxation, self._masses[self._found]
        try:
            relaxation.advance()
        except SimulationError:
            self._require_bound(relaxation.psi, mass)  # which may know the cause
            raise
        if not relaxation.done:
            return
        self._require_bound(relaxation.psi, mass)
        if isinstance(self._initial, GroundState):
            self.field = relaxation.psi
            self.figures = {
                "chemical_potential": relaxation.chemical_potential,
                "ground_state_residual": relaxation.residual,
            }
        else:
            for soliton in self._initial.solitons:
                if soliton.mass == mass:
                    self.field += _placed(relaxation.psi, soliton, self._grid)
        self._found += 1
        if not self.done:
            del relaxation, self._relaxation
            self._relaxation = self._begin()

    def _begin(self) -> Relaxation:
        guess = self._initial.guess if isinstance(self._initial, GroundState) else None
        mirrored = []
        if guess is None:
            # With no trap to hold it, a state would creep along an axis for ever.
            mirrored = [n for n, name in enumerate(self._grid.axes) if name not in self._trap_axes]
            # Tilted a little in a trap, or a symmetric state would hide a lopsided one below it.
            sides = zip(self._grid.axes, self._grid.length, strict=True)
            guess = "*".join(
                f"exp({0.1 * (name in self._trap_axes)}*{name}/{side!r} - (5*{name}/{side!r})**2)"
                for name, side in sides
            )
        field = formula_field(
            "initial.guess", self._scope.parse(guess, "space"), self._grid, self._scope.start
        )
        # This says where a term is not finite.
        self._hamiltonian.energies.beyond_cubic(field, self._scope.start)
        return Relaxation(
            self._hamiltonian, self._scope.start, field, self._masses[self._found], mirrored
        )

    def _require_bound(self, psi: Complex, mass: float) -> None:
        fourier = self._hamiltonian.fourier
        fourier.real_to_mixed(psi, fourier.scratch)
        sample = Sampler(fourier).measure(0.0, 0.0, {}, lambda _: {})
        axes = range(len(self._grid.points))
        face = min(float(np.abs(psi.take(0, axis)).max()) ** 2 for axis in axes)
        if sample.spectral_tail > _SPIKE:
            reason = (
                "it shrinks to the size of a cell. Either the attraction makes it collapse, so "
                "lower the mass or the attraction, or it is narrower than the grid can show, so "
                "raise grid.points"
            )
        elif not self._trap_axes and face > _UNBOUND * sample.max_density:
            reason = (
                "nothing binds it within the box. Add a trap, raise the mass or the attraction, or "
                "raise grid.length. For a uniform field, use an expression"
            )
        elif face > _UNBOUND * sample.max_density and self._should_be_in_a_well():
            reason = (
                "it spills out of the well and fills the box. Deepen the well, lower the mass, or "
                "raise grid.length. If it is meant to fill the box, set initial.guess to 1"
            )
        elif sample.edge_mass > 0.5:
            reason = "it falls to the edge of the box. Give the potential a minimum inside the box"
        else:
            return
        raise SimulationError(
            "not_converged", f"At the start, no ground state of mass {mass:g} was found: {reason}."
        )

    def _should_be_in_a_well(self) -> bool:
        """Whether the potential is level and highest on the faces, unlike a lattice."""
        if not isinstance(self._initial, GroundState) or self._initial.guess is not None:
            return False
        grid = self._grid
        values = self._trap.evaluate({**grid.mesh(), "t": self._scope.start})
        rim = min(
            np.broadcast_to(values, grid.shape).take(range(-(n // 20), n // 20 + 1), axis).min()
            for axis, n in enumerate(grid.points)
            if grid.axes[axis] in self._trap_axes
        )
        return bool(values.max() - rim < 1e-3 * np.ptp(values))


def _placed(centred: Complex, soliton: Soliton, grid: Grid) -> Complex:
    """Its phase is continuous across the box's edge, and breaks at the far side from it."""
    position, velocity = soliton.position or (), soliton.velocity or ()
    modes = transform_once(centred)
    for axis, centre in enumerate(position):
        modes *= along(axis, np.exp(-1j * grid.wavenumbers(axis) * centre))
    psi = transform_once(modes, inverse=True)
    for axis, speed in enumerate(velocity):
        side, centre = grid.length[axis], position[axis] if position else 0.0
        offset = (grid.coordinates(axis) - centre + side / 2) % side - side / 2
        psi *= along(axis, np.exp(1j * speed * offset))
    psi *= complex(math.cos(soliton.phase), math.sin(soliton.phase))
    return psi
