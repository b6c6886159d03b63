"""Initial states that must be searched for: a ground state, and solitons."""

import math
from dataclasses import replace

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.grid import Grid, along
from psiserve_numerics.initial.binding import BindingCheck
from psiserve_numerics.initial.masses import FixedMasses
from psiserve_numerics.initial.relaxation import Landscape, Relaxation
from psiserve_numerics.initial.starts import Starts
from psiserve_numerics.initial.state import formula_field, relaxing_equation
from psiserve_numerics.spec.initial import GroundState, Soliton, Solitons
from psiserve_numerics.spec.model import Spec
from psiserve_numerics.stage.hamiltonian import Problem
from psiserve_numerics.state import SearchState

# The iterations between two looks at whether rotation is flinging the state out of its trap.
_LOOK_EVERY = 20


class BoundStates:
    """The first phase of a run. Each mass is relaxed in turn.

    A ground state is relaxed from each of its `Starts`, and the lowest is kept. If they are many,
    they are compared roughly, and a last relaxation finishes the winner.
    """

    done, steps_tried = False, 0

    def __init__(
        self, spec: Spec, problem: Problem, saved: SearchState | None, near: Complex | None = None
    ) -> None:
        """A ground state that is known to be `near` a field starts from that alone."""
        scope, grid, initial = problem.scope, problem.grid, spec.initial
        assert isinstance(initial, GroundState | Solitons)
        self._initial, self._scope, self._grid = initial, scope, grid
        self._guess = initial.guess if isinstance(initial, GroundState) else None
        states = [initial] if isinstance(initial, GroundState) else initial.solitons
        self._masses = list(dict.fromkeys(state.mass for state in states))
        self._equation = equation = relaxing_equation(initial, problem)
        hamiltonian = replace(problem, equation=equation).hamiltonian()
        rotation = -float(equation.plan.rotation.evaluate({"t": scope.start}))
        self._starts = starts = Starts(problem, equation, rotation)
        mirrored = starts.mirrored if self._guess is None else []
        self._landscape = Landscape(hamiltonian.on, starts.band, mirrored, may_move=starts.are_many)
        self._binding = BindingCheck(spec, hamiltonian, rotation)
        self._energies = hamiltonian.energies
        near = near if isinstance(initial, GroundState) else None
        has_starts = isinstance(initial, GroundState) and self._guess is None and near is None
        self._count, self._are_many = (starts.count, starts.are_many) if has_starts else (1, False)
        self.field = np.zeros(hamiltonian.fourier.shape, complex)
        self._best = dict(saved.figures) if saved else {}
        self._found, self._tried = (saved.masses_done if saved else 0), 0
        self._failure: SimulationError | None = None
        if saved:
            self.field[...] = saved.field
            self._tried = bool(self._best) if saved.starts_done is None else saved.starts_done
            near = saved.relaxation.psi.copy()
        self._relaxation = self._begin(self._first() if near is None else near)
        if saved:
            self._relaxation.restore(saved.relaxation)

    def figures(self) -> dict[str, float]:
        return {name: value for name, value in self._best.items() if name != "energy"}

    @property
    def fraction(self) -> float:
        share = self._relaxation.fraction
        if self._are_many:
            share = (self._tried + share) / (self._count + 1)
        elif self._tried:
            share = 1.0
        return (self._found + share) / len(self._masses)

    def state(self) -> SearchState:
        return SearchState(
            masses_done=self._found,
            field=self.field,
            relaxation=self._relaxation.state(),
            figures=self._best,
            starts_done=self._tried,
        )

    def advance(self) -> None:
        try:
            if not self._relax():
                return
        except SimulationError as error:
            if self._tried == self._count or not (self._are_many or self._best):
                raise
            self._failure = self._failure or error
        if (guess := self._next_guess()) is not None:
            del self._relaxation
            self._relaxation = self._begin(guess)

    def _next_guess(self) -> Complex | None:
        best = self.field if self._best else None
        self._tried += 1
        while self._tried < self._count:
            if (guess := self._starts.field(self._tried, best)) is not None:
                return guess
            self._tried += 1
        if self._tried == self._count and self._are_many:
            if self._failure and best is None:
                raise self._failure
            self._best = {}
            return best
        self._found, self._tried = self._found + 1, 0
        self.done = self._found == len(self._masses)
        return None if self.done else self._first()

    def _relax(self) -> bool:
        """Take one step, and say whether it was the last."""
        relaxation, mass = self._relaxation, self._masses[self._found]
        try:
            relaxation.advance()
        except SimulationError:
            self._binding.require_bound(relaxation.psi, mass)  # which may know the cause
            raise
        if not relaxation.done:
            if relaxation.iterations % _LOOK_EVERY == 0:
                self._binding.require_held(relaxation.psi)
            return False
        energy = self._binding.require_bound(relaxation.psi, mass)
        if self._are_many:
            self._binding.require_inside(relaxation.psi)
        if isinstance(self._initial, Solitons):
            for soliton in self._initial.solitons:
                if soliton.mass == mass:
                    self.field += _placed(relaxation.psi, soliton, self._grid, self._scope.mass)
        elif energy + 1e-9 * abs(energy) < self._best.get("energy", math.inf):
            self.field = relaxation.psi
            self._best = {
                "energy": energy,
                "chemical_potential": relaxation.chemical_potential,
                "ground_state_residual": relaxation.residual,
            }
        return True

    def _first(self) -> Complex:
        scope = self._scope
        if self._guess is None:
            field = self._starts.field(0, None)
            assert field is not None
        else:
            formulas = scope.parse_each(self._guess, "space")
            field = formula_field("initial.guess", formulas, self._grid, scope.start)
        # This says where a term is not finite.
        self._energies.from_field(field, scope.start)
        return field

    def _begin(self, guess: Complex) -> Relaxation:
        masses = FixedMasses(self._masses[self._found], self._equation)
        for name in (self._scope.components[j] for j in masses.lacking(guess)):
            message = f"initial.guess leaves the component {name} empty, but it must have mass."
            raise SimulationError("invalid_initial", f"{message} Give it a guess that is not 0.")
        is_rough = self._are_many and self._tried < self._count
        return Relaxation(self._landscape, guess, masses, is_rough=is_rough)


def _placed(centred: Complex, soliton: Soliton, grid: Grid, mass: float) -> Complex:
    """Its phase is continuous across the box's edge, and breaks at the far side from it."""
    position, velocity = soliton.position or (), soliton.velocity or ()
    modes = np.fft.fftn(centred, axes=(1, 2, 3))
    for axis, centre in enumerate(position):
        modes *= along(axis, np.exp(-1j * grid.periodic.wavenumbers(axis) * centre))
    psi = np.fft.ifftn(modes, axes=(1, 2, 3))
    for axis, speed in enumerate(velocity):
        side, centre = grid.length[axis], position[axis] if position else 0.0
        offset = (grid.coordinates(axis) - centre + side / 2) % side - side / 2
        psi *= along(axis, np.exp(1j * mass * speed * offset))
    psi *= complex(math.cos(soliton.phase), math.sin(soliton.phase))
    return psi
