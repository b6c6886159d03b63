"""Estimates the result's error, shares the tolerance out over time, and decides on restarts."""

import math

from psiserve_numerics.auto.memory import Remembering
from psiserve_numerics.auto.resolution import ROUNDING
from psiserve_numerics.state import ErrorsSpent

# The measured ratio is that of single steps; over a run it can differ by about this much.
_SAFETY = 5.0
# Where halving the step gains nothing, result and shadow are about equally wrong.
_MOST_SHARE = 2.0
# The share of the tolerance that the steps' own errors may add up to.
_STEP_SHARE = 0.3
_GRID_SHARE = 0.1
# Even the shortest step gets this share of the budget, or a jump could never be crossed.
_LEAST_SHARE = 1e-4
_GREATEST_SHARE = 0.25
# Two ways of taking one step differ by this much from rounding alone.
STEP_ROUNDING = 2e-14
# Rounding in the FFT has a bias, which adds up; this allows for some amplification of it.
_ROUNDING_DRIFT = 1e-15
# Measured in collapses: under periodic gravity, and where the first pass missed the tolerance.
_UNSTABLE_DRIFT = 8.0
# From here on the shadow has left the result, and their distance no longer scales.
_SATURATED = 0.05
_MOST_PASSES = 4
# Leniency multiplies the steps' allowance, for as long as the estimate keeps to its course.
_FIRST_LENIENCY, _MOST_LENIENCY = 3.0, 200.0
# A mode that resonates with both steps errs alike in result and shadow, and so goes unseen. Where
# noise fills the spectrum there is always one, and only the errors of its neighbours can bound it.
_ROUGH_LENIENCY = 0.05
# The course rises evenly to this share of the tolerance, with a head start for errors that come
# and go.
_COURSE_END, _HEAD_START = 0.6, 0.15


