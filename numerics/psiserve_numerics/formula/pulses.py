"""Finds the switches and the pulses of a formula at every point or mode of a grid.

Samples cannot, since a pulse may lie between them. So the formula is bounded over cells of time and
space, and a cell is cut for as long as its bounds leave room for one: in time if that is so at the
point in its middle too, and otherwise in space.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from psiserve_numerics.field.arrays import Mask, Real
from psiserve_numerics.formula.bounds import bounds, bounds_of_parts
from psiserve_numerics.formula.cells import ULPS, Cells
from psiserve_numerics.formula.expression import Expr
from psiserve_numerics.formula.variation import Variation, variations

# With more cells than this, a run is hopeless anyway.
MOST_CELLS = 2**21
# Bounds that never tighten, as those of sin(t)² + cos(t)² > 1, are given up at so many cells.
_MOST_UNCONFIRMED = 2**17
# Of too many switches, about this share of the most are still found.
_SAMPLED = 1 / 64
# Five samples show a feature if a cubic misses them by this share of their range, times the cube
# of the scales that a cell may cover. Bounds alone can also be loose, as those of sin(t)/t are.
_FOURTH_DIFFERENCE, _BENT = np.array([1, -4, 6, -4, 1]), 4e-5
_TIME = frozenset("t")

# Some cells, and the first time at which the search was given up; that is infinite if it was not.
Found = tuple[Cells, float]


def find_switches(branch: Expr, cells: Cells, most: int) -> Found:
    """The shortest cells in which a whole number changes, if there are no more than `most`."""
    found, given_up_at = cells[:0], np.inf
    while len(cells):
        tests = zip(*(_changes(branch, each) for each in cells.batches()), strict=True)
        is_open, may_change, changes = map(np.concatenate, tests)
        count = changes.sum() + len(found)
        if count > most or (is_open & ~changes).sum() > min(32 * most, _MOST_UNCONFIRMED):
            given_up_at = float(cells[is_open].times[0].min())
            every = count // (_SAMPLED * most) if count > most else 1
            is_open = changes & (changes.cumsum() % every == 0) & (len(found) < most)
        is_long = np.subtract(*cells.times) < -cells.unit
        found = found.joined([cells[is_open & changes & ~is_long]])
        in_time = is_open & may_change & is_long
        in_space = is_open & ~(in_time | changes | cells.is_point)
        cells = cells[in_time].cut_in_time(16).joined([cells[in_space].cut_in_space()])
    return found, given_up_at


def _changes(branch: Expr, cells: Cells) -> tuple[Mask, Mask, Mask]:
    """Whether it may change anywhere in each cell, whether it may at the centre, and does there."""

    def differ(a: Any, b: Any) -> Mask:
        return np.broadcast_to(np.nan_to_num(a) != np.nan_to_num(b), len(cells))

    centre, times = cells.centre, cells.times
    changes = differ(*(bounds(branch, {**centre, "t": (t, t)})[0] for t in times))
    may_change = changes | differ(*bounds(branch, {**centre, "t": times}))
    if not cells.axes:
        return may_change, may_change, changes
    within = bounds_of_parts([branch], {**cells.block, "t": times})
    moves = np.any([differ(*within[part]) for part in branch.parts_in(_TIME)], axis=0)
    return changes | (moves & differ(*within[branch])), may_change, changes


class PulseSearch:
    """A cell may cover so many `scales`, or change by the share `limit` of a feature's area."""

    def __init__(self, signal: Expr, scales: float, limit: float) -> None:
        self._signal, self._scales, self._limit = signal, scales, limit
        # Of each node: the largest value that samples have shown, and the largest change times the
        # duration of a cell that resolves it.
        self._peaks: dict[Expr, float] = defaultdict(float)
        self._areas: dict[Expr, float] = defaultdict(float)
        # Cells in which samples showed a feature of a node, and the area of each.
        self._seen: list[tuple[Expr, Cells, Real]] = []

    def find(self, cells: Cells) -> Found:
        """Those that are too long for a feature in them, down to those whose halves are not."""
        none = cells[:0]
        while 0 < len(cells) <= MOST_CELLS:
            with np.errstate(all="ignore"):
                cells = none.joined([self._refined(each) for each in cells.batches()])
        kept = [its[area > self._limit * self._areas[node]] for node, its, area in self._seen]
        return none.joined(kept), float(cells.times[0].min(initial=np.inf))

    def _refined(self, cells: Cells) -> Cells:
        """The pieces of those that may hold a pulse."""
        # A switch may lie within rounding of either end.
        margin = (ULPS + 1) * cells.unit
        times = cells.times[0] + margin, cells.times[1] - margin
        length, centre, samples = times[1] - times[0], cells.centre, np.linspace(*times, 5)
        sampled = bounds_of_parts([self._signal], {**centre, "t": (samples, samples)})
        values = {
            node: np.where(np.isfinite(each), each, 0.0)
            for node, (each, _) in sampled.items()
            if "t" in node.variables
        }
        for node, each in values.items():
            self._peaks[node] = max(self._peaks[node], np.abs(each).max())
        at_centre = in_block = self._variations(centre, times)
        if cells.axes:
            in_block = self._variations(cells.block, times)
        is_resolved = ~np.any([at_centre[n].scales + 0 * length > self._scales for n in values], 0)
        spreads = {node: np.ptp(each, axis=0) for node, each in values.items()}
        for node, spread in spreads.items():
            self._areas[node] = (spread * length)[is_resolved].max(initial=self._areas[node])

        def matters(node: Expr) -> Mask:
            return np.asarray(in_block[node].change * length > self._limit * self._areas[node])

        is_open, in_time = np.zeros((2, len(cells)), bool)
        is_worth_it = matters(self._signal) & (length > 4 * margin)
        for node, each in values.items():
            block, point = in_block[node], at_centre[node]
            is_suspect = is_worth_it & (block.scales > self._scales) & matters(node)
            if not is_suspect.any():
                continue
            is_open |= is_suspect
            is_suspect &= point.scales > self._scales / 2
            is_suspect &= point.change >= self._limit * block.change
            in_time |= is_suspect
            misfit = np.abs(np.einsum("s,sc", _FOURTH_DIFFERENCE, each))
            is_seen = is_suspect & (misfit > _BENT * self._scales**3 * spreads[node])
            self._seen.append((node, cells[is_seen], (misfit * length)[is_seen]))
        in_space = is_open & ~in_time & ~cells.is_point
        return cells[in_time].cut_in_time(2).joined([cells[in_space].cut_in_space()])

    def _variations(self, place: dict[str, Any], times: tuple[Real, Real]) -> dict[Expr, Variation]:
        return variations(self._signal, {**place, "t": times}, _TIME, self._peaks)
