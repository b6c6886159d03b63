"""The moves of which every method builds its steps: a kick, a drift, and V applied to a field."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.field.blocks import Address, Mixed
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.kernels import clock, products, sums
from psiserve_numerics.field.passes import Pass, Routine, Use, address_of
from psiserve_numerics.field.phases import Phases
from psiserve_numerics.formula.program import Program, constant, product_of, sum_of, variable
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.schemes.splittings import Move
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.stage.derivatives import linear_passes, times_kx
from psiserve_numerics.stage.drift import Drift
from psiserve_numerics.stage.energies import Energies
from psiserve_numerics.stage.filters import Filter
from psiserve_numerics.stage.integrals import Integrals
from psiserve_numerics.stage.kick import kicked, uniform_decay
from psiserve_numerics.stage.noise import NoiseFlow
from psiserve_numerics.stage.potentials import FIELD, MOVE, TABLE, Potentials
from psiserve_numerics.stage.rotation import RotatingFrame
from psiserve_numerics.stage.visit import Visit, field_variable
from psiserve_numerics.terms.actions import Each
from psiserve_numerics.terms.division import added, diagonal

# A splitting returns to the same few drifts. Their phases are kept, up to this many numbers.
_KEPT_PHASES = 2**18


class Hamiltonian:
    """An equation on one grid. A method strings its moves into a routine, and `run`s that."""

    def __init__(self, equation: EquationSpec, scope: Scope, fourier: Fourier) -> None:
        self.fourier = fourier
        self.conserves_mass, self.may_gain_mass = equation.conserves_mass, equation.may_gain_mass
        # Whether a good step may raise the mass by any factor.
        self.is_fed = any(term.is_open and term.may_gain_mass for term in equation.terms())
        # What an error is relative to, while the field has less.
        self.least_density = equation.faintest(scope, fourier.grid) ** 2
        # Of the potential. Whoever runs a routine counts them.
        self.evaluations = 0
        self._potentials = Potentials(equation.terms(), scope, fourier)
        self.run, self.is_damped = self._potentials.run, bool(self._potentials.damping)
        # If so, a steady state stands still, and no other frame would suit it better.
        self.fixes_phase = self.is_damped or bool(self._potentials.source)
        self.energies = Energies(self._potentials, equation.energy_weights(scope))
        # What `apply` adds to V, and its sums of (V + offset)|ψ|² over each slab.
        self.offset: Real = np.zeros(1)
        self._applied: Real = np.zeros((scope.count, len(fourier.slabs)))
        self._phases: list[Phases] = []

    def splitting(self, field: Mixed, moves: Sequence[Move], leaves: float = 0.0) -> Routine:
        """A step of kicks, ψ ← exp(−i·time·V)·ψ, and of drifts.

        The first move is lengthened by the time that is pending, and the step `leaves` that share
        of itself pending for the next.
        """
        numbers = np.array([[move.clock, move.weight, 0, 0] for move in moves], float)
        numbers[-1, [clock.ENDS_STEP, clock.LEAVES_PENDING]] = 1, leaves
        start = address_of(numbers)
        if self._potentials.rotation:
            return Routine(self._frame.uses(field.address, moves, start))
        # Phases for the first move, whose length differs, and then for each weight.
        tables: dict[float, int] = {}
        uses: list[Use] = []
        for n, move in enumerate(moves):
            arguments = field.address, start.shifted(n * numbers.strides[0])
            if move.is_kick:
                uses += [work.on(*arguments, move.before) for work in self._kick]
            else:
                number = tables.setdefault(move.weight, len(tables) + 2) if n else len(moves) == 1
                uses += [work.on(*arguments, self._table(number).table) for work in self._drifting]
        return Routine(uses)

    def apply(self, field: Mixed, at: float) -> list[Use]:
        """ψ ← (all that `drift` leaves out + offset)·ψ, after the share `at` of the step."""
        move = address_of(np.array([at, 0, 0, 0], float))
        return [work.on(field.address, move) for work in self._apply]

    @property
    def mean_applied(self) -> float:
        """The mean of (V + offset)|ψ|² over the grid, at the last `apply`."""
        return sum(self._applied.ravel().tolist()) / self.fourier.grid.size

    def since_start(self, once: Pass, share: float) -> Integrals:
        """Over that share of the step, for `drift`."""
        once.call(clock.set_clock, self._potentials.clock, np.array([0, share, 0, 0], float))
        return Integrals(once, self._potentials.clock, share)

    @cached_property
    def noise(self) -> NoiseFlow:
        return NoiseFlow(self._potentials)

    @cached_property
    def drift(self) -> Drift:
        return Drift(self._potentials)

    def apply_linear(self, field: Mixed, t: float) -> Mixed:
        """What neither `Energies.potential` nor `Energies.mixing` has, times ψ. `field` is lost."""
        if not (self._potentials.matrices or self._potentials.rotation):
            self._kinetic(field)
            return field
        self.run(Routine(work.on(field.address, np.zeros(4)) for work in self._linear), t)
        return self.fourier.spare

    @cached_property
    def _kinetic(self) -> Filter:
        return Filter(self.fourier, "kinetic")

    @cached_property
    def _linear(self) -> list[Pass]:
        potentials, division = self._potentials, self._potentials.division
        entries = added(diagonal(potentials.dispersion), division.in_drift, division.left_over)
        return linear_passes(potentials, entries, self._rotation_rate)

    @property
    def _rotation_rate(self) -> Program | None:
        return self._potentials.rotation.program if self._potentials.rotation else None

    @cached_property
    def _frame(self) -> RotatingFrame:
        return RotatingFrame(self._potentials, self.drift)

    def _table(self, number: int) -> Phases:
        number %= max(_KEPT_PHASES // self.fourier.kinetic.size, 1)
        while len(self._phases) <= number:
            self._phases.append(Phases(self.fourier))
        return self._phases[number]

    def _arrive(self, work: Pass, component: int, room: Address) -> Address:
        return self.fourier.to_real(work, self.fourier.components_of(FIELD)[component], room)

    @cached_property
    def _kick(self) -> list[Pass]:
        return kicked(self._potentials, self._arrive)

    @cached_property
    def _drifting(self) -> list[Pass]:
        fourier, potentials = self.fourier, self._potentials
        once, work, fields = Pass(), Pass(len(fourier.bands)), fourier.components_of(FIELD)
        once.call(clock.set_clock, potentials.clock, MOVE)
        over = Integrals(once, potentials.clock)
        factor = uniform_decay(potentials, once, over, fourier.band_scale)
        for field, tile in zip(fields, fourier.tiles.each, strict=True):
            fourier.to_spectral(work, field, tile)
        drifted = self.drift.forth(once, work, over, TABLE, fourier.tiles, factor)
        for field, block in zip(fields, drifted.each, strict=True):
            fourier.from_spectral(work, block, field)
        return [once, work]

    @cached_property
    def _apply(self) -> list[Pass]:
        fourier, potentials = self.fourier, self._potentials
        left_over, rate = potentials.division.left_over, self._rotation_rate
        before = linear_passes(potentials, left_over, rate) if left_over or rate else []
        visit, fields = Visit(potentials, self._arrive), fourier.components_of(FIELD)
        work, size, scale = visit.work, fourier.slab_size, fourier.slab_scale
        values = visit.potentials()
        rates, exchanged = visit.rates(values), visit.exchanged()
        others = [each.is_zero or visit.block(each) for each in visit.mixed_in(exchanged)]
        after = self._steepen(visit, exchanged) if potentials.shock else []
        numbers = size, visit.cubic_coupling(), self.offset, scale
        for j, psi in enumerate(visit.psi):
            total = fourier.slabs.each(self._applied[j])
            work.call(sums.apply_potential, total, psi, values[j], rates[j], *numbers)
            if isinstance(other := others[j], Address):
                work.call(products.add_multiple, psi, other, size, self._damped(visit, scale))
            visit.feed(j, constant(1j * scale))
            fourier.from_real(work, psi, fields[j])
        if before:
            self._add(work, fourier.spare, self._damped(visit, 1))
        return [*before, *visit.passes, *after]

    def _steepen(self, visit: Visit, exchanged: Each) -> list[Pass]:
        """i·s·∂ₓ is −s·kx."""
        fourier, potentials, steep = self.fourier, self._potentials, self.fourier.mixed_field()
        assert potentials.shock is not None
        factor = product_of([potentials.shock.program, constant(fourier.slab_scale + 0j)])
        cubic = [product_of([part.program, variable("density")]) for part in potentials.cubic]
        for j, field in enumerate(fourier.components_of(steep.address)):
            own = product_of([sum_of([visit.from_density[j], *cubic]), field_variable(j)])
            values = visit.block(product_of([sum_of([own, exchanged[j]]), factor]))
            fourier.from_block(visit.work, values, field)
        self._add(adding := Pass(len(fourier.slabs)), steep, self._damped(visit, -1))
        return [times_kx(potentials, visit.once, steep.address), adding]

    def _damped(self, visit: Visit, factor: float) -> Address:
        """factor·(1 − iγ)."""
        rate = self._potentials.damping.rate if self._potentials.damping else constant(0.0)
        number = sum_of([constant(factor + 0j), product_of([rate, constant(-1j * factor)])])
        return visit.evaluator.evaluate(number.bind({}), visit.variables).address

    def _add(self, work: Pass, other: Mixed, factor: Address) -> None:
        fourier = self.fourier
        fields, others = map(fourier.components_of, (FIELD, other.address))
        for field, addend in zip(fields, others, strict=True):
            fourier.add_multiple(work, field, addend, factor)
