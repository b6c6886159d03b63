"""Chooses the scheme: each tries the next segment, and the cheapest for the same error goes on."""

import math
from collections.abc import Iterable

from psiserve_numerics.auto.control import ROUNDING_PER_EVALUATION
from psiserve_numerics.auto.pair import Pair, Segment
from psiserve_numerics.auto.schemes import Scheme
from psiserve_numerics.methods.control import count_steps

# The share of the shadow's remaining work that the schemes may spend on the segment.
_SHARE = 0.1
# One segment is a noisy test, so a rival must cost less than this share of the present scheme.
_CLEAR_WIN = 0.75
# The next trial waits until the work has grown by this factor, and a rival sits one out if a
# single step of it costs this many segments.
_GAP = 3


class SchemeTrial:
    """All get about the work that the present scheme would spend on the segment."""

    def __init__(
        self, schemes: Iterable[Scheme], present: Scheme, segment: Segment, segments_ahead: float
    ) -> None:
        self._present, self._budget = present, present.cost * segment.steps
        self._segments = {
            scheme: segment._replace(steps=max(round(self._budget / scheme.cost), 1))
            for scheme in schemes
            if scheme.cost <= _GAP * self._budget
        }
        self._spare = _SHARE * self._budget * segments_ahead
        cost = sum(scheme.cost * its.steps for scheme, its in self._segments.items())
        # Even steps often make a tie, which rounding must not decide.
        self.is_affordable = cost < 0.999 * self._spare

    def next_after(self, work: float) -> float:
        return _GAP * work + self._spare

    def hold(self, pair: Pair, allowed: float, interval: float) -> tuple[str, float] | None:
        """A better scheme and its step, if there is one. Snapshots are `interval` apart."""
        peak, rounding = pair.fine.peak(pair.result), ROUNDING_PER_EVALUATION * self._budget
        segments = self._segments
        errors = {s: pair.trial_error(s, segments[s]) / peak + rounding for s in segments}
        if not errors[self._present] < math.inf:
            return None
        allowed = max(allowed, errors[self._present])
        steps = {
            scheme: min(segments[scheme].step * (allowed / error) ** (1 / scheme.order), interval)
            for scheme, error in errors.items()
            if error < math.inf
        }

        def cost(scheme: Scheme) -> float:
            count = count_steps(interval, steps[scheme])
            return scheme.cost * (count + scheme.result_steps(count))

        best = min(steps, key=cost)
        return (best.name, steps[best]) if cost(best) < _CLEAR_WIN * cost(self._present) else None
