"""The terms of an equation on one grid, sorted by what they do, and the clock that they share."""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Array, Real, aligned_zeros
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.convolution import Convolution
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.kernels import clock
from psiserve_numerics.field.passes import Pass, Routine, address_of, slot
from psiserve_numerics.formula.program import Program, as_complex, each_once, sum_of, variable
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.stage.evaluator import Registers
from psiserve_numerics.terms import actions
from psiserve_numerics.terms.actions import Each, Entries
from psiserve_numerics.terms.division import divided, free_dispersion
from psiserve_numerics.terms.term import Term

# What the slots of a stage's passes hold: the field, the numbers of `kernels.clock`'s move, and a
# table of `Phases`, or for a kick its move's share `before`.
FIELD, MOVE, TABLE = slot(0), slot(1), slot(2)


class Part(NamedTuple):
    """A term, and its formula in t."""

    term: Term[Any]
    program: Program


class Parts(NamedTuple):
    """A term, and its formulas with all that depends on the place alone computed."""

    term: Term[Any]
    programs: Each
    # As in `PairPotential`.
    matrix: tuple[Each, ...] = ()


class Nonlocal(NamedTuple):
    coupling: Part
    convolution: Convolution
    felt: tuple[float, ...]


class Potentials:
    def __init__(self, terms: list[Term[Any]], scope: Scope, fourier: Fourier) -> None:
        self.fourier, self.scope, grid = fourier, scope, fourier.grid
        self.cubic: list[Part] = []
        self.pairwise: list[Parts] = []
        self.external: list[Parts] = []
        self.of_density: list[Parts] = []
        self.convolutions: list[Nonlocal] = []
        self.decaying: list[Parts] = []
        self.source: Parts | None = None
        self.damping: actions.Damping | None = None
        self.noise: actions.Noise | None = None
        self.matrices: list[Term[Any]] = []
        self.exchange: Part | None = None
        self.rotation: Part | None = None
        self.shock: Part | None = None
        rates = [scope.each(sum_of([]))]
        for term in terms:
            match term.action(scope, grid):
                case actions.Cubic(coupling):
                    self.cubic.append(Part(term, coupling.bind({})))
                case actions.PairPotential(values, matrix):
                    self.pairwise.append(Parts(term, self._on_grid(values), matrix))
                case actions.ExternalPotential(values):
                    self.external.append(Parts(term, self._on_grid(values)))
                case actions.DensityPotential(values):
                    self.of_density.append(Parts(term, self._on_grid(values)))
                case actions.NonlocalPotential(coupling, points, multiplier, felt):
                    convolution = Convolution(fourier, points, multiplier)
                    part = Part(term, coupling.bind({}))
                    self.convolutions.append(Nonlocal(part, convolution, felt or scope.each(1.0)))
                case actions.Decay(values) as decay:
                    self.decaying.append(Parts(term, values))
                    rates.append(decay.signed)
                case actions.Source(values):
                    self.source = Parts(term, self._on_grid(tuple(each_once(values, as_complex))))
                case actions.Damping(rate, level):
                    self.damping = actions.Damping(rate.bind({}), level.bind({}))
                case actions.Noise(additive, potential):
                    bound = self._on_grid(additive) if additive else ()
                    self.noise = actions.Noise(bound, potential.bind(grid.mesh()))
                case actions.Matrix():
                    self.matrices.append(term)
                case actions.SpinExchange(coupling):
                    self.exchange = Part(term, coupling.bind({}))
                case actions.Rotation(rate):
                    self.rotation = Part(term, rate.bind({}))
                case actions.Shock(time):
                    self.shock = Part(term, time.bind({}))
        is_shared = all(each.term.is_shared(scope) for each in self.decaying)
        self.has_uniform_rate = is_shared and not self.damping
        # Of loss less gain, without the damping.
        self.rates = self._on_grid(summed(rates))
        if len(self.decaying) == 1 and not self.decaying[0].term.amplifies:
            self.decaying[0] = self.decaying[0]._replace(programs=self.rates)
        else:
            self.decaying = [Parts(term, self._on_grid(each)) for term, each, _ in self.decaying]
        self.division = divided(terms, scope)
        self.in_kick = self.bound(self.division.in_kick)
        self.registers = Registers(grid.shape, fourier.slabs, fourier.team.size)
        self.zeros = address_of(aligned_zeros((fourier.slab_size.base,), np.float64))
        self.clock: Real = np.zeros(clock.CLOCK_SIZE)
        self.clock[[clock.EARLIEST, clock.LATEST]] = sorted((scope.start, scope.end))
        self._faults: dict[str, Real] = {}

    def _on_grid(self, programs: Each) -> Each:
        """A single field has one density, whatever it is called."""
        if self.scope.count == 1:
            programs = (programs[0].substitute(self.scope.densities[0], variable("density")),)
        return tuple(each_once(programs, partial(Program.bind, values=self.fourier.grid.mesh())))

    def bound(self, entries: Entries) -> Entries:
        """Those in space broadcast over a slab, and those in k over a band."""
        mesh = self.fourier.grid.mesh() | self.fourier.wave_mesh()
        programs = each_once(list(entries.values()), partial(Program.bind, values=mesh))
        return dict(zip(entries, programs, strict=True))

    def on_modes(self, program: Program, t: float = 0.0) -> Array:
        """The values of a formula in k. Fails, and says where, unless they are finite."""
        mesh = self.fourier.wave_mesh()
        values = program.evaluate({**mesh, "t": t})
        if not np.isfinite(values).all():
            is_bad, *lines = np.broadcast_arrays(~np.isfinite(values), *mesh.values())
            mode = ", ".join(f"{n} = {k[is_bad][0]:.6g}" for n, k in zip(mesh, lines, strict=True))
            terms = " or ".join(term.location for term in self.matrices)
            message = f"{terms} is not finite at {mode}. Keep it finite for every mode of the grid."
            raise SimulationError("invalid_equation", message)
        return values

    @property
    def dispersion(self) -> Each:
        """That of the drift."""
        return self.division.dispersion or free_dispersion(self.scope)

    @cached_property
    def band_registers(self) -> Registers:
        fourier = self.fourier
        return Registers(fourier.spectral_shape[1:], fourier.bands, fourier.team.size)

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


def summed(terms: list[Each]) -> Each:
    """For each component. Those with the same summands share their sum."""
    by_component = list(zip(*terms, strict=True))
    sums = {parts: sum_of(parts) for parts in by_component}
    return tuple(sums[parts] for parts in by_component)
