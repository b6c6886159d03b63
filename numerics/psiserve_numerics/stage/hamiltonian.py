"""The moves of which every method builds its steps: a kick, a drift, and V applied to a field."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.matrices import vector_sum
from psiserve_numerics.equation.structure import angular_halves
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.blocks import Address, HybridField
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.kernels import clock, products, sums
from psiserve_numerics.field.passes import Pass, Routine, Use, address_of, uses_of
from psiserve_numerics.formula.expression import as_complex, call, constant
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.schemes.splittings import Move
from psiserve_numerics.stage import faults
from psiserve_numerics.stage.discretisation import FIELD, MOVE, TABLE, Discretisation
from psiserve_numerics.stage.drift import Drift, phase_table
from psiserve_numerics.stage.energies import Energies
from psiserve_numerics.stage.integrals import Integrals
from psiserve_numerics.stage.kick import kicked, uniform_decay
from psiserve_numerics.stage.multipliers import Multipliers
from psiserve_numerics.stage.rotation import RotatingFrame
from psiserve_numerics.stage.slabs import SlabPasses, without_cubic

# A splitting returns to the same few drifts. Their phases are kept, up to this many numbers.
_KEPT_PHASES = 2**18


class Hamiltonian:
    """An equation on one grid. A method strings its moves into a routine, and `run`s that."""

    def __init__(self, equation: Equation, fourier: Fourier) -> None:
        self.equation, self.fourier, self.on = equation, fourier, Discretisation(equation, fourier)
        self.run, self.between = self.on.run, self.on.between
        for each in equation.primary[equation.plan.has_usual_dispersion :]:
            faults.require_sound_modes(self.on, each, equation.scope.start, None)
        # What an error is relative to, while the field has less.
        self.least_density = equation.amplitude_floor**2
        # Of the potential. Whoever runs a routine counts them.
        self.evaluations = 0
        self.energies = Energies(self.on)
        # What `apply` adds to V, and its sums of (V + offset)|ψ|² over each slab.
        self.offset: Real = np.zeros(1)
        self._applied: Real = np.zeros((fourier.components, len(fourier.slabs)))
        self._phases: dict[int, Complex] = defaultdict(partial(phase_table, fourier))

    def splitting(self, field: HybridField, moves: Sequence[Move], leaves: float = 0.0) -> Routine:
        """A step of kicks, ψ ← exp(−i·time·V)·ψ, and of drifts.

        The first move is lengthened by the time that is pending, and the step `leaves` that share
        of itself pending for the next.
        """
        numbers = np.array([[move.clock, move.weight, 0, 0] for move in moves], float)
        numbers[-1, [clock.ENDS_STEP, clock.LEAVES_PENDING]] = 1, leaves
        start = address_of(numbers)
        if self.on.plan.rotation:
            return Routine(self._frame.uses(field.address, moves, start))
        # Phases for the first move, whose length differs, and then for each weight.
        tables: dict[float, int] = {}
        kept = max(_KEPT_PHASES // self.fourier.kinetic.size, 1)
        uses: list[Use] = []
        for n, move in enumerate(moves):
            arguments = field.address, start.shifted(n * numbers.strides[0])
            if move.is_kick:
                uses += uses_of(self._kick, *arguments, move.before)
            else:
                number = tables.setdefault(move.weight, len(tables) + 2) if n else len(moves) == 1
                uses.append(self._drifting.on(*arguments, self._phases[number % kept]))
        return Routine(uses)

    def apply(self, at: float) -> list[Use]:
        """Applies all that `drift` leaves out, and the offset, to the scratch field, after the
        share `at` of the step. `collect` must follow."""
        return uses_of(self._apply, self.fourier.scratch.address, [at, 0.0, 0.0, 0.0])

    def collect(self, work: Pass) -> None:
        """Brings a band of what `apply` made into the tiles, without the factor `band_scale`."""
        assert self._apply
        self._multipliers.add(work, self.fourier.scratch.address)

    @property
    def mean_applied(self) -> float:
        """The mean of (V + offset)|ψ|² over the grid, at the last `apply`."""
        return sum(self._applied.ravel().tolist()) / self.fourier.grid.size

    def since_start(self, once: Pass, share: float) -> Integrals:
        """Over that share of the step, for `drift`."""
        return Integrals(once, self.on.clock, [0.0, share, 0.0, 0.0], share)

    @cached_property
    def drift(self) -> Drift:
        return Drift(self.on)

    @cached_property
    def _frame(self) -> RotatingFrame:
        return RotatingFrame(self.on, self.drift)

    @cached_property
    def _kick(self) -> list[Pass]:
        return kicked(self.on, self.fourier.to_real)

    @cached_property
    def _drifting(self) -> Pass:
        fourier, on, work = self.fourier, self.on, Pass(len(self.fourier.bands))
        over = Integrals(work.once, on.clock, MOVE)
        factor = uniform_decay(on, over, fourier.band_scale)
        fourier.to_tiles(work, FIELD)
        fourier.from_tiles(work, self.drift.add_to(work, over, TABLE, fourier.tiles, factor), FIELD)
        return work

    @cached_property
    def _multipliers(self) -> Multipliers:
        plan = self.on.plan
        turning = [plan.rotation * angular_halves(psi)[1] for psi in self.on.scope.psi]
        return Multipliers(self.on, vector_sum(plan.conversion, plan.waves, turning))

    @cached_property
    def _apply(self) -> list[Pass]:
        fourier, plan, multipliers = self.fourier, self.on.plan, self._multipliers
        potentials, cubic = without_cubic(plan.potential, self.on.scope)
        # Each needs a block of its own, since the components change one after another.
        psi, fields = self.on.scope.psi, fourier.components_of(FIELD)
        others = (call("*", f, 1.0) if f in psi else f for f in multipliers.pointwise)
        formulas = *potentials, *plan.loss, *map(as_complex, others)
        # The half x·ky·ψ of L_z ψ is a plain product in the hybrid form, which saves transforms.
        halves = fourier.components_of(fourier.hybrid_field().address) if plan.rotation else []

        def arrive(work: Pass, field: Address, room: Address) -> Address:
            if halves:
                fourier.times_x_ky(work, field, halves[fields.index(field)])
            return fourier.to_real(work, field, room)

        slabs = SlabPasses(self.on, (*formulas, *multipliers.needs), arrive)
        work, size, scale = slabs.work, fourier.slab_size, fourier.slab_scale
        blocks = slabs.blocks(*formulas, *multipliers.fields)[: len(formulas)]
        multipliers.gather(slabs)
        numbers = size, slabs.value(cubic).address, self.offset, scale
        for j, field in enumerate(fields):
            potential, rate, other = blocks[j :: fourier.components]
            total = fourier.slabs.each(self._applied[j])
            work.call(sums.apply_potential, total, slabs.psi[j], potential, rate, *numbers)
            if multipliers.pointwise[j]:
                work.call(products.add_multiple, slabs.psi[j], other, size, complex(scale))
            slabs.feed(j, constant(scale))
            fourier.from_real(work, slabs.psi[j], field)
            if halves:
                rotation = slabs.value(as_complex(plan.rotation)).address
                ends = map(fourier.slab, (field, halves[j]))
                work.call(products.add_multiple, *ends, fourier.padded_size, rotation)
        return slabs.passes


@dataclass(frozen=True, eq=False)
class Problem:
    """An equation on a grid, over a span of time."""

    equation: Equation
    # That of the equation, but for the points and the direction in time.
    scope: Scope
    threads: int
    # An initial field that was searched for: on a grid of this box, and before any imprint.
    found: Complex | None = None

    @property
    def grid(self) -> Grid:
        return self.scope.grid

    def hamiltonian(self) -> Hamiltonian:
        return Hamiltonian(self.equation, self.fourier())

    def fourier(self) -> Fourier:
        return Fourier(self.grid, self.threads, self.scope.count, self.scope.mass)

    def on(self, points: tuple[int, ...]) -> Self:
        """The same box with other points."""
        return replace(self, scope=replace(self.scope, grid=replace(self.grid, points=points)))

    def reversed(self) -> Self:
        return replace(self, scope=replace(self.scope, start=self.scope.end, end=self.scope.start))
