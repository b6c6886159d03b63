"""What all the passes of an equation on one grid share: scratch, transforms and the clock."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property

import numpy as np

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Real, aligned_zeros
from psiserve_numerics.field.blocks import Address, HybridField
from psiserve_numerics.field.convolution import Convolution
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.kernels import clock
from psiserve_numerics.field.passes import Routine, address_of, slot
from psiserve_numerics.formula.algebra import split
from psiserve_numerics.formula.expression import TIME, Expr
from psiserve_numerics.stage.evaluator import Evaluator, Registers, Value, number_at

# What the slots of a stage's passes hold: the field, the numbers of `kernels.clock`'s move, and a
# `phase_table`, or for a kick its move's share `before`.
FIELD, MOVE, TABLE = slot(0), slot(1), slot(2)


class Discretisation:
    def __init__(self, equation: Equation, fourier: Fourier) -> None:
        self.equation, self.plan, self.scope = equation, equation.plan, equation.scope
        self.fourier, grid, threads = fourier, fourier.grid, fourier.team.size
        mesh = grid.mesh() | self.scope.uploads(equation.applied, grid)
        self.registers = Registers(grid.shape, fourier.slabs, threads, mesh)
        shape = fourier.spectral_shape[1:]
        self.band_registers = Registers(shape, fourier.bands, threads, fourier.wave_mesh())
        self.zeros = address_of(aligned_zeros((fourier.slab_size.base,), np.float64))
        self.clock: Real = np.zeros(clock.CLOCK_SIZE)
        self.clock[[clock.EARLIEST, clock.LATEST]] = sorted((self.scope.start, self.scope.end))
        self.now = {TIME: Value.number(self.time(clock.NOW))}
        # Those that are in use at once have different numbers. A field is a single component.
        self.convolution = cache(lambda kernel, number: Convolution(fourier, *kernel.sampled(grid)))
        self.scratch_field = cache(lambda number: HybridField(grid.shape).address)
        # For each term: the first value of a coupling that was not finite, and its time.
        self._faults = {location: np.zeros(2) for location in self._couplings.values()}

    def time(self, number: int) -> Address:
        return address_of(self.clock[number:])

    def reading(self, number: int) -> Expr:
        """A number of the clock, for a formula."""
        return number_at(self.time(number))

    @contextmanager
    def between(self, earliest: float, latest: float) -> Iterator[None]:
        """Meanwhile, formulas are evaluated at no other times."""
        times, first, last = self.clock, clock.EARLIEST, clock.LATEST
        usual, times[first], times[last] = (times[first], times[last]), earliest, latest
        try:
            yield
        finally:
            times[first], times[last] = usual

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

    def watch_couplings(self, evaluator: Evaluator) -> None:
        """`run` fails if one of them is not finite when that pass is made."""
        for coupling, location in self._couplings.items():
            value = evaluator.number(coupling)
            evaluator.work.once.call(clock.note_fault, self._faults[location], value, self.clock)

    @cached_property
    def _couplings(self) -> dict[Expr, str]:
        """The functions of t alone that multiply a response to the field."""
        found: dict[Expr, str] = {}
        for each in self.equation.primary:
            forms = (split(v, self.scope.field_names)[1] for v in each.structure.potential)
            factors = [factor for form in forms for factor in form.values()]
            in_time = (f for f in (*factors, each.structure.exchange) if f.variables == {"t"})
            found |= dict.fromkeys(in_time, each.location)
        return found
