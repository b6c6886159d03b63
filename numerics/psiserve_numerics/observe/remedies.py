"""Finds the values that warnings recommend: how many points, and how long a box."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from psiserve_numerics.field.arrays import Array, Real
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.spectra import fast_even_size
from psiserve_numerics.formula.expression import Expr
from psiserve_numerics.observe.lines import Lines

_FACTORS = 1.5, 2, 3, 4, 6, 8, 12, 16, 32, 64
# A formula is not tried on a longer line than this.
_MOST_POINTS = 2**19
# Nor is a box made more than this many times as long.
_MOST_LENGTHENING = 1e3


def points_times(grid: Grid, factors: Iterable[float]) -> list[int]:
    pairs = zip(grid.points, factors, strict=False)
    return [n if factor <= 1 else fast_even_size(math.ceil(n * factor)) for n, factor in pairs]


def rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit * (1 - 1e-12)) * unit:.2g}")


def exponential_factor(size: float, wanted: float) -> float:
    """How many times as far something must go that has fallen exponentially from 1 to `size`."""
    return 1.0 if size <= wanted else math.log(wanted) / math.log(min(size, 0.1))


def finer_factor(
    measure: Callable[[float], float], share: float, points: int
) -> tuple[float, bool]:
    """The factor for the points that leaves a `share` of a fault, and whether a trial showed it.

    If none did, the formula has a jump or a kink, and the factor follows from a power law.
    """
    first, left, factor = measure(1), 1.0, 1.0
    for factor in (f for f in _FACTORS if f == _FACTORS[0] or f * points <= _MOST_POINTS):
        if (left := measure(factor) / (first or 1)) <= share:
            return factor, True
    order = max(-math.log(left) / math.log(factor), 1)
    return math.pow(share, -1 / order), False


def distance_faded(line: Lines, formula: Expr, t: float, wanted: float) -> float:
    """From where on, outside the box, a formula stays under the share `wanted` of its peak."""
    places, values = _outwards(line, formula, t, line.grid.length[line.axis] / 2)
    height = np.abs(values).max(axis=0)
    return float(places[height > wanted * np.abs(line.on_points(formula, t)).max()].max(initial=0))


def distance_tunnelled(line: Lines, trap: Expr, t: float, energy: float, wanted: float) -> float:
    """From where on, outside the box, a state of this energy has under `wanted` of its peak."""
    places, potential = _outwards(line, trap, t, line.grid.length[line.axis] / 2)
    decay = np.sqrt(2 * np.maximum(potential[:, :-1] - energy, 0))
    is_faded = np.cumsum(decay * np.diff(places), axis=1) > -math.log(wanted)
    return float(max(places[1:][side].min(initial=math.inf) for side in is_faded))


def distance_reached(
    line: Lines, trap: Expr, t: float, start: float, speed: float, duration: float
) -> float:
    """How far from the centre a particle gets, which leaves either edge at `start` with `speed`."""
    places, potential = _outwards(line, trap, t, start)
    speeds = np.sqrt(np.maximum(speed**2 + 2 * (potential[:, :1] - potential[:, 1:]), 0))
    arrival = np.cumsum(np.diff(places) / speeds, axis=1)
    return float(places[np.count_nonzero(arrival <= duration, axis=1).max()])


def joining_length(line: Lines, formulas: list[Expr], t: float) -> float | None:
    """The nearest length, within a factor of 2, at which all the formulas would join up."""
    length = line.grid.length[line.axis]
    if not formulas or any(formula.array is not None for formula in formulas):
        return None
    scales = [np.abs(line.on_points(formula, t)).max() or 1 for formula in formulas]

    def mismatch(lengths: Real) -> Real:
        total = np.zeros(lengths.size)
        for formula, scale in zip(formulas, scales, strict=True):
            for offset in line.cell * np.array([-1, 0, 2]):
                right, left = (line.values(formula, t, s * lengths / 2 + offset) for s in (1, -1))
                total += np.abs(right - left)[0] / scale
        return np.nan_to_num(total, nan=np.inf)

    lengths = np.linspace(length / 2, 2 * length, 4096)
    values, spacing = mismatch(lengths), lengths[1] - lengths[0]
    dips = lengths[1:-1][(values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])]
    for best in sorted(dips, key=lambda dip: abs(dip - length))[:32]:
        for zoom in range(8):
            near = best + np.linspace(-1, 1, 41) * spacing / 20**zoom
            best = near[mismatch(near).argmin()]
        if mismatch(np.array([best]))[0] < 1e-8:
            return float(best)
    return None


def _outwards(line: Lines, formula: Expr, t: float, start: float) -> tuple[Real, Array]:
    """Distances from the centre, and a row of the formula's values there for each side."""
    places = start * np.geomspace(1, _MOST_LENGTHENING, 1000)
    return places, np.array([line.values(formula, t, side * places)[0] for side in (1, -1)])
