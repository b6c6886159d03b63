"""Where formulas switch in time, and how long a step may be without passing over a pulse.

No error estimate can tell that, since it sees the equation only at the stages. Nor can samples,
between which a pulse may lie. So the formulas are bounded over each interval of time, and that
is cut up for as long as the bounds leave room for more than its samples show.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from psiserve_numerics.field.arrays import Array, Mask, Real
from psiserve_numerics.formula.algebra import parts
from psiserve_numerics.formula.bounds import bounds, bounds_of_parts
from psiserve_numerics.formula.expression import NONLOCAL, ONE, Expr, call, nodes
from psiserve_numerics.formula.operations import COMPARISONS, LOGIC
from psiserve_numerics.formula.operators import operators_in
from psiserve_numerics.formula.scope import Scope

# A cell is smooth if a polynomial of this degree fits so many samples over twice its length.
_DEGREE, _SAMPLES = 12, 25
# A step may be as long as this many of the shortest cell that it touches.
_CELLS_PER_STEP = 3
# A formula in space is sampled at so many places, and bounded over the whole box.
_PLACES = 24
# Bounds overestimate, and a bound over the box has kinks of its own. A pulse stands out from either
# by more than this share of the size of the operation that makes it.
_STANDS_OUT = 0.1
# Bounds that never tighten, as those of sin(t)² + cos(t)², are given up at so many open cells. With
# more than the second number of switches or rough cells, a run is hopeless anyway.
_MOST_SUSPECTS, _MOST_CELLS = 2**17, 2**21
# Cells are examined in batches, and the search for a switch cuts each into so many.
_BATCH, _BRANCHES = 2048, 16
# Times within so many units of the last place are the same. Near t = 0, where there is no end to
# the places, the unit is this share of the run.
_ULPS, _FINEST = 8, 1e-40
# In a run's `progress`, a cell that is briefer than the first share of the run counts for more than
# its time, by the second share of a mean cell.
_BRIEF, _WEIGHT_OF_BRIEF = 1e-3, 1 / 3


class Timeline:
    """The run, cut into cells on which every formula is smooth. Some of the cuts are switches."""

    def __init__(self, formulas: Iterable[Expr], scope: Scope, tolerance: float) -> None:
        """What changes a formula's integral over the run by far less than `tolerance` is let by."""
        self._limit = max(1e-4 * tolerance, 1e-14)
        self._first, self._last = sorted((scope.start, scope.end))
        self._signals = _signals(formulas, scope) if self._first < self._last else []
        self._places = {name: v[:, None, None] for name, v in scope.scattered(_PLACES).items()}
        self._box, self._switches = scope.box, np.zeros(0)
        ends = self.cuts = np.array([self._first, self._last])
        if self._signals:
            self._switches = found = self._find_switches()
            ends = np.union1d(ends, found[self._is_apart(found, *ends)])
            self.cuts = np.union1d(ends, self._cut_up(ends))
        # These count in the direction of the run.
        sign = self._sign = -1 if scope.end < scope.start else 1
        self._cuts, self._stops = (sign * self.cuts)[::sign].tolist(), set((sign * ends).tolist())
        lengths = np.diff(self._cuts) / (self._last - self._first or 1)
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
        middles = (self.cuts[1:] + self.cuts[:-1])[np.diff(self.cuts) < step] / 2
        # No whole number of steps, which could match the period of a train.
        times = np.add.outer(middles, 0.618 * step * np.arange(-1, 2))
        inside = times.clip(self._first, self._last)
        for signal in self._signals if middles.size else ():
            values = _finite(signal.evaluate({**self._places, "t": inside})) * (times == inside)
            heights = np.abs(values[..., 1] - np.median(values, axis=-1)).max(axis=0)
            if heights.max() > _STANDS_OUT * np.abs(values).max():
                return float(middles[heights.argmax()])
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
        return _ULPS * max(math.ulp(t), _FINEST * (self._last - self._first))

    def _is_apart(self, t: Real, *others: Real | float) -> Mask:
        unit = np.maximum(np.spacing(np.abs(t)), _FINEST * (self._last - self._first))
        return np.asarray(np.all([np.abs(t - each) > _ULPS * unit for each in others], axis=0))

    def _find_switches(self) -> Real:
        branches = list(dict.fromkeys(_branches(self._signals)))
        found, cells = [np.zeros(0)], np.array([[self._first, self._last]] * bool(branches))
        while 0 < len(cells) < _MOST_CELLS:
            times = np.linspace(cells[:, 0], cells[:, 1], _BRANCHES + 1, axis=1)
            changes, may_change = _in_batches(lambda t: self._changes(branches, t), times)
            is_open = changes | (may_change & (may_change.sum() <= _MOST_SUSPECTS))
            low, high = times[:, :-1][is_open], times[:, 1:][is_open]
            is_found = high - low <= np.maximum(np.spacing(np.abs(low)), self._rounding(0) / _ULPS)
            found.append(high[is_found & changes[is_open]])
            cells = np.stack([low, high], axis=1)[~is_found]
        switches = np.unique(np.concatenate(found))
        return switches[self._is_apart(switches, np.append(-math.inf, switches[:-1]))]

    def _changes(self, branches: list[Expr], times: Real) -> tuple[Mask, Mask]:
        """Between each two times: whether a formula takes another branch, and whether it may."""
        changes, may_change = np.zeros((2, len(times), _BRANCHES), bool)
        at_places = {name: (v, v) for name, v in self._places.items()}
        for branch in branches:
            for place in (self._box, at_places) if branch.variables > {"t"} else ({},):
                at = bounds(branch, {**place, "t": (times, times)})
                over = bounds(branch, {**place, "t": (times[:, :-1], times[:, 1:])})
                for end, bound in zip(at, over, strict=True):
                    end = np.nan_to_num(end + 0 * times)
                    changes |= _anywhere(end[..., :-1] != end[..., 1:])
                    may_change |= _anywhere(np.nan_to_num(bound) != end[..., 1:])
        return changes, may_change

    def _cut_up(self, ends: Real) -> Real:
        """Halves each cell that is rough, or may hide a pulse. Only cuts that led to one stay."""
        first, last = ends[:-1], ends[1:]
        inner = np.array([self.between_switches(*pair) for pair in zip(first, last, strict=True)])
        cells, levels = np.column_stack([first, last, inner]), []
        # The integral of each signal's size over the cells that are done.
        done = np.zeros(len(self._signals))
        while 0 < len(cells) < _MOST_CELLS:
            (low, high, earliest, latest), length = cells.T, cells[:, 1] - cells[:, 0]
            window = np.maximum(low - length / 2, earliest), np.minimum(high + length / 2, latest)
            times = window[0][:, None] + np.outer(window[1] - window[0], _chebyshev()[0])
            sizes, misfits, unseen = _in_batches(self._examine, times.clip(max=latest[:, None]))
            negligible = self._limit * (done + np.einsum("c,cs", length, sizes)) / length[:, None]
            is_rough, is_suspect = ((each > negligible).any(axis=1) for each in (misfits, unseen))
            is_cut = is_rough | (is_suspect & (is_suspect.sum() <= _MOST_SUSPECTS))
            is_cut &= self._is_apart(low, low + length / 4)
            done += np.einsum("c,cs", length * ~is_cut, sizes)
            cells = cells[is_cut].repeat(2, axis=0)
            cells[0::2, 1] = cells[1::2, 0] = (low + length / 2)[is_cut]
            levels.append((is_rough, is_cut, cells[1::2, 0]))
        cuts, below = [], np.zeros(len(cells), bool)
        for is_rough, is_cut, middles in reversed(levels):
            is_rough[is_cut] |= below[0::2] | below[1::2]
            cuts.append(middles[is_rough[is_cut]])
            below = is_rough
        return np.concatenate(cuts)

    def _examine(self, times: Real) -> tuple[Real, Real, Real]:
        """For each cell and signal: its usual size, by how much a polynomial misses its samples,
        and how large a pulse those may have missed."""
        sizes, misfits, unseen = np.zeros((3, len(times), len(self._signals)))
        # A time is rounded, which shakes a signal by so much of its range.
        jitter = _ULPS * np.spacing(np.abs(times).max(axis=1)) / (np.ptp(times, axis=1) + 1e-300)
        for n, signal in enumerate(self._signals):
            values = _finite(signal.evaluate({**self._places, "t": times}))
            sizes[:, n] = np.median(np.abs(values), axis=-1).max(axis=0)
            noise = jitter * np.ptp(values, axis=-1) + 1e-14 * np.abs(values).max(axis=-1)
            misfits[:, n] = (_misfit(values) - noise).max(axis=0)
            at = bounds_of_parts(signal, {**self._box, "t": (times, times)})
            over = bounds_of_parts(signal, {**self._box, "t": (times[:, :-1], times[:, 1:])})
            hides, flashes = np.zeros((2, len(times)), bool)
            for node in (node for node in at if np.ndim(at[node][1])):
                low, high = (_finite(each + 0 * times)[0] for each in at[node])
                margin = _STANDS_OUT * (size := np.maximum(-low, high)).max(axis=1)
                if node.variables > {"t"}:
                    flashes |= _misfit(size) > margin
                if node.head not in ("+", "-"):
                    hides |= (over[node][0] < (low.min(axis=1) - margin)[:, None]).any(axis=1)
                    hides |= (over[node][1] > (high.max(axis=1) + margin)[:, None]).any(axis=1)
            with np.errstate(all="ignore"):
                room = over[signal][1] - over[signal][0] + 0 * times[:, 1:]
            room = np.nan_to_num(room, nan=np.inf).max(axis=1)
            unseen[:, n] = np.where(hides, room, 0)
            misfits[:, n] = np.where(flashes, room, misfits[:, n])
        return sizes, misfits, unseen


