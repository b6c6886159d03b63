"""Where formulas switch in time, and how long a step may be without passing over a pulse.

No error estimate can tell that, since it sees the equation only at the stages.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable

import numpy as np

from psiserve_numerics.field.arrays import Mask, Real
from psiserve_numerics.formula.cells import FINEST, ULPS, Cells
from psiserve_numerics.formula.expression import WAVE_NUMBERS, Expr, nodes
from psiserve_numerics.formula.pulses import MOST_CELLS, PulseSearch, find_switches
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.formula.signals import KINKS, branch_of, signals
from psiserve_numerics.formula.variation import MOST_SCALES

# A step may be as long as this many of the shortest cell that it touches.
_CELLS_PER_STEP = 3
# A switch that travels comes at another time at each point, and each costs a step. These are the
# most to stop at. Kinks get fewer, since the error estimate copes with all but those in k.
_MOST_JUMPS, _MOST_KINKS = 2**16, 2**7
# A pulse stands out by this share of its formula's size, at one of so many places.
_STANDS_OUT, _PLACES = 0.1, 24
# In a run's `progress`, a cell that is briefer than the first share of the run counts for more than
# its time, by the second share of a mean cell.
_BRIEF, _WEIGHT_OF_BRIEF = 1e-3, 1 / 3


class Timeline:
    """The run, cut into cells on which every formula is smooth. Some of the cuts are switches."""

    def __init__(
        self,
        formulas: Iterable[Expr],
        scope: Scope,
        tolerance: float,
        step: float = math.inf,
        scales: float = MOST_SCALES,
    ) -> None:
        """What is far below the `tolerance` is let by, and so is what a fixed `step` resolves.

        A cell covers at most so many `scales` of any function.
        """
        self._scope, (self._first, self._last) = scope, sorted((scope.start, scope.end))
        self._signals = signals(formulas, scope) if self._first < self._last else []
        # When a pulse may go unseen, because there were too many to find.
        self.doubtful_from = math.inf
        self._found: list[Cells] = []
        ends, span = np.array([self._first, self._last]), self._last - self._first
        self._switches: list[float] = (switches := self._find_switches(ends)).tolist()
        ends = np.insert(ends, 1, switches[self._is_apart(switches, *ends)])
        self.cuts, limit = ends, max(1e-4 * tolerance, 1e-14)
        pieces = max(int(min(span / step, 2**15) / (ends.size - 1)), 1)
        for signal in self._signals:
            cells = Cells.covering(signal, scope.grid, ends).cut_in_time(pieces)
            cells, given_up_at = PulseSearch(signal, scales, limit).find(cells)
            self.cuts = np.union1d(self.cuts, cells.cut_in_time(2).times)
            self._found.append(cells)
            self.doubtful_from = min(self.doubtful_from, given_up_at)
        # These count in the direction of the run.
        sign = self._sign = -1 if scope.end < scope.start else 1
        self._cuts, self._stops = (sign * self.cuts)[::sign].tolist(), set((sign * ends).tolist())
        lengths = np.diff(self._cuts) / (span or 1)
        lengths += _WEIGHT_OF_BRIEF * (lengths < _BRIEF) / lengths.size
        # A copy, or `np.interp` would make one of a reversed view at each step.
        self._shares = (np.append(0, sums := lengths.cumsum()) / sums[-1])[::sign].copy()

    def clear_until(self, t: float, arrival: float) -> float:
        """`arrival`, if one step can follow the formulas to there, or else an earlier time."""
        cuts, now, wanted = self._cuts, self._sign * t, self._sign * arrival
        stop = wanted
        for n in range(max(bisect_right(cuts, now + self._rounding(now)), 1), len(cuts)):
            stop = min(stop, max(now + _CELLS_PER_STEP * (cuts[n] - cuts[n - 1]), cuts[n - 1]))
            if cuts[n] in self._stops and stop + self._rounding(stop) >= cuts[n]:
                stop = cuts[n]
            if stop <= cuts[n]:
                break
        return arrival if wanted - stop <= self._rounding(stop) else self._sign * stop

    def shortest_cell(self, t: float, arrival: float) -> float:
        """Of those that a step touches."""
        low, high = np.searchsorted(self.cuts, sorted((t, arrival)))
        return float(np.diff(self.cuts[max(low - 1, 0) : high + 1]).min(initial=math.inf))

    def pulse_within(self, step: float) -> float | None:
        """The time of the greatest pulse that comes and goes within such a `step`, if any does."""
        lengths, anywhere = np.diff(self.cuts), self._scope.scattered(_PLACES)
        for cells in (each for found in self._found for each in found.batches()):
            # The timeline's own cells on either side of the middle of each, at its place.
            n = np.searchsorted(self.cuts, np.mean(cells.times, axis=0)) - np.arange(2)[:, None]
            n = n.clip(0, lengths.size - 1)
            middles, is_short = (self.cuts[n] + lengths[n] / 2), lengths[n] < step
            # No whole number of steps, which could match the period of a train.
            times = np.add.outer(0.618 * step * np.arange(-1, 2), middles)
            inside = times.clip(self._first, self._last)
            places = {name: v.reshape(-1, 1, 1, 1) for name, v in anywhere.items()}
            places |= {name: v for name, (v, _) in cells.centre.items()}
            for signal in self._signals if is_short.any() else ():
                values = signal.evaluate({**places, "t": inside}).reshape(-1, *times.shape)
                values = np.where(np.isfinite(values) & (times == inside) & is_short, values, 0.0)
                heights = np.abs(values[:, 1] - np.median(values, axis=1)).max(axis=0)
                if heights.max() > _STANDS_OUT * np.abs(values).max():
                    return float(middles.flat[heights.argmax()])
        return None

    def between_switches(self, t: float, arrival: float) -> tuple[float, float]:
        """The times to which the stages of a step must keep, so that all are on one side."""
        n, switches = bisect_right(self._switches, (t + arrival) / 2), self._switches
        low = [each + self._rounding(each) / 2 for each in switches[:n][-1:]]
        high = [each - self._rounding(each) / 2 for each in switches[n : n + 1]]
        return max([self._first, *low]), min([self._last, *high])

    def is_switch(self, t: float) -> bool:
        before, after = (bisect_right(self._switches, t + n * self._rounding(t)) for n in (-1, 1))
        return after > before

    def progress(self, t: float) -> float:
        """From 0 to 1 over the run. However brief a pulse is, it has a fair share."""
        return float(np.interp(t, self.cuts, self._shares))

    def _rounding(self, t: float) -> float:
        return ULPS * max(math.ulp(t), FINEST * (self._last - self._first))

    def _is_apart(self, t: Real, *others: Real | float) -> Mask:
        unit = np.maximum(np.spacing(np.abs(t)), FINEST * (self._last - self._first))
        return np.asarray(np.all([np.abs(t - each) > ULPS * unit for each in others], axis=0))

    def _find_switches(self, ends: Real) -> Real:
        is_jump: dict[Expr, bool] = {}
        for node in nodes(self._signals, lambda node: "t" not in node.variables):
            if "t" in node.variables and (branch := branch_of(node)):
                is_hard = node.head not in KINKS or not node.variables.isdisjoint(WAVE_NUMBERS)
                is_jump[branch] = is_jump.get(branch) or is_hard
        for branch, jumps in is_jump.items():
            cells = Cells.covering(branch, self._scope.grid, ends)
            most = MOST_CELLS if not cells.axes else _MOST_JUMPS if jumps else _MOST_KINKS
            cells, given_up_at = find_switches(branch, cells, most)
            self._found.append(cells)
            self.doubtful_from = min(self.doubtful_from, given_up_at if jumps else math.inf)
        switches = np.unique(np.concatenate([[], *(cells.times[1] for cells in self._found)]))
        return switches[self._is_apart(switches, np.append(-math.inf, switches[:-1]))]
