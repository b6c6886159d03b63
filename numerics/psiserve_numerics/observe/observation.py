"""What the watchers are given: the field at one time, and how the run began."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.field.arrays import Array, Complex, Real, amplitude
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.expression import Expr
from psiserve_numerics.observe.lines import Lines
from psiserve_numerics.observe.waves import FreeWaves
from psiserve_numerics.report import Sample


class Factors(NamedTuple):
    """A component starts as an array times a formula, up to its scale. Either may be missing."""

    component: int
    array: Array | None
    formula: Expr | None
    # Its peak, over that of the whole field.
    share: float


@dataclass(frozen=True, eq=False)
class Start:
    # Of the components that hold anything.
    factors: Sequence[Factors] = ()
    # The equation in which the arrays were searched for, if they were.
    relaxed_in: Equation | None = None
    # Whether the spec gives that equation apart from the job's own.
    is_quenched: bool = False
    # The share of an earlier job's mass that was in modes which this grid lacks.
    dropped: float = 0.0


@dataclass(frozen=True, eq=False)
class Observation:
    grid: Grid
    waves: FreeWaves
    t: float
    psi: Complex
    # Taken at this time, or during the same free flight.
    sample: Sample
    # The share of the mass that has not left through an absorbing layer. In open space the rest
    # would still count, so what stays behind is not magnified.
    kept: float = 1.0

    @cached_property
    def peak(self) -> float:
        return math.sqrt(self.sample.max_density / self.kept)

    def height(self, index: tuple[Any, ...]) -> Real:
        """The root of the total density at these points."""
        return amplitude(self.psi[:, *index])

    @property
    def volume(self) -> float:
        """What the field would fill at its peak density."""
        return self.sample.mass / self.sample.max_density

    def extent(self, axis: int) -> float:
        """The sides of a box of that volume, in the field's proportions."""
        widths = [max(pair) for pair in zip(self.sample.width, self.grid.spacing, strict=True)]
        return widths[axis] * math.pow(self.volume / math.prod(widths), 1 / len(widths))

    def speed(self, axis: int, spreads: float) -> float:
        """Of waves that are so many standard deviations faster than the mean."""
        spectrum = self.sample.spectra[axis]
        reach = spreads * spectrum.spread
        return self.waves.speed(axis, spectrum.mean - reach, spectrum.mean + reach, self.t)

    def crossing_time(self, axis: int) -> float:
        """In which the field moves by its finest detail, or by a hundredth of the box."""
        spread, speed = self.sample.spectra[axis].spread, self.speed(axis, 3)
        return max(2 / spread, self.grid.length[axis] / 100) / speed if spread and speed else 1e300

    @property
    def settling_time(self) -> float:
        """A bound state answers a potential as if that had acted while the state could spread."""
        return self.waves.heaviest * max(map(self.extent, range(len(self.grid.points)))) ** 2 / 4

    @cached_property
    def lines(self) -> list[Lines]:
        return [Lines.strongest(self.grid, axis, self.psi) for axis in range(len(self.grid.points))]