def skipped_pulse(formulas: Sequence[Expr], scope: Scope, step: float) -> float | None:
    """`Timeline.pulse_within`, unless bounds over each of a few steps already rule one out."""
    count = math.ceil(2 * abs(scope.end - scope.start) / step)
    times = np.sort(np.linspace(scope.start, scope.end, min(count, _BATCH * _BRANCHES) + 5))
    for signal in _signals(formulas, scope):
        low, high = (f + 0 * times for f in bounds(signal, {**scope.box, "t": (times, times)}))
        # Over every two steps, and then a step from either end.
        least, most = bounds(signal, {**scope.box, "t": (times[:-4], times[4:])})
        size = np.maximum(-low, high)
        is_level = most <= np.maximum(high[:-4], high[4:]) + _STANDS_OUT * size.max()
        is_level &= least >= np.minimum(low[:-4], low[4:]) - _STANDS_OUT * size.max()
        is_level &= (size[[0, -1]] - size[[2, -3]]).max() < size.max() / 2
        if count >= times.size or not is_level.all():
            return Timeline(formulas, scope, _STANDS_OUT).pulse_within(step)
    return None


def _signals(formulas: Iterable[Expr], scope: Scope) -> list[Expr]:
    """Real functions of t, and perhaps of the place or the mode, that the formulas are made of."""

    def is_signal(node: Expr) -> bool:
        is_scaled = sum("t" in each.variables for each in node.operands) == 1
        is_linear = node.head in ("+", "-", "negative") or (node.head == "*" and is_scaled)
        return not is_linear and node.variables <= {"t", *scope.box}

    def without_field(node: Expr) -> Expr:
        while NONLOCAL in node.variables:
            node = node.substitute({each: each.operands[-1] for each in operators_in(node)})
        others = node.variables - {"t", *scope.box}
        return node.substitute({n: ONE for n in nodes([node]) if n.variables and n.value in others})

    found: list[Expr] = []
    for node in nodes(formulas, lambda node: "t" not in node.variables or is_signal(node)):
        if is_signal(node):
            found += node, *node.parts_in({"t"})
        elif node.head not in ("", "+", "-", "negative", "*", "multiplier", "convolution"):
            found.append(without_field(node))
    real = (each for node in found if node.operands for each in parts(node, throughout=True))
    return [each for each in dict.fromkeys(real) if "t" in each.variables]


