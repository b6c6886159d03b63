"""Steers the step by the distance between result and shadow, and decides on starting again."""

import math
from dataclasses import dataclass

from psiserve_numerics.auto.schemes import DISCOUNT
from psiserve_numerics.state import ErrorsSpent

# The share of a limit to aim at, be it the tolerance or what a segment may add. The rest is for
# errors that grow after they are made.
_AIM = 0.5
# The share of the aim that the shadow's grid may cost.
_GRID_SHARE = 0.5
# A run that has spent its aim goes on at the pace that would spend this share of it. One segment
# may overdraw its allowance by this share too, but only of what is left of the tolerance.
_RESERVE = 0.2
# While the distance keeps within its allowance, each review lets the steps' errors grow this much.
_BOLDNESS = 1.4
# Errors this far below the growth of the old ones are not worth reducing.
_NEGLIGIBLE = 0.1
# An error within this factor of its allowance is no surprise.
_SURPRISE = 3
# The steps' own error costs over half a segment to measure. Without a surprise, it waits so long.
_UNMEASURED_SEGMENTS = 24
# The most that a step changes at once, either way. Far from its aim an error keeps to no order.
_MOST_CHANGE = 8
# Reviews grow rarer while the step holds, until they are this share of the run apart. It is just
# under the usual gap between snapshots, so that rounding does not decide.
_LONGEST_WATCH = 0.0999
# Two ways of taking a segment differ by this much for each evaluation, from rounding alone.
ROUNDING_PER_EVALUATION = 3e-16
# From here on the shadow has left the result, and their distance no longer scales.
_SATURATED = 0.03
# Rounding errors pile up with the steps, so the result makes 3 for the shadow's 2. A distance that
# they cause shows only a third of its error, and must count this many times as much.
_FROM_ROUNDING = 3 * DISCOUNT
# A pass is stricter than the last by at most this factor, since growth seldom goes on as it began.
_MOST_TIGHTENING = 1e-4


def _factor(error: float, allowed: float, order: int) -> float:
    """By how much to change a step that made this error."""
    ratio = math.pow(allowed / error if error else math.inf, 1 / order)
    return min(max(ratio, 1 / _MOST_CHANGE), _MOST_CHANGE)


