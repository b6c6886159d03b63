"""The integrating-factor (Lawson) engine, for any explicit tableau.

With the gauge constant C, the equation is split as

    ∂ψ̂/∂t = −i(k²/2 − C) ψ̂ − i F[(V + C) ψ]

and Runge–Kutta is applied to φ = exp(i(k²/2 − C)(t − tₙ)) ψ̂. Since C enters both parts, ψ never
carries a gauge phase. Each step takes C = −ΣV|ψ|²/Σ|ψ|², which makes the slope smallest. In
general, k²/2 stands for the equation's drift, and V for all the rest.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex, Real, aligned_zeros
from psiserve_numerics.field.blocks import HybridField
from psiserve_numerics.field.kernels import products, sums
from psiserve_numerics.field.layout import Stack
from psiserve_numerics.field.passes import Pass, Routine, doubles
from psiserve_numerics.schemes.tableaux import Tableau
from psiserve_numerics.stage.drift import phase_table
from psiserve_numerics.stage.hamiltonian import Hamiltonian
from psiserve_numerics.state import FieldState

# Projecting the mass would hide a blow-up; a step that misses it by this much has failed.
_LARGEST_MASS_DEFECT = 0.1


class _Workspace:
    """The memory of a step, and the numbers that Python and its routines hand to each other."""

    def __init__(self, hamiltonian: Hamiltonian, tableau: Tableau) -> None:
        self.hamiltonian, self.tableau, fourier = hamiltonian, tableau, hamiltonian.fourier
        # The padding keeps equal offsets of different rows out of the same cache set.
        width = -(-math.prod(fourier.shape) // 4) * 4 + 68
        self.stack: Complex = aligned_zeros((tableau.fields, width), np.complex128)
        # For each stage and for the new solution: its share of the step, that time, and a table.
        self.nodes = np.array([*tableau.c, 1.0])
        self.times = np.zeros_like(self.nodes)
        self.phases = {node: phase_table(fourier) for node in self.nodes[1:].tolist()}
        # The factors that take φ to ψ̂ there, and the transform of (V + C)ψ to the slope of φ.
        self.forth, self.back = np.zeros((2, self.nodes.size), complex)
        # The weights of the field and of the slopes, for each stage from the second on.
        self.rows = [*tableau.a, tableau.b]
        self.unit_weights = np.zeros((len(self.rows), self.nodes.size))
        for weights, row in zip(self.unit_weights, self.rows, strict=True):
            weights[1 : 1 + np.count_nonzero(row)] = [weight for weight in row if weight]
        self.weights = np.ones_like(self.unit_weights)
        self.projection, self.gauge_change = np.ones(1), np.zeros(1, complex)
        # Sums of squares over each band: of the new solution, and of each error estimate.
        shape = 1 + len(tableau.estimates), fourier.components * len(fourier.bands)
        self.squares: Real = np.zeros(shape)

    def set_step(self, h: float, gauge: float) -> None:
        np.multiply(self.nodes, h, out=self.times)
        np.multiply(self.unit_weights[:, 1:], h, out=self.weights[:, 1:])
        np.exp(self.times * (1j * gauge), out=self.forth)
        np.multiply(self.forth.conj(), -1j * self.hamiltonian.fourier.band_scale, out=self.back)
        self.hamiltonian.offset[0] = gauge


class _Routines:
    """A step, given which rows of the stack hold what. Two of these take turns, so that a step
    copies nothing. Between stages, the grid's scratch field holds ψ or (V + C)ψ."""

    def __init__(self, workspace: _Workspace, rows: list[int]) -> None:
        self._workspace, self._fourier = workspace, workspace.hamiltonian.fourier
        shape = self._fourier.spectral_shape
        self._field_row, _, *self._slope_rows = rows
        self.field, self.trial, *self.slopes = (
            workspace.stack[row, : math.prod(shape)].reshape(shape) for row in rows
        )
        self._last = len(self.slopes) - 1

    @cached_property
    def solve(self) -> Routine:
        """Every stage but the last; then the new solution, into the trial field."""
        workspace, fourier = self._workspace, self._fourier
        uses = []
        for stage in range(1, self._last + 1):
            work, row = self._bands(), workspace.rows[stage - 1]
            if stage > 1:
                self._store_slope(work, stage - 1)
            out = fourier.spectral_bands(self.trial) if stage == self._last else fourier.tiles
            rows = [self._field_row, *self._rows_with_weight(row)]
            self._combine(work, out, rows, workspace.weights[stage - 1])
            if stage == self._last:
                self._drift_in_place(work, out)
                self._add_squares(work, out, 0)
                uses.append(work.on())
            else:
                fourier.from_tiles(work, self._drift(work, stage, out), fourier.scratch.address)
                uses += [work.on(), *workspace.hamiltonian.apply(workspace.nodes[stage])]
        return Routine(uses)

    @cached_property
    def close(self) -> Routine:
        """Project the trial field, and find the slope there and the squared errors, over h²."""
        workspace, fourier = self._workspace, self._fourier
        trial = fourier.spectral_bands(self.trial)
        project, finish = self._bands(), self._bands()
        for band in trial.each:
            project.scale(fourier.band_size, band, workspace.projection, band)
        fourier.from_tiles(project, trial, fourier.scratch.address)
        self._store_slope(finish, self._last)
        for n, row in enumerate(workspace.tableau.error_weights, 1):
            weights = np.array([weight for weight in row if weight])
            self._combine(finish, fourier.tiles, self._rows_with_weight(row), weights)
            # What counts is the error left at the step's end.
            if any(workspace.hamiltonian.equation.plan.decay):
                self._drift_in_place(finish, fourier.tiles)
            self._add_squares(finish, fourier.tiles, n)
        return Routine([project.on(), *workspace.hamiltonian.apply(1.0), finish.on()])

    @cached_property
    def begin(self) -> Routine:
        """With the scratch field in the trial field too: its mass, and the slope there."""
        work, fourier = self._bands(), self._fourier
        self._add_squares(work, fourier.spectral_bands(self.trial), 0)
        self._store_slope(work, self._last)
        return Routine([*self._workspace.hamiltonian.apply(0.0), work.on()])

    @cached_property
    def accept(self) -> Routine:
        """Carry the last slope into the next step's frame and gauge."""
        workspace, fourier, work = self._workspace, self._fourier, self._bands()
        slope, field = map(fourier.spectral_bands, (self.slopes[-1], self.trial))
        self._drift_in_place(work, slope)
        for pair in zip(slope.each, field.each, strict=True):
            work.call(products.add_multiple, *pair, fourier.band_size, workspace.gauge_change)
        return Routine([work.on()])

    def _bands(self) -> Pass:
        return Pass(len(self._fourier.bands))

    def _drift(self, work: Pass, stage: int, psi: Stack, back: Stack | None = None) -> Stack:
        """From the step's start to the stage; or the other way, into `back`."""
        workspace, node = self._workspace, self._workspace.nodes[stage]
        over, table = workspace.hamiltonian.since_start(work.once, node), workspace.phases[node]
        factors = workspace.back if back else workspace.forth
        return workspace.hamiltonian.drift.add_to(work, over, table, psi, factors[stage:], back)

    def _drift_in_place(self, work: Pass, psi: Stack) -> None:
        """Over the whole step."""
        if (drifted := self._drift(work, self._last, psi)) is not psi:
            for pair in zip(drifted.each, psi.each, strict=True):
                work.copy(self._fourier.band_size, *pair, kind="D")

    def _rows_with_weight(self, weights: Sequence[float]) -> list[int]:
        return [row for row, weight in zip(self._slope_rows, weights, strict=False) if weight]

    def _store_slope(self, work: Pass, stage: int) -> None:
        self._workspace.hamiltonian.collect(work)
        slope = self._fourier.spectral_bands(self.slopes[stage])
        self._drift(work, stage, self._fourier.tiles, slope)

    def _combine(self, work: Pass, out: Stack, rows: list[int], weights: Real) -> None:
        fourier, stack = self._fourier, self._workspace.stack
        starts, size = np.array(rows, np.int64) * 2 * stack.shape[1], doubles(fourier.band_size)
        for pair in zip(out.each, fourier.spectral_bands(stack).each, strict=True):
            work.call(products.combine, *pair, size, starts, weights, len(rows))

    def _add_squares(self, work: Pass, psi: Stack, number: int) -> None:
        fourier, totals = self._fourier, self._workspace.squares[number].reshape(psi.components, -1)
        for total, band in zip(totals, psi.each, strict=True):
            work.call(sums.add_squares, fourier.bands.each(total), band, doubles(fourier.band_size))