def _branches(signals: list[Expr]) -> Iterator[Expr]:
    """For each operation that jumps or has a kink: a whole number that changes just there."""
    for node in nodes(signals, lambda node: "t" not in node.variables):
        if "t" not in node.variables or not node.operands:
            continue
        a, b = node.operands[0], node.operands[-1]
        if node.head in (*COMPARISONS, *LOGIC, "sign", "floor", "ceil", "round"):
            yield node
        elif node.head in ("abs", "heaviside", "where"):
            yield call("sign", a)
        elif node.head in ("min", "max"):
            yield call("<", a, b)
        elif node.head == "mod":
            yield call("floor", a / b)
        elif node.head == "atan2":
            yield call("<", a, 0) * call("<", b, 0)


def _in_batches(examine: Callable[[Real], tuple[Array, ...]], times: Real) -> list[Array]:
    results = (examine(times[n : n + _BATCH]) for n in range(0, len(times), _BATCH))
    return [np.concatenate(each) for each in zip(*results, strict=True)]


def _anywhere(truths: Array) -> Mask:
    """At any of the places."""
    return np.asarray(truths.reshape(-1, *truths.shape[-2:]).any(axis=0))


def _finite(values: Array) -> Real:
    """Indexed [place, cell, time]."""
    return np.where(np.isfinite(values), values, 0.0).reshape(-1, *values.shape[-2:])


@cache
def _chebyshev() -> tuple[Real, Real]:
    """Points from 0 to 1, and orthonormal polynomials on them."""
    points = -np.cos(np.linspace(0, math.pi, _SAMPLES))
    return (1 + points) / 2, np.linalg.qr(np.polynomial.chebyshev.chebvander(points, _DEGREE))[0]


def _misfit(values: Real) -> Real:
    """BLAS would wake threads that then spin against ours."""
    basis = _chebyshev()[1]
    fit = np.einsum("...d,nd->...n", np.einsum("...n,nd->...d", values, basis), basis)
    return np.asarray(np.abs(values - fit).max(axis=-1))
