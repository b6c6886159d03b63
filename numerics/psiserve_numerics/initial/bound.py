"""Initial states that must be searched for: a ground state, and solitons."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.grid import Grid, along
from psiserve_numerics.field.spectra import transform_once
from psiserve_numerics.initial.relaxation import Relaxation
from psiserve_numerics.initial.state import formula_field, relaxing_equation
from psiserve_numerics.initial.verdict import Verdict
from psiserve_numerics.observe.lines import Lines
from psiserve_numerics.spec.initial import GroundState, Soliton, Solitons
from psiserve_numerics.spec.model import Spec
from psiserve_numerics.stage.hamiltonian import Hamiltonian
from psiserve_numerics.stage.problem import Problem
from psiserve_numerics.state import SearchState
from psiserve_numerics.terms.term import varying_axes

# A state with this share of its peak amplitude at the trap's deepest point has found that well.
_IN_THE_WELL = 0.5


class BoundStates:
    """Its driver calls `advance` until `done`. Each mass is relaxed once, in turn.

    A ground state that misses the trap's deepest point is relaxed again from there.
    """

    def __init__(self, spec: Spec, problem: Problem, saved: SearchState | None) -> None:
        scope, grid, initial = problem.scope, problem.grid, spec.initial
        assert isinstance(initial, GroundState | Solitons)
        self._initial, self._scope, self._grid = initial, scope, grid
        self._guess = initial.guess if isinstance(initial, GroundState) else None
        states = [initial] if isinstance(initial, GroundState) else initial.solitons
        self._masses = list(dict.fromkeys(state.mass for state in states))
        equation = relaxing_equation(initial, problem)
        self._hamiltonian: Hamiltonian = replace(problem, equation=equation).hamiltonian()
        trap = equation.trap(scope, grid)
        self._trap_axes = varying_axes(trap, grid)
        self._verdict = Verdict(spec, self._hamiltonian, trap, scope.start)
        self.field = np.zeros(grid.shape, complex)
        self._best = dict(saved.figures) if saved else {}
        self._found = saved.masses_done if saved else 0
        self._relaxation = self._begin()
        if saved:
            self.field[...] = saved.field
            self._relaxation.restore(saved.relaxation)

    @property
    def done(self) -> bool:
        return self._found == len(self._masses)

    @property
    def figures(self) -> dict[str, float]:
        return {name: value for name, value in self._best.items() if name != "energy"}

    @property
    def fraction(self) -> float:
        return (self._found + (1 if self._best else self._relaxation.fraction)) / len(self._masses)

    def state(self) -> SearchState:
        return SearchState(
            masses_done=self._found,
            field=self.field,
            relaxation=self._relaxation.state(),
            figures=self._best,
        )

    def advance(self) -> None:
        is_second_try = bool(self._best)
        try:
            if not self._relax():
                return
        except SimulationError:
            if not is_second_try:
                raise
        if is_second_try or self._guess is not None or self._has_found_the_well():
            self._found += 1
        if not self.done:
            del self._relaxation
            self._relaxation = self._begin()

    def _relax(self) -> bool:
        """Take one step, and say whether it was the last."""
        relaxation, mass = self._relaxation, self._masses[self._found]
        try:
            relaxation.advance()
        except SimulationError:
            self._verdict.require_bound(relaxation.psi, mass)  # which may know the cause
            raise
        if not relaxation.done:
            return False
        energy = self._verdict.require_bound(relaxation.psi, mass)
        if isinstance(self._initial, Solitons):
            for soliton in self._initial.solitons:
                if soliton.mass == mass:
                    self.field += _placed(relaxation.psi, soliton, self._grid)
        elif energy + 1e-9 * abs(energy) < self._best.get("energy", math.inf):
            self.field = relaxation.psi
            self._best = {
                "energy": energy,
                "chemical_potential": relaxation.chemical_potential,
                "ground_state_residual": relaxation.residual,
            }
        return True

    def _has_found_the_well(self) -> bool:
        if not self._trap_axes:
            return True
        values, height = self._verdict.trap_values(), np.abs(self.field)
        lowest = values[height >= _IN_THE_WELL * height.max()].min()
        return bool(lowest - values.min() <= 1e-9 * np.ptp(values))

    def _begin(self) -> Relaxation:
        grid, guess, mirrored = self._grid, self._guess, []
        if guess is None:
            # With no trap to hold it, a state would creep along an axis for ever.
            mirrored = [n for n, name in enumerate(grid.axes) if name not in self._trap_axes]
            # Tilted a little in a trap, or a symmetric state would hide a lopsided one below it.
            factors = [
                f"exp({0.1 * (name in self._trap_axes)}*{name}/{side!r} - (5*{name}/{side!r})**2)"
                for name, side in zip(grid.axes, grid.length, strict=True)
            ]
            for axis, factor in self._in_deepest_well() if self._best else ():
                factors[axis] = factor
            guess = "*".join(factors)
        field = formula_field(
            "initial.guess", self._scope.parse(guess, "space"), self._grid, self._scope.start
        )
        # This says where a term is not finite.
        self._hamiltonian.energies.beyond_cubic(field, self._scope.start)
        return Relaxation(
            self._hamiltonian, self._scope.start, field, self._masses[self._found], mirrored
        )

    def _in_deepest_well(self) -> Iterator[tuple[int, str]]:
        """For each axis of the trap, a Gaussian as wide as one particle would be there."""
        grid, values = self._grid, self._verdict.trap_values()
        deepest = tuple(map(int, np.unravel_index(values.argmin(), values.shape)))
        for axis, name in enumerate(grid.axes):
            if name in self._trap_axes:
                line, side = Lines.through(grid, axis, deepest), grid.length[axis]
                centre = float(line.places[deepest[axis]])
                distance = np.abs((line.places - centre + side / 2) % side - side / 2)
                is_wall = 2 * distance**2 * (line.of(values)[0] - values[deepest]) > 1
                width = float(max(distance[is_wall].min(initial=side / 5), 2 * line.cell))
                offset = f"(mod({name} - {centre!r} + {side / 2!r}, {side!r}) - {side / 2!r})"
                yield axis, f"exp(-({offset}/{width!r})**2/2)"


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