class Budget(Remembering):
    """All errors are maximum norms, relative to the field's peak."""

    _remembered = (
        *("passes", "_strictness", "_previous_estimate", "_previous_steps", "_is_last_pass"),
        *("distance", "_farthest", "_shadow_errors", "_result_errors", "_largest_step_error"),
        *("_grid_loss", "estimate", "_rounding", "_most_leniency", "_leniency", "_since", "_steps"),
        "exceeded_at",
    )

    def __init__(self, tolerance: float, span: float, *, is_unstable: bool) -> None:
        self._is_unstable = is_unstable
        self.tolerance, self._span = tolerance, span
        self.is_rough = False
        self.passes = 0
        self._strictness = 1.0
        self._previous_estimate, self._previous_steps = math.inf, 0
        self._is_last_pass = False
        self._begin_pass()

    def _begin_pass(self) -> None:
        self.passes += 1
        self.distance = self._farthest = 0.0
        self._shadow_errors = self._result_errors = self._largest_step_error = 0.0
        self._grid_loss = self.estimate = self._rounding = 0.0
        self._most_leniency = _MOST_LENIENCY if self.passes == 1 else 1.0
        self._leniency = min(_FIRST_LENIENCY, self._most_leniency)
        self._since = (0.0, 0.0)
        self._steps = 0
        self.exceeded_at: float | None = None

    def spent(self) -> ErrorsSpent:
        return ErrorsSpent(
            estimate=self.estimate,
            on_grid=self._grid_loss,
            exceeded_at=self.exceeded_at,
            passes=self.passes,
            strictness=self._strictness,
        )

    def take_over(self, spent: ErrorsSpent, distance: float) -> None:
        """Go on without a memory, as if the steps so far had been one that explains `spent`."""
        self.passes, self._strictness = spent.passes - 1, spent.strictness
        self._begin_pass()
        self._is_last_pass = self.passes >= _MOST_PASSES
        self.estimate, self.exceeded_at = spent.estimate, spent.exceeded_at
        self._grid_loss = spent.on_grid
        self.distance = self._farthest = self._shadow_errors = distance
        self._result_errors = max(spent.estimate - 2 * spent.on_grid, 0.0) / _SAFETY

    @property
    def grid_limit(self) -> float:
        return max(_GRID_SHARE * self.tolerance * self._strictness, ROUNDING)

    def allowance(self, h: float, *, may_cancel: bool) -> float:
        """What the result may lose in the time `h`. Errors that resonate hardly cancel."""
        resonant = _ROUGH_LENIENCY if self.is_rough else self._leniency**0.25
        leniency = self._leniency if may_cancel else resonant
        share = min(max(h / self._span, _LEAST_SHARE) * leniency, _GREATEST_SHARE)
        return _STEP_SHARE * self.tolerance * self._strictness * share

    def spend_on_rounding(self, evaluations: float) -> None:
        self._rounding += evaluations * _ROUNDING_DRIFT

    def spend_on_grid(self, loss: float) -> None:
        self._grid_loss = max(self._grid_loss, loss)

    def spend_on_steps(
        self, count: int, shadow_error: float, result_error: float, distance: float
    ) -> None:
        """`count` steps of the shadow, and the errors that both runs make over each."""
        self._steps += count
        self._shadow_errors += count * shadow_error
        self._result_errors += count * result_error
        self._largest_step_error = max(self._largest_step_error, result_error)
        self.distance = distance
        self._farthest = max(self._farthest, distance)
        # Good steps dilute the share of bad ones, but do not undo their errors.
        self.estimate = max(self.estimate, self._present_error())

    def _present_error(self) -> float:
        if not self._shadow_errors:
            return self._grid_loss
        share = min(_SAFETY * self._result_errors / self._shadow_errors, _MOST_SHARE)
        share = max(share, min(self._farthest / _SATURATED, 1.0) ** 2)
        # The shadow shares the grid, so it shows only by how much such errors are amplified.
        growth = max(1.0, 2 * self._farthest / max(self._shadow_errors, 100 * STEP_ROUNDING))
        # The shadow drifts half as far as the result, so their distance limits the drift, unless
        # an instability makes it a matter of chance.
        drift = min(self._rounding, 4 * self._farthest)
        if self._is_unstable or self.passes > 1:
            drift = _UNSTABLE_DRIFT * self._rounding
        steps = max(share * self._farthest, self._largest_step_error, drift)
        return min(steps + growth * self._grid_loss, 2.0)

    def note_snapshot(self, t: float) -> None:
        if self.estimate > self.tolerance and self.exceeded_at is None:
            self.exceeded_at = t

    def relax(self, fraction: float) -> None:
        """Where errors cancel instead of adding up, the steps can afford larger ones."""
        if self._pace_of_spending(fraction) < 0.5:
            self._leniency = min(1.5 * self._leniency, self._most_leniency)

    def tighten(self, fraction: float) -> bool:
        """If the estimate grows too fast, be less lenient for good and share out what is left."""
        if self._leniency == 1 or self._pace_of_spending(fraction) <= 1:
            return False
        self._leniency = self._most_leniency = max(self._leniency / 2.5, 1.0)
        self._since = fraction, self.estimate
        return True

    def _pace_of_spending(self, fraction: float) -> float:
        began, spent = self._since
        progress = (fraction - began) / max(1 - began, 1e-9)
        due = (_COURSE_END * self.tolerance - spent) * (_HEAD_START + progress)
        return (self.estimate - spent) / due if due > 0 else math.inf

    def restart(self, fraction: float) -> bool:
        """Begin a stricter pass, if this one has failed and has nothing more to teach."""
        estimate = self.estimate
        is_over = fraction == 1 or self._farthest > _SATURATED
        if estimate <= self.tolerance or self._is_last_pass or not is_over:
            return False
        if fraction == 1 and estimate > self._previous_estimate / 2:
            if self._steps > 1.5 * self._previous_steps:
                return False  # more work bought nothing: rounding has taken over
            self._strictness /= 30  # the steps that matter were still well within their allowance
        self._previous_estimate = estimate if fraction == 1 else math.inf
        self._previous_steps = self._steps
        # A pass cut short is taken to have grown exponentially from its allowance.
        excess = estimate / (_STEP_SHARE * self.tolerance)
        self._strictness *= excess ** (-1 / max(fraction, 0.1))
        at_rounding = _STEP_SHARE * self.tolerance * self._strictness < STEP_ROUNDING
        self._begin_pass()
        self._is_last_pass = at_rounding or self.passes == _MOST_PASSES
        return True