class LawsonStepper:
    """Holds ψ̂ and the slope there, which is the last stage of the step before."""

    def __init__(self, hamiltonian: Hamiltonian, tableau: Tableau, *, gauge: bool) -> None:
        self.hamiltonian, self._fourier = hamiltonian, hamiltonian.fourier
        self._equation = equation = hamiltonian.equation
        # Under these a steady state stands still, and no other frame would suit it better.
        self._uses_gauge = gauge and not (equation.plan.is_damped or any(equation.plan.source))
        # Whether a good step may raise the mass by any factor.
        self._is_fed = any(each.is_fed or each.amplifies for each in equation.contributions)
        self._least_mass = hamiltonian.least_density
        self.error_power = tableau.order
        self._workspace = _Workspace(hamiltonian, tableau)
        rows = [0, 1, *(slot + 2 for slot in tableau.slots)]
        swap = {0: 1, 1: 0, rows[2]: rows[-1], rows[-1]: rows[2]}
        self._now = _Routines(self._workspace, rows)
        self._next = _Routines(self._workspace, [swap.get(row, row) for row in rows])
        self._gauge = self._mass = self._trial_mass = self._mean_potential = self._mass_defect = 0.0
        # The start and the length of the last attempt.
        self._step = 0.0, 0.0

    def load(self, field: HybridField, t: float) -> None:
        fourier, hamiltonian = self._fourier, self.hamiltonian
        fourier.copy(field, fourier.scratch)
        fourier.modes(field, self._now.trial)
        self._gauge, self._step = 0.0, (t, 0.0)
        self._workspace.set_step(0.0, 0.0)
        hamiltonian.run(self._now.begin, t)
        hamiltonian.evaluations += 1
        self._trial_mass = sum(self._workspace.squares[0].tolist())
        self._note_potential()
        self.accept()

    def read(self, field: HybridField, t: float) -> None:
        self._fourier.set_modes(field, self._now.field)

    def state(self) -> FieldState:
        memory = {"slope": self._now.slopes[0], "gauge": self._gauge, "mass": self._mass}
        return FieldState(psi=self._now.field, is_spectral=True, memory=memory)

    def restore(self, state: FieldState, t: float) -> None:
        self._now.field[...] = state.psi
        if memory := state.memory:
            self._now.slopes[0][...] = memory["slope"]
            self._gauge, self._mass = memory["gauge"], memory["mass"]
        else:
            self.read(self._fourier.scratch, t)
            self.load(self._fourier.scratch, t)

    def step(self, t: float, h: float) -> None:
        self.estimates(t, h)
        if not self._mass_defect < _LARGEST_MASS_DEFECT:
            raise SimulationError(
                "diverged",
                f"The step from t = {t:.6g} is unstable. Use a shorter method.step, or give a "
                "tolerance instead.",
            )
        self.accept()

    def attempt(self, t: float, h: float) -> float:
        error, *cruder = self.estimates(t, h)
        if cruder and 0 < error < math.inf:
            # DOP853's rule: estimates of orders 5 and 3 combine into one that falls as h⁸.
            return error * error / math.hypot(error, 0.1 * cruder[0])
        return error

    def estimates(self, t: float, h: float) -> list[float]:
        """Attempt a step, and return its relative distance from each embedded solution."""
        hamiltonian, workspace = self.hamiltonian, self._workspace
        workspace.set_step(h, self._gauge)
        self._step = t, h
        hamiltonian.run(self._now.solve, t, h)
        hamiltonian.evaluations += len(workspace.rows) - 1
        mass = sum(workspace.squares[0].tolist())
        self._mass_defect = self._defect(mass, h)
        self._trial_mass = self._mass if self._equation.conserves_mass else mass
        if not self._mass_defect < _LARGEST_MASS_DEFECT:
            return [math.inf] * (len(workspace.squares) - 1)
        # Projecting before the last stage makes that stage exact for the next step.
        workspace.projection[0] = math.sqrt(self._trial_mass / mass) if mass else 1.0
        hamiltonian.run(self._now.close, t, h)
        hamiltonian.evaluations += 1
        self._note_potential()
        scale = max(self._mass, mass * self._is_fed, self._least_mass)
        return [abs(h) * math.sqrt(sum(row) / scale) for row in workspace.squares[1:].tolist()]

    def _defect(self, mass: float, h: float) -> float:
        """The part of the change in mass that gives a blow-up away. Under loss, that is a rise."""
        if self._is_fed:
            return 0.0 if mass < math.inf else math.inf
        change = mass / max(self._mass, self._least_mass) - 1
        if self._equation.conserves_mass or self._equation.may_gain_mass or not 0 < mass < math.inf:
            return abs(change)
        return change * math.copysign(1.0, h)

    def _note_potential(self) -> None:
        mass = max(self._trial_mass, self._least_mass)
        self._mean_potential = self.hamiltonian.mean_applied / mass

    def accept(self) -> None:
        shift = -self._mean_potential if self._uses_gauge else 0.0
        self._workspace.gauge_change[0] = -1j * shift
        self.hamiltonian.run(self._now.accept, *self._step)
        self._gauge, self._mass = self._gauge + shift, self._trial_mass
        self._now, self._next = self._next, self._now
