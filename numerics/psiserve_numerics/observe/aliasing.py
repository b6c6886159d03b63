"""How the points of a grid misrepresent a term: a barrier missed, a wall moved, a lattice aliased.

The term is blurred over a few cells twice: from its values on the points, and from its values
between them. For a term that the grid resolves, the two agree to rounding. Their difference δV is
a false potential, which turns the field's phase for as long as the field is there.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psiserve_numerics.field.arrays import Integers, Real
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.expression import Expr
from psiserve_numerics.observe.lines import Lines
from psiserve_numerics.observe.observation import Observation

# The blur is a Gaussian of this width in cells, cut off where it has fallen to 2e-10. The result is
# smooth enough to keep at every other point.
_WIDTH, _REACH, _EVERY = 1.5, 10, 2
_CUT_OFF_ERROR = 1e-8
_MOST_SHIFTS = 16
# A false phase below this is not worth following.
_NEGLIGIBLE = 1e-8
GOLDEN = (math.sqrt(5) - 1) / 2


class Flaws(NamedTuple):
    """The points of some lines at which δV is not negligible, and |δV| times their spacing."""

    lines: Lines
    line: Integers
    point: Integers
    size: Real
    # There it shifts the whole field's phase, by the density that it meets.
    are_at_walls: bool = False

    def rate(self, seen: Observation, duration: float) -> tuple[float, tuple[int, ...]]:
        """How fast the error grows, and where it does most."""
        lines, axis = self.lines, self.lines.axis
        height = seen.height(lines.index(self.line, self.point))
        felt = self.size * height * (height / seen.peak if self.are_at_walls else 1)
        # The false phase is shared by as much of the field as passes by, or hears of it.
        passing = math.sqrt(2 * duration / seen.waves.heaviest) + seen.speed(axis, 1) * duration
        length = max(min(seen.extent(axis), passing), lines.cell)
        worst = felt.argmax()
        place = tuple(map(int, lines.index(self.line[worst], self.point[worst])))
        return float(np.bincount(self.line, felt).max()) / seen.peak / length, place


def find_flaws(
    profile: Expr, grid: Grid, t: float, duration: float, budget: int, turn: int
) -> list[Flaws]:
    """With about `budget` values of the formula for each axis. Each `turn` takes other lines."""
    found = []
    for axis, name in enumerate(grid.axes):
        if name not in profile.variables:
            continue
        shifts = min(max(budget // grid.size - 1, 1), _MOST_SHIFTS)
        count = budget // (grid.points[axis] * (shifts + 1))
        lines = Lines.even(grid, axis, count, (0.5 + turn * GOLDEN) % 1)
        error = _false_potential(profile, lines, t, lines.places, shifts)
        line, point = np.nonzero(error * duration > _NEGLIGIBLE)
        if line.size:
            size = error[line, point] * _EVERY * lines.cell
            found.append(Flaws(lines, line, _EVERY * point, size))
        if lines.wall:
            found.append(_kinks(profile, lines, t))
    return found


def _kinks(profile: Expr, lines: Lines, t: float) -> Flaws:
    """A term that slopes at a wall has a kink against its image. A sum over cells misjudges that
    by slope·cell²/24."""
    sizes = np.nan_to_num(np.abs(lines.ends(profile, t)[1]), posinf=1e100) * lines.cell / 24
    line, end = np.indices(sizes.shape).reshape(2, -1)
    return Flaws(lines, line, end * (lines.places.size - 1), sizes.ravel(), are_at_walls=True)


def flaw_on_finer_grid(
    profile: Expr, lines: Lines, t: float, centre: float, factor: float
) -> float:
    """∫|δV| near `centre`, with `factor` times the points: at worst, of several layouts."""
    cell, half = lines.cell / factor, round(2 * _REACH * factor)
    layouts = (centre + (np.arange(-half, half) + n * GOLDEN) * cell for n in range(3))
    errors = (_false_potential(profile, lines, t, x, _MOST_SHIFTS).sum() for x in layouts)
    return float(max(errors)) * _EVERY * cell


def _false_potential(profile: Expr, lines: Lines, t: float, places: Real, shifts: int) -> Real:
    """|δV| at every other one of the evenly spaced `places`."""
    cell, taps = places[1] - places[0], np.arange(-_REACH, _REACH + 1)
    padded = places[0] + cell * np.arange(-_REACH, places.size + _REACH)
    # Lines along y and z go between the points, to meet what hides in the middle of a cell.
    aside = 0.5 * (lines.axis > 0)

    def blurred(shift: Real) -> Real:
        values = lines.values(profile, t, padded + shift * cell, aside)
        weights = np.exp(-(((taps + shift) / _WIDTH) ** 2) / 2) / (math.sqrt(2 * math.pi) * _WIDTH)
        windows = sliding_window_view(values, taps.size, axis=1)[:, ::_EVERY]
        return np.asarray(np.einsum("...ot,...t->...o", windows, weights))

    # Each line has shifts of its own, so that between them they find even a very thin wall.
    own = (GOLDEN * np.arange(1, len(lines) + 1) % 1)[:, None]
    on_points = blurred(np.zeros((1, 1)))
    between = sum(blurred((n + own) / shifts - 0.5) for n in range(shifts)) / shifts
    error = np.abs(on_points - between) - _CUT_OFF_ERROR * np.abs(on_points)
    return np.nan_to_num(np.maximum(error, 0), posinf=1e100)