@dataclass
class StepControl:
    """All errors are maximum norms, relative to the field's peak. Times are shares of the run."""

    tolerance: float
    spent: ErrorsSpent
    # The shadow's.
    step: float
    # The largest so far.
    distance: float = 0.0
    # The time of the last review, and the largest distance then.
    reviewed: tuple[float, float] = (0.0, 0.0)
    # The distance at the last review, and the largest since.
    last: float = 0.0
    recent: float = 0.0
    # The segments since the last review, and how many may pass.
    segments: int = 0
    patience: int = 1
    # The segments since the steps' own error was measured.
    unmeasured: int = 0

    @property
    def _aim(self) -> float:
        return _AIM * self.tolerance * self.spent.strictness

    @property
    def grid_limit(self) -> float:
        return _GRID_SHARE * self._aim

    def allowance(self, start: float, end: float) -> float:
        """What is left of the aim, shared evenly over the time that is left."""
        left = 1 - self.reviewed[1] / (_AIM * self.tolerance)
        return max(left / (1 - start), _RESERVE) * self._aim * (end - start)

    def _alarm(self, now: float) -> float:
        """A growth that calls for a review at once, and rejects a segment whose steps made it."""
        room = max(self._aim, self.distance)
        if self.spent.estimate < self.tolerance:
            room = min(room, self.tolerance - self.spent.estimate)
        return self.allowance(self.reviewed[0], now) + _RESERVE * room

    def wants_review(self, now: float, distance: float) -> bool:
        then, before = self.reviewed
        is_due = self.segments + 1 >= self.patience or now - then >= _LONGEST_WATCH or now == 1
        return distance - before > self._alarm(now) or is_due

    def wants_own_error(self, now: float, distance: float, is_grid_good: bool) -> bool:
        """A surprise may come from the steps, from an old error that grows, or from the grid."""
        then, before = self.reviewed
        expected = min(_SURPRISE * self.allowance(then, now), self._alarm(now))
        has_other_cause = before * _SURPRISE > distance or not is_grid_good
        is_unclear = distance - before > expected and has_other_cause
        return is_unclear or self.unmeasured >= _UNMEASURED_SEGMENTS

    def rejects(self, now: float, distance: float, own: float | None, h: float, order: int) -> bool:
        """Whether the segment's steps, of `h`, were too long. If so, the step is shortened."""
        most, error = self._alarm(now), own if own is not None and distance < math.inf else distance
        if min(error, distance - self.distance) <= most:
            return False
        self.step, self.patience = h * _factor(error, _AIM * most, order), 1
        return True

    def review(
        self, start: float, now: float, distance: float, own: float | None, h: float, order: int
    ) -> None:
        """Set the step, after a good segment from `start` whose steps were `h`."""
        then, before = self.reviewed
        growth, allowed = max(distance, self.distance) - before, self.allowance(then, now)
        # The steps seem to have added the growth. But a larger, older error can hide a new one,
        # so all that is sure is that they added no more than this.
        added = self.last + max(distance, self.recent)
        if own is not None:
            added, self.unmeasured = min(added, own * (now - then) / (now - start)), 0
        unspent = max(self._aim * now - distance, 0)
        sure = _factor(added, max(allowed + unspent, _NEGLIGIBLE * growth), order)
        seen = _factor(max(growth, allowed / _BOLDNESS), allowed, order)
        change = max(sure, seen)
        # A step that is held far below what was asked for has nothing to gain from a review.
        is_steady = 1 / _SURPRISE < change**order < _SURPRISE or (self.step > 2 * h and change > 1)
        if change < 1:
            self.step = h * change
        else:
            # Snapshots round the step down, so it grows from what was asked for.
            self.step = max(self.step, h * change, min(self.step * seen, 2 * h))
        self.patience = 2 * (self.segments + 1) if is_steady else 1
        if own is not None and sure == _MOST_CHANGE and not is_steady:
            self.measure_next()  # the step may still be far too short
        self.reviewed, self.segments = (now, before + growth), -1
        self.last, self.recent = distance, 0.0

    def measure_next(self) -> None:
        """Makes the next segment's steps show their own error."""
        self.patience, self.unmeasured = 1, _UNMEASURED_SEGMENTS

    def spend(self, distance: float, on_grid: float, rounding: float) -> None:
        """After a segment. `rounding` is what the result has gathered in this pass."""
        spent = self.spent
        self.recent = max(self.recent, distance) if self.segments >= 0 else 0.0
        self.segments, self.unmeasured = self.segments + 1, self.unmeasured + 1
        self.distance = max(self.distance, distance)
        spent.on_grid = max(spent.on_grid, on_grid / DISCOUNT)
        # The equation amplifies rounding errors as it does others, which a second pass knows. But
        # they can be no larger than the distance shows.
        gain = max(_SURPRISE, 1 / spent.strictness)
        amplified = min(gain * rounding, _FROM_ROUNDING * self.distance)
        # Beyond saturation, the distance says only that the result may be anywhere.
        steps = self.distance * max(self.distance / _SATURATED, 1)
        error = min(steps + spent.on_grid + amplified, 2.0)
        spent.estimate = max(spent.estimate, error, rounding)

    def stricter(self, now: float, rounding: float) -> ErrorsSpent | None:
        """The start of another pass, if this one has failed and has nothing more to teach."""
        spent = self.spent
        is_over = now == 1 or self.distance > _SATURATED
        if spent.estimate <= self.tolerance or not is_over:
            return None
        # A pass cut short is taken to have grown exponentially from its aim.
        excess = math.log(spent.estimate / (_AIM * self.tolerance)) / now
        factor = max(math.exp(-excess), _MOST_TIGHTENING)
        # Rounding errors are amplified too, and shorter steps only add to them.
        if self._aim * factor * _SURPRISE < rounding:
            return None
        return ErrorsSpent(passes=spent.passes + 1, strictness=spent.strictness * factor)
