"""The terms of an equation on one grid, and the passes that visit a field in real space."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Real, aligned_zeros
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.convolution import Convolution
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.kernels import clock, flows
from psiserve_numerics.field.passes import Pass, Routine, address_of, slot
from psiserve_numerics.formula.program import Program, sum_of
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.stage.evaluator import Evaluator, Registers, Value
from psiserve_numerics.terms import actions
from psiserve_numerics.terms.term import Term

# What the slots of a stage's passes hold: the field, and the numbers of `kernels.clock`'s move.
FIELD, MOVE = slot(0), slot(1)


class Part(NamedTuple):
    """A term, and its formula with all that depends on the place alone computed."""

    term: Term[Any]
    program: Program


class Potentials:
    """Sorts the terms by what they do, and keeps the clock by which they are evaluated."""

    def __init__(self, terms: list[Term[Any]], scope: Scope, fourier: Fourier) -> None:
        self.fourier, grid = fourier, fourier.grid
        self.cubic: list[Part] = []
        self.external: list[Part] = []
        self.of_density: list[Part] = []
        # The program is the coupling.
        self.convolutions: list[tuple[Part, Convolution]] = []
        self.decaying: list[Term[Any]] = []
        rates = []
        for term in terms:
            match term.action(scope, grid):
                case actions.Cubic(coupling):
                    self.cubic.append(Part(term, coupling.bind({})))
                case actions.ExternalPotential(values):
                    self.external.append(Part(term, values.bind(grid.mesh())))
                case actions.DensityPotential(values):
                    self.of_density.append(Part(term, values.bind({})))
                case actions.NonlocalPotential(coupling, points, multiplier):
                    convolution = Convolution(fourier, points, multiplier)
                    self.convolutions.append((Part(term, coupling.bind({})), convolution))
                case actions.Decay(rate):
                    self.decaying.append(term)
                    rates.append(rate)
        self.has_uniform_rate = sum_of(rates).variables <= {"t"}
        self.rate = sum_of(rates).bind(grid.mesh())
        self.registers = Registers(grid.shape, fourier.slabs, fourier.team.size)
        self.zeros = address_of(aligned_zeros((fourier.slab_size.base,), np.float64))
        self.clock: Real = np.zeros(clock.CLOCK_SIZE)
        self.clock[[clock.EARLIEST, clock.LATEST]] = sorted((scope.start, scope.end))
        self._faults: dict[str, Real] = {}

    def time(self, number: int) -> Address:
        return address_of(self.clock[number:])

    def run(
        self, routine: Routine, t: float, h: float = 0.0, pending: float = 0.0, steps: int = 1
    ) -> None:
        self.clock[: clock.EARLIEST] = t, h, pending, 0
        self.fourier.team.run(routine, steps)
        for location, fault in self._faults.items():
            if not math.isfinite(value := fault[0]):
                fault[0] = 0.0
                raise SimulationError(
                    "invalid_equation",
                    f"{location} is {value} at t = {fault[1]:.6g}. Change the formula, or keep the "
                    "run clear of that time.",
                )

    def watch(self, work: Pass, term: Term[Any], value: Address) -> None:
        """`run` fails if this number is ever not finite."""
        fault = self._faults.setdefault(term.location, np.zeros(2))
        work.call(clock.note_fault, fault, value, self.clock)


class Visit:
    """Builds the passes in which the terms see a field, up to the last one, `work`.

    A convolution must see every slab before it gives its potential on any. It therefore splits the
    visit in two, and the whole field waits in real space between them.
    """

    def __init__(
        self,
        potentials: Potentials,
        arrive: Callable[[Pass, Address], Address],
        *,
        decays: bool = False,
    ) -> None:
        """`arrive(work, room)` brings a slab to real space, in `room` if it needs any.

        If ψ `decays` during the move, the terms see its mean density over the move. Those that are
        linear in it then turn the phase exactly.
        """
        self._potentials, fourier = potentials, potentials.fourier
        self._decays = decays
        self._once = Pass()
        self._once.call(clock.set_clock, potentials.clock, MOVE)
        self.passes = [self._once]
        self._begin_work()
        waits = bool(potentials.convolutions)
        self.psi = arrive(
            self.work, fourier.real_slab(fourier.real_scratch) if waits else fourier.tile
        )
        # The potential of each convolution.
        self.convolved: list[Part] = []
        if not waits:
            return
        for part, convolution in potentials.convolutions:
            convolution.gather(self.work, self.density)
            self.passes.append(convolution.solve(self._coupling(part)))
        self._begin_work()
        for (term, _), convolution in potentials.convolutions:
            self.variables[term.location] = Value(convolution.result(self.work))
            self.convolved.append(Part(term, Program((term.location,), is_complex=False)))

    def _begin_work(self) -> None:
        potentials = self._potentials
        self.work = Pass(len(potentials.fourier.slabs))
        self.passes.append(self.work)
        self.evaluator = Evaluator(potentials.registers, self._once, self.work)
        self.variables = {"t": Value.number(potentials.time(clock.NOW))}

    @property
    def density(self) -> Address:
        if "density" not in self.variables:
            potentials, density = self._potentials, self.evaluator.register()
            size, duration = potentials.fourier.slab_size, potentials.time(clock.DURATION)
            if self._decays:
                rate = self.block(potentials.rate)
                # What the decay leaves of ψ.
                self.amplitude = self.evaluator.register()
                self.work.call(flows.decay, density, self.amplitude, self.psi, rate, size, duration)
            else:
                self.work.call(flows.fill_density, density, self.psi, size)
            self.variables["density"] = Value(density)
        return self.variables["density"].address

    def block(self, program: Program) -> Address:
        """The values on the slab of a formula in t, the density and other `variables`."""
        if isinstance(program.code[-1], float) and program.code[-1] == 0:
            return self._potentials.zeros
        density = {"density": Value(self.density)} if "density" in program.variables else {}
        return self.evaluator.block(program, self.variables | density)

    def potential(self) -> Address:
        """V on the slab, without its cubic part."""
        parts = (*self._potentials.external, *self._potentials.of_density, *self.convolved)
        return self.block(sum_of(part.program for part in parts))

    def cubic_coupling(self) -> Address:
        """The kernels add coupling·|ψ|² while they have |ψ|² in a register."""
        parts = self._potentials.cubic
        couplings = {p.term.location: Value.number(self._coupling(p)) for p in parts}
        total = sum_of(Program((name,), is_complex=False) for name in couplings)
        return self.evaluator.evaluate(total, couplings).address

    def _coupling(self, part: Part) -> Address:
        value = self.evaluator.evaluate(part.program, self.variables).address
        if part.program.variables:
            self._potentials.watch(self._once, part.term, value)
        return value
