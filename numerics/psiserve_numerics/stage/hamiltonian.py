"""The moves of which every method builds its steps: a kick, a drift, and V applied to a field."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.field.blocks import Address, Blocks, Mixed
from psiserve_numerics.field.fourier import Fourier, Phases
from psiserve_numerics.field.kernels import clock, flows, products, sums
from psiserve_numerics.field.passes import Pass, Routine, Use, address_of, slot
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.schemes.splittings import Move
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.stage.energies import Energies
from psiserve_numerics.stage.evaluator import Evaluator, Registers, Value
from psiserve_numerics.stage.potentials import FIELD, MOVE, Potentials, Visit

_PHASES = slot(2)
# A splitting returns to the same few drifts. Their phases are kept, up to this many numbers.
_KEPT_PHASES = 2**18
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Hamiltonian:
    """An equation on one grid. A method strings its moves into a routine, and `run`s that."""

    def __init__(self, equation: EquationSpec, scope: Scope, fourier: Fourier) -> None:
        self.fourier = fourier
        self.conserves_mass = equation.conserves_mass
        # Of the potential. Whoever runs a routine counts them.
        self.evaluations = 0
        self._potentials = Potentials(equation.terms(), scope, fourier)
        self.run = self._potentials.run
        self.energies = Energies(self._potentials)
        # What `apply` adds to V, and its sums of (V + offset)|ψ|² over each slab.
        self.offset: Real = np.zeros(1)
        self._applied: Real = np.zeros(len(fourier.slabs))
        self._phases: list[Phases] = []

    def splitting(self, field: Mixed, moves: Sequence[Move], leaves: float = 0.0) -> Routine:
        """A step of kicks, ψ ← exp(−i·time·V)·ψ, and of drifts.

        The first move is lengthened by the time that is pending, and the step `leaves` that share
        of itself pending for the next.
        """
        numbers = np.array([[move.clock, move.weight, 0, 0] for move in moves], float)
        numbers[-1, [clock.ENDS_STEP, clock.LEAVES_PENDING]] = 1, leaves
        start = address_of(numbers)
        # Phases for the first move, whose length differs, and then for each weight.
        tables: dict[float, int] = {}
        uses: list[Use] = []
        for n, move in enumerate(moves):
            arguments = field.address, start.shifted(n * numbers.strides[0])
            if move.is_kick:
                uses += [work.on(*arguments) for work in self._kick]
            else:
                number = tables.setdefault(move.weight, len(tables) + 2) if n else len(moves) == 1
                uses += [work.on(*arguments, self._table(number).table) for work in self._drift]
        return Routine(uses)

    def apply(self, field: Mixed, at: float) -> list[Use]:
        """ψ ← (V + offset − i·loss)·ψ, when the share `at` of the step has passed."""
        move = address_of(np.array([at, 0, 0, 0], float))
        return [work.on(field.address, move) for work in self._apply]

    @property
    def mean_applied(self) -> float:
        """The mean of (V + offset)|ψ|² over the grid, at the last `apply`."""
        return sum(self._applied.tolist()) / self.fourier.grid.size

    def _table(self, number: int) -> Phases:
        number %= max(_KEPT_PHASES // self.fourier.kinetic.size, 1)
        while len(self._phases) <= number:
            self._phases.append(Phases(self.fourier))
        return self._phases[number]

    def _visit(self, *, decays: bool = False) -> Visit:
        fourier = self.fourier
        return Visit(
            self._potentials, lambda work, room: fourier.to_real(work, FIELD, room), decays=decays
        )

    @cached_property
    def _kick(self) -> list[Pass]:
        fourier, decays = self.fourier, not self._potentials.has_uniform_rate
        visit = self._visit(decays=decays)
        duration = self._potentials.time(clock.DURATION)
        field = visit.psi, visit.potential(), fourier.slab_size
        numbers = visit.cubic_coupling(), duration, fourier.slab_scale
        if decays:
            visit.work.call(flows.general_kick, *field, *numbers, visit.density, visit.amplitude)
        else:
            visit.work.call(flows.kick, *field, *numbers)
        fourier.from_real(visit.work, visit.psi, FIELD)
        return visit.passes

    @cached_property
    def _apply(self) -> list[Pass]:
        fourier, visit = self.fourier, self._visit()
        blocks = visit.psi, visit.potential(), visit.block(self._potentials.rate), fourier.slab_size
        numbers = visit.cubic_coupling(), self.offset, fourier.slab_scale
        visit.work.call(sums.apply_potential, fourier.slabs.each(self._applied), *blocks, *numbers)
        fourier.from_real(visit.work, visit.psi, FIELD)
        return visit.passes

    @cached_property
    def _drift(self) -> list[Pass]:
        fourier, potentials = self.fourier, self._potentials
        once, work = Pass(), Pass(len(fourier.bands))
        once.call(clock.set_clock, potentials.clock, MOVE)
        Phases.add_filling(once, fourier, _PHASES, potentials.time(clock.DURATION))
        factor = np.array([fourier.band_scale + 0j])
        if potentials.decaying and potentials.has_uniform_rate:
            once.apply(np.multiply, 1, self._uniform_decay(once), fourier.band_scale, factor)
        fourier.to_spectral(work, FIELD, fourier.tile)
        work.call(products.drift, fourier.tile, *Phases.on_band(fourier, _PHASES), factor)
        fourier.from_spectral(work, fourier.tile, FIELD)
        return [once, work]

    def _uniform_decay(self, once: Pass) -> Address:
        """exp(−∫rate dt) over the move. Such a loss commutes with the drift, and spoils no order.

        Gauss's rule takes the time that was pending apart, since the rate may jump between steps.
        """
        nothing, nodes = np.zeros(_NODES.size), (1 + _NODES) / 2
        columns = {
            "before": (nodes - 1, nothing),
            "after": (nothing, nodes),
            "weight_before": (_WEIGHTS / 2, nothing),
            "weight_after": (nothing, _WEIGHTS / 2),
        }
        times = {
            "begins": clock.BEGINS,
            "own": clock.OWN,
            "earlier": clock.EARLIER,
            "earliest": clock.EARLIEST,
            "latest": clock.LATEST,
        }
        variables = {
            name: Value.constant(np.concatenate(halves).reshape(-1, 1, 1))
            for name, halves in columns.items()
        } | {name: Value.number(self._potentials.time(n)) for name, n in times.items()}
        count, total = 2 * _NODES.size, np.zeros(1)
        evaluator = Evaluator(Registers((count, 1, 1), Blocks(count, count), 1), once, once)

        def define(name: str, formula: str) -> Address:
            variables[name] = evaluator.evaluate(parse(formula, variables).bind({}), variables)
            return variables[name].address

        define("t", "min(max(begins + before*earlier + after*own, earliest), latest)")
        variables["rate"] = evaluator.evaluate(self._potentials.rate, variables)
        pieces = define("pieces", "rate*(weight_before*earlier + weight_after*own)")
        once.call(sums.add_up, total, pieces, count)
        variables["total"] = Value.number(total)
        return define("left", "exp(min(-total, 700))")
