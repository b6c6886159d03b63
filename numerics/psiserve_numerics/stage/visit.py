"""The passes in which the terms see a field in real space."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.kernels import clock, flows, products
from psiserve_numerics.field.passes import Pass
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.program import (
    Program,
    as_complex,
    called,
    constant,
    each_once,
    negated,
    product_of,
    sum_of,
    variable,
)
from psiserve_numerics.stage.evaluator import Evaluator, Value
from psiserve_numerics.stage.potentials import MOVE, TABLE, Part, Parts, Potentials, summed
from psiserve_numerics.terms.actions import Each, Entries

# Brings a slab of the component of that number to real space, in the room given if it needs any.
Arrive = Callable[[Pass, int, Address], Address]

# The times for which a drive acts before the rest of a kick, and after it.
_BEFORE = parse("before*step + earlier", ("before", "step", "earlier"))
AFTER = called("-", variable("duration"), _BEFORE)


def field_variable(component: int) -> Program:
    return variable(f"psi {component}", is_complex=True)


def field_values(blocks: list[Address]) -> dict[str, Value]:
    return {f"psi {j}": Value(block, None, "D") for j, block in enumerate(blocks)}


def times_field(entries: Entries, count: int) -> Each:
    """The Hermitian matrix times the `field_variable`s."""
    rows: list[list[Program]] = [[] for _ in range(count)]
    for (j, other), entry in entries.items():
        rows[j].append(product_of([entry, field_variable(other)]))
        if other != j:
            mirror = called("conj", entry).bind({}) if entry.is_complex else entry
            rows[other].append(product_of([mirror, field_variable(j)]))
    return tuple(map(sum_of, rows))


class Visit:
    """Builds those passes up to the last one, `work`.

    A convolution must see every slab before it gives its potential on any. It therefore splits the
    visit in two, and the whole field waits in real space between them.
    """

    def __init__(self, potentials: Potentials, arrive: Arrive, *, is_kick: bool = False) -> None:
        """If ψ decays during a kick, the terms see its mean density over the move.

        Those that are linear in it then turn the phase exactly.
        """
        self._potentials, fourier = potentials, potentials.fourier
        self.decays = is_kick and not potentials.has_uniform_rate
        self.once = Pass()
        self.once.call(clock.set_clock, potentials.clock, MOVE)
        self.passes = [self.once]
        self._begin_work()
        waits = bool(potentials.convolutions)
        rooms = fourier.real_slabs(fourier.real_scratch) if waits else fourier.tiles.each
        self.psi = [arrive(self.work, j, room) for j, room in enumerate(rooms)]
        for j in range(len(rooms)) if is_kick else ():
            self.feed(j, _BEFORE)
        # The potential of each convolution.
        self.convolved: list[Parts] = []
        if waits:
            self._convolve()
        self.variables |= field_values(self.psi)

    def _convolve(self) -> None:
        convolutions = self._potentials.convolutions
        for coupling, convolution, _ in convolutions:
            convolution.gather(self.work, self.block(variable("density")))
            self.passes.append(convolution.solve(self.number(coupling)))
        self._begin_work()
        for (term, _), convolution, felt in convolutions:
            self.variables[term.location] = Value(convolution.result(self.work))
            potential = variable(term.location)
            multiples = {m: product_of([potential, *[constant(m)] * (m != 1)]) for m in felt}
            self.convolved.append(Parts(term, tuple(multiples[m] for m in felt)))

    def _begin_work(self) -> None:
        potentials = self._potentials
        self.work = Pass(len(potentials.fourier.slabs))
        self.passes.append(self.work)
        self.evaluator = Evaluator(potentials.registers, self.once, self.work)
        self.variables = {"t": Value.number(potentials.time(clock.NOW))}
        times = {"step": clock.STEP, "earlier": clock.EARLIER, "duration": clock.DURATION}
        self.variables |= {name: Value.number(potentials.time(n)) for name, n in times.items()}
        self.variables["before"] = Value.number(TABLE)
        self._densities: list[Address] = []
        self._drives: list[Address] = []
        # What the decay leaves of each component.
        self.amplitudes: list[Address] = []

    @property
    def densities(self) -> list[Address]:
        """Of each component."""
        if self._densities:
            return self._densities
        potentials, work = self._potentials, self.work
        is_nonlinear = potentials.damping or any(map(self._uses_density, potentials.rates))
        if is_nonlinear or not self.decays:
            self._densities = [self.evaluator.register() for _ in self.psi]
            for density, psi in zip(self._densities, self.psi, strict=True):
                work.call(flows.fill_density, density, psi, potentials.fourier.slab_size)
        if self.decays:
            self._densities = self._decay()
            self.variables.pop("density", None)
            vars(self).pop("from_density", None)
            if is_nonlinear:  # the midpoint rule: the rates once more, at those mean densities
                self._decay()
        return self._densities

    def _decay(self) -> list[Address]:
        """Finds the `amplitudes`, and returns the mean densities."""
        potentials, register = self._potentials, self.evaluator.register
        rates = self.rates(self.potentials() if potentials.damping else [])
        means, self.amplitudes = ([register() for _ in rates] for _ in range(2))
        sizes = potentials.fourier.slab_size, potentials.time(clock.DURATION)
        for arguments in zip(means, self.amplitudes, self.psi, rates, strict=True):
            self.work.call(flows.decay, *arguments, *sizes)
        return means

    def rates(self, values: list[Address]) -> list[Address]:
        """At which each amplitude decays. Under damping that takes the `potentials` too."""
        potentials = self._potentials
        if not potentials.damping:
            return self.blocks(potentials.rates)
        cubic = [product_of([part.program, variable("density")]) for part in potentials.cubic]
        found = []
        for rate, value in zip(potentials.rates, values, strict=True):
            self.variables["V"] = Value(value)
            damped = product_of([sum_of([variable("V"), *cubic]), potentials.damping.rate])
            found.append(self.block(sum_of([rate, damped])))
        return found

    def feed(self, component: int, factor: Program) -> None:
        """ψ += factor·drive, for a formula in the times of the move."""
        if (source := self._potentials.source) and not source.programs[component].is_zero:
            self._drives = self._drives or self.blocks(source.programs)
            number = self.evaluator.evaluate(as_complex(factor), self.variables).address
            arguments = self.psi[component], self._drives[component]
            self.work.call(
                products.add_multiple, *arguments, self._potentials.fourier.slab_size, number
            )

    def _uses_density(self, program: Program) -> bool:
        return bool(program.variables & {"density", *self._potentials.scope.densities})

    def value(self, program: Program) -> Value:
        """On the slab, of a formula in t, the densities and other `variables`."""
        names = self._potentials.scope.densities
        if self._uses_density(program):
            self.variables |= dict(zip(names, map(Value, self.densities), strict=True))
        if "density" in program.variables and "density" not in self.variables:
            self.variables["density"] = self.value(sum_of(map(variable, names)))
        return self.evaluator.spread(program, self.variables)

    def block(self, program: Program) -> Address:
        return self._potentials.zeros if program.is_zero else self.value(program).address

    def blocks(self, programs: Each) -> list[Address]:
        return each_once(programs, self.block)

    @cached_property
    def from_density(self) -> Each:
        """The part of each V that depends on the densities, but for the cubic one."""
        potentials = self._potentials
        parts = (*potentials.pairwise, *potentials.of_density, *self.convolved)
        values = (self._matrix_times_densities(p) if p.matrix else p.programs for p in parts)
        return summed([potentials.scope.each(sum_of([])), *values])

    def _matrix_times_densities(self, parts: Parts) -> Each:
        first, size = (
            min(self.densities, key=lambda at: at.base),
            self._potentials.fourier.slab_size,
        )
        starts = np.array([(at.base - first.base) // 8 for at in self.densities], np.int64)
        names = [f"{parts.term.location} {j}" for j in range(starts.size)]
        for name, row in zip(names, parts.matrix, strict=True):
            weights, total = np.zeros(starts.size), self.evaluator.register()
            for n, entry in enumerate(row):
                self.once.apply(
                    np.positive, 1, self.number(Part(parts.term, entry.bind({}))), weights[n:]
                )
            self.work.call(products.combine, total, first, size, starts, weights, starts.size)
            self.variables[name] = Value(total)
        return tuple(map(variable, names))

    def potentials(self) -> list[Address]:
        """Each V on the slab, without its cubic part."""
        potentials, zero = self._potentials, sum_of([])
        shifts = tuple(potentials.in_kick.get((j, j), zero) for j in range(len(self.psi)))
        outside = (each.programs for each in potentials.external)
        levels = [potentials.scope.each(negated(d.level)) for d in [potentials.damping] if d]
        return self.blocks(summed([*outside, *levels, shifts, self.from_density]))

    def cubic_coupling(self) -> Address:
        """The kernels add coupling·|ψ|² while they have |ψ|² in a register."""
        couplings = {p.term.location: Value.number(self.number(p)) for p in self._potentials.cubic}
        return self.evaluator.evaluate(sum_of(map(variable, couplings)), couplings).address

    def number(self, part: Part) -> Address:
        value = self.evaluator.evaluate(part.program, self.variables).address
        if part.program.variables:
            self._potentials.watch(self.once, part.term, value)
        return value

    def exchanged(self) -> Each:
        """What the exchange makes of ψ."""
        potentials, scope = self._potentials, self._potentials.scope
        if not potentials.exchange:
            return scope.each(sum_of([]))
        names, blocks = [f"spin {j}" for j in range(3)], potentials.fourier.spare_tiles.each
        self.work.call(flows.apply_spin, *blocks, *self.psi, potentials.fourier.slab_size)
        self.variables |= {n: Value(at, None, "D") for n, at in zip(names, blocks, strict=True)}
        coupling = potentials.exchange.program
        return tuple(product_of([coupling, variable(name, is_complex=True)]) for name in names)

    def mixed_in(self, exchanged: Each) -> Each:
        """With what the kick's matrix makes of the other components."""
        entries = {at: each for at, each in self._potentials.in_kick.items() if at[0] != at[1]}
        return summed([exchanged, times_field(entries, len(self.psi))])
