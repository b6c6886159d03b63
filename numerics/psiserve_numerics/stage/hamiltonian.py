"""The potential part of the equation, as the steppers and the diagnostics use it."""

import math
from collections.abc import Callable

import numpy as np

from psiserve_numerics.field import kernels
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.blocks import Blocked, Mixed, tiles
from psiserve_numerics.field.fourier import Fourier, Lane
from psiserve_numerics.formula.program import sum_of
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.stage.external import ExternalPotential
from psiserve_numerics.stage.gravity import Gravity
from psiserve_numerics.stage.local import Local
from psiserve_numerics.stage.loss import Loss, UniformLoss
from psiserve_numerics.stage.term import Coupling, NonlocalTerm, Term
from psiserve_numerics.terms import actions

_Action = Callable[[Lane, int, Complex, Real], float]


class Hamiltonian:
    """V = contact·|ψ|² + the other terms, on one grid.

    The contact term is no `Term`: the kernels add it while they have |ψ|² in a register.
    """

    def __init__(self, equation: EquationSpec, scope: Scope, fourier: Fourier) -> None:
        self.fourier = fourier
        self.evaluations = 0
        self._first, self._last = sorted((scope.start, scope.end))
        self.contact = Coupling("equation.contact", sum_of([]))
        self._terms: list[Term] = []
        rates = []
        for term in equation.terms():
            match term.action(scope, fourier.grid):
                case actions.Cubic(coupling):
                    self.contact = Coupling(f"equation.{term.name}", coupling)
                case actions.ExternalPotential(values):
                    self._terms.append(ExternalPotential(values, fourier))
                case actions.DensityPotential(values):
                    self._terms.append(Local(values, fourier))
                case actions.NonlocalPotential() as action:
                    self._terms.append(Gravity(action, fourier))
                case actions.Decay(rate):
                    rates.append(rate)
        self._nonlocal = [term for term in self._terms if isinstance(term, NonlocalTerm)]
        self.is_lossy = not equation.conserves_mass
        self._loss = self._uniform_loss = None
        if self.is_lossy:
            rate = sum_of(rates)
            self._loss = Loss(rate, fourier)
            if rate.variables <= {"t"}:
                self._uniform_loss = UniformLoss(rate, self._first, self._last)
        self.depends_on_time = equation.depends_on_time(scope)
        # Where a slab's potentials are summed; without terms they stay zero.
        tail = fourier.grid.shape[1:]
        self._sums = [tiles(fourier.slabs, tail, np.float64) for _ in fourier.lanes]
        # In 1D a stage lasts microseconds, so what never changes is looked up only once.
        self.fixed: tuple[Real, float] | None = None
        varies = self.depends_on_time or self._nonlocal or equation.local is not None
        if fourier.is_1d and not varies and not self.is_lossy:
            potential = self._potential(fourier.lanes[0], 0, fourier.scratch.slabs[0])
            self.fixed = potential, self.contact(scope.start)

    def kick(self, field: Mixed, t: float, time: float) -> None:
        """ψ ← exp(−i·time·V(t))·ψ, with any loss that is not in the drift."""
        self.evaluations += 1
        if self.fixed:
            kernels.kick(field.slabs[0], *self.fixed, time, 1.0)
            return
        contact, scale = self._set_time(t), self.fourier.slab_scale
        loss = None if self._uniform_loss else self._loss
        after: dict[int, Real] = {}

        def decay(lane: Lane, n: int, psi: Complex) -> None:
            if loss:
                before, after[n] = loss.decay(lane, n, psi, time)
                kernels.multiply(psi, before, 1.0)

        def act(lane: Lane, n: int, psi: Complex, potential: Real) -> float:
            kernels.kick(psi, potential, contact, time, scale)
            if loss:
                kernels.multiply(psi, after.pop(n), 1.0)
            return 0.0

        self._sweep(field, act, decay)

    def drift(self, field: Mixed, t: float, time: float, pending: float) -> None:
        """Evolve freely from `t - pending` to `t + time`, with any uniform loss."""
        loss, factor = self._uniform_loss, 1.0
        if loss:  # in two parts, since the rate may jump where two steps meet
            factor = math.exp(
                min(-loss.integral(t - pending, pending) - loss.integral(t, time), 700)
            )
        self.fourier.drift(field, time + pending, factor)

    def apply(self, field: Mixed, t: float, offset: float) -> float:
        """ψ ← (V(t) + offset − i·loss)·ψ. Returns the mean of (V + offset)|ψ|² over the grid."""
        self.evaluations += 1
        size = self.fourier.grid.size
        if self.fixed:
            return kernels.apply_potential(field.slabs[0], *self.fixed, offset, 1.0) / size
        contact, scale, loss = self._set_time(t), self.fourier.slab_scale, self._loss

        def act(lane: Lane, n: int, psi: Complex, potential: Real) -> float:
            if loss:
                lost = psi.copy()
                kernels.multiply(lost, loss.values(lane, n, psi.shape), scale)
            total = kernels.apply_potential(psi, potential, contact, offset, scale)
            if loss:
                kernels.add_multiple(psi, lost, -1j)
            return total

        return self._sweep(field, act) / size

    def energies(self, psi: Blocked, t: float) -> dict[str, float]:
        """The energy of each `Term`."""
        self._set_time(t)
        if loss := self._loss:
            self.fourier.over_slabs(lambda lane, n: loss.check(lane, n, psi.blocks[n]))
        self._solve_nonlocal(lambda _, n: psi.blocks[n])
        by_slab = self.fourier.over_slabs(
            lambda lane, n: [term.energy(lane, n, psi.blocks[n]) for term in self._terms]
        )
        return {
            term.energy_name: sum(parts) * self.fourier.grid.cell_volume
            for term, *parts in zip(self._terms, *by_slab, strict=True)
        }

    def whole_potential(self, psi: Blocked, t: float) -> Real:
        """The sum of the `Term`s, in a new array."""
        self._set_time(t)
        self._solve_nonlocal(lambda _, n: psi.blocks[n])
        whole, slabs = np.empty(self.fourier.grid.shape), self.fourier.slabs
        self.fourier.over_slabs(
            lambda lane, n: np.copyto(whole[slabs[n]], self._potential(lane, n, psi.blocks[n]))
        )
        return whole

    def seams(self, psi: Blocked, t: float) -> list[tuple[float, float]]:
        """For each axis, how far the terms and their slope jump from its end to its start."""
        whole = self.whole_potential(psi, t)
        seams = []
        for axis, cell in enumerate(self.fourier.grid.spacing):
            a, b, c, start, after = (whole.take(n, axis) for n in range(-3, 2))
            jump, kink = start - (a - 3 * b + 3 * c), (after - start - c + b) / cell
            seams.append((float(np.abs(jump).max()), float(np.abs(kink).max())))
        return seams

    def _set_time(self, t: float) -> float:
        """Returns the contact coupling."""
        # A stage can fall outside the run, where a formula need not be defined.
        if self.depends_on_time:
            t = min(max(t, self._first), self._last)
        for term in self._terms:
            term.set_time(t)
        if self._loss:
            self._loss.set_time(t)
        return self.contact(t)

    def _potential(self, lane: Lane, n: int, psi: Complex) -> Real:
        total = self._sums[lane.number][n]
        if not self._terms:
            return total
        potential = self._terms[0].potential(lane, n, psi)
        for term in self._terms[1:]:
            potential = np.add(potential, term.potential(lane, n, psi), out=total)
        return potential

    def _sweep(
        self,
        field: Mixed,
        act: _Action,
        prepare: Callable[[Lane, int, Complex], None] | None = None,
    ) -> float:
        """Sum `act` over the slabs in real space. The terms see them as `prepare` leaves them."""
        fourier = self.fourier
        # Nonlocal terms split the pass in two, and the whole field must wait in between.
        waiting = fourier.real_scratch.blocks

        def to_real(lane: Lane, n: int) -> Complex:
            psi = waiting[n] if self._nonlocal else lane.slab_tiles[n]
            lane.to_real(field.slabs[n], psi)
            if prepare:
                prepare(lane, n, psi)
            return psi

        def work(lane: Lane, n: int) -> float:
            psi = waiting[n] if self._nonlocal else to_real(lane, n)
            result = act(lane, n, psi, self._potential(lane, n, psi))
            lane.from_real(psi, field.slabs[n])
            return result

        self._solve_nonlocal(to_real)
        return sum(fourier.over_slabs(work))

    def _solve_nonlocal(self, slab: Callable[[Lane, int], Complex]) -> None:
        def gather(lane: Lane, n: int) -> None:
            psi = slab(lane, n)
            for term in self._nonlocal:
                term.gather(lane, n, psi)

        if self._nonlocal:
            self.fourier.over_slabs(gather)
        for term in self._nonlocal:
            term.solve()
