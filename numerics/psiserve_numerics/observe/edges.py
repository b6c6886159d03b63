"""Watches the two edges of one axis: whether the field reaches them, and whether all joins up."""

import math

import numpy as np

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.profiles import profiles
from psiserve_numerics.field.arrays import Real, amplitude
from psiserve_numerics.formula.expression import Expr
from psiserve_numerics.observe.lines import Lines, gap_of
from psiserve_numerics.observe.observation import Factors, Observation, Start
from psiserve_numerics.state import EdgeState

# An edge with less than this share of the peak's amplitude looks empty, and with more, full.
_EMPTY, _FULL = 1e-2, 0.5
# A faint background may swell by this factor before it counts as the field reaching the edge.
_SWELL = 3
# The amplitude on an edge from which it matters.
MATTERS = 1e-4
# Hardly any wave is this many standard deviations above the mean speed, even of a sech.
_SPREADS = 10


class EdgeWatch:
    """Amplitudes are relative to the field's peak."""

    def __init__(
        self, axis: int, meant: str | None, equation: Equation, start: Start, first: Observation
    ) -> None:
        self.axis, self.lines = axis, first.lines[axis]
        self.state = EdgeState()
        # Nothing crosses a wall, so nothing has to join up there.
        has_join = not self.lines.wall
        density = first.sample.max_density
        self._profiles = profiles(equation, first.grid, density) if has_join else {}
        self._first_peak = first.peak
        psi = self.lines.of(first.psi)
        heights = amplitude(psi)
        self._heights = heights.max(axis=1) / first.peak
        self.at_start = on_edge(first, axis)
        gaps = np.zeros((len(psi), len(self.lines)))
        for each in start.factors if has_join else ():
            gaps[each.component] = each.share * _field_gaps(each, start, self.lines, first.t)
        worst = np.unravel_index(gaps.argmax(), gaps.shape)
        # By how much the initial field fails to join up, and its values on either side.
        self.field_gap = float(gaps.max())
        self.ends = psi[*worst, -1], psi[*worst, 0]
        if start.relaxed_in:
            trap = start.relaxed_in.trap(first.grid)
            fades = _is_held_inside(self.lines, trap, first.t, self.at_start)
        else:
            fades = _fades(heights.max(axis=0) / first.peak, self.field_gap)
        self.is_open = meant == "open" if meant else fades or self.at_start < _EMPTY
        self._background = 0.0 if meant or fades else self.at_start

    @property
    def overflow(self) -> float:
        """The error of taking the box for open space."""
        reach = self.state.reach
        return reach if self.is_open and reach > _SWELL * self._background else 0.0

    def term_mismatch(self, duration: float) -> float:
        """The phase that a term's gap adds to the field on the edge."""
        return min(self.state.term_gap * duration, 1) * self.state.reach

    def roughness(self, seen: Observation) -> float:
        """How much of the field can be beyond the grid's modes for want of joining up."""
        driven = min(self.state.term_gap * self.lines.cell**2, 1) * self.state.reach
        return self.field_gap * max(self._first_peak / seen.peak, 1) + driven

    def see(self, seen: Observation) -> None:
        state, sample = self.state, seen.sample
        if self.is_open:
            state.speed = max(state.speed, seen.speed(self.axis, _SPREADS))
        # No point near the edges holds more than all of them do.
        most = sample.edge_mass * seen.volume / seen.grid.cell_volume
        if state.reach < _FULL and (seen.t != sample.sample_time or most > 1e-4 * MATTERS**2):
            state.reach = max(state.reach, on_edge(seen, self.axis))
        if state.reached_at is None and self.overflow > MATTERS:
            state.reached_at = seen.t

    def look(self, t: float, is_first: bool) -> None:
        state = self.state
        for name, profile in self._profiles.items():
            if is_first or "t" in profile.variables:
                gap = float((self.lines.gap(profile, t) * self._heights).max())
                if gap > state.term_gap:
                    state.term_gap, state.term, state.term_at = gap, name, t


def on_edge(seen: Observation, axis: int) -> float:
    """The largest amplitude on the two planes of points next to the edge."""
    planes = (*[slice(None)] * axis, slice(None, None, seen.grid.points[axis] - 1))
    return float(seen.height(planes).max()) / seen.peak


def confines(lines: Lines, trap: Expr, t: float) -> bool:
    """Whether it rises to the edge and breaks off there, as a bowl does and no lattice."""
    values = lines.on_points(trap, t)[0]
    return bool(lines.gap(trap, t)[0] > 0 and max(values[0], values[-1]) == values.max())


def _is_held_inside(lines: Lines, trap: Expr, t: float, on_the_edge: float) -> bool:
    """Whether a bound state would fade out in a larger box. It always joins up in its own."""
    values = lines.on_points(trap, t)[0]
    quarter = max(values.size // 4, 2)
    is_lattice = np.ptp(np.append(values[:quarter], values[-quarter:])) > 0.1 * np.ptp(values)
    return confines(lines, trap, t) if is_lattice else on_the_edge < _FULL


def _fades(height: Real, gap: float) -> bool:
    """Whether the box cuts off a field that was on its way down, given |ψ| along the axis."""
    inside = max(height.size // 20, 1)
    ends, before = max(height[0], height[-1]), max(height[inside], height[-1 - inside])
    is_lowest = min(height[0], height[-1]) <= height.min() or ends < math.sqrt(_EMPTY)
    is_cut = gap > 0 and ends < min(0.99 * before, 0.9) and is_lowest
    return bool(is_cut or (_SWELL * ends < before and ends < _EMPTY))


def _field_gaps(factors: Factors, start: Start, lines: Lines, t: float) -> Real:
    array = np.ones((1, 1)) if factors.array is None else np.abs(lines.of(factors.array))
    formula = np.abs(lines.on_points(factors.formula, t)) if factors.formula else np.ones((1, 1))
    gaps = np.zeros(len(lines))
    if factors.formula:
        gaps += lines.gap(factors.formula, t) * array[:, [0, -1]].max(axis=1)
    if factors.array is not None and not start.relaxed_in:
        gaps += gap_of(lines.of(factors.array)) * formula[:, [0, -1]].max(axis=1)
    return gaps / (float((array * formula).max()) or 1.0)
