"""What every term provides, and the couplings that terms scale with."""

import math
from abc import ABC, abstractmethod

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.fourier import Lane
from psiserve_numerics.formula.program import Program


class Coupling:
    """A number that may depend on time."""

    def __init__(self, field: str, program: Program) -> None:
        self._field = field
        self._program = program.bind({})
        self._constant = None if "t" in program.variables else float(program.evaluate({}))

    def __call__(self, t: float) -> float:
        if self._constant is not None:
            return self._constant
        value = float(self._program.evaluate({"t": t}))
        if not math.isfinite(value):
            raise SimulationError(
                "invalid_equation",
                f"{self._field} is {value} at t = {t:.6g}. Change the formula, or keep the run "
                "clear of that time.",
            )
        return value


class Term(ABC):
    """A part of the potential V, computed slab by slab."""

    energy_name: str

    @abstractmethod
    def set_time(self, t: float) -> None:
        """Called once before each pass over the slabs."""

    @abstractmethod
    def potential(self, lane: Lane, n: int, psi: Complex) -> Real:
        """The term on slab `n`: contiguous, read-only, and valid until the lane's next call."""

    @abstractmethod
    def energy(self, lane: Lane, n: int, psi: Complex) -> float:
        """The energy density, summed over slab `n`."""


class NonlocalTerm(Term):
    """A term that must see the whole field before it can give its potential on any slab."""

    @abstractmethod
    def gather(self, lane: Lane, n: int, psi: Complex) -> None:
        """Take note of slab `n`."""

    @abstractmethod
    def solve(self) -> None:
        """Called once every slab is gathered."""
