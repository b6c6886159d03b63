"""Estimates the result's error, shares the tolerance out over time, and decides on restarts."""

import math

from psiserve_numerics.auto.resolution import ROUNDING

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
_MOST_SLACK = 40.0
# Below this ratio some modes turn too fast for the step, and errors can hide from the shadow.
_CONVERGING = 8.0


class Budget:
    """All errors are maximum norms, relative to the field's peak."""

    def __init__(self, tolerance: float, *, is_unstable: bool, errors_add_up: bool) -> None:
        """A sharp potential feeds modes that resonate with the result's step and the shadow's
        alike. Such errors add up unseen, so then `errors_add_up`, and the steps get no slack."""
        self._errors_add_up = errors_add_up
        self._is_unstable = is_unstable
        self.tolerance = tolerance
        self.passes = 0
        self._strictness = 1.0
        self._previous_estimate, self._previous_steps = math.inf, 0
        self._is_last_pass = False
        self._begin_pass()

    def _begin_pass(self) -> None:
        self.passes += 1
        self.distance = self._farthest = 0.0
        self._shadow_errors = self._result_errors = self._largest_step_error = 0.0
        self._grid_loss = self._worst = self._rounding = 0.0
        self._most_slack = _MOST_SLACK if self.passes == 1 and not self._errors_add_up else 1.0
        self._slack = min(3.0, self._most_slack)
        self._steps = 0
        self.exceeded_at: float | None = None

    @property
    def grid_limit(self) -> float:
        return max(_GRID_SHARE * self.tolerance * self._strictness, ROUNDING)

    def allowance(self, share: float) -> float:
        """The error that the result may make over this share of the run."""
        share = min(max(share, _LEAST_SHARE) * self._slack, _GREATEST_SHARE)
        return _STEP_SHARE * self.tolerance * self._strictness * share

    def spend_on_rounding(self, evaluations: float) -> None:
        self._rounding += evaluations * _ROUNDING_DRIFT

    def spend_on_grid(self, loss: float) -> None:
        self._grid_loss = max(self._grid_loss, loss)

    def spend_on_steps(
        self, count: int, shadow_error: float, ratio: float, distance: float
    ) -> None:
        """`count` steps of the shadow, each with `ratio` times the result's error."""
        if shadow_error < STEP_ROUNDING:
            ratio = 1.0
        elif ratio < _CONVERGING:
            self._most_slack = max(min(self._most_slack, self._slack / 4), 1.0)
        self._steps += count
        self._shadow_errors += count * shadow_error
        self._result_errors += count * shadow_error / ratio
        self._largest_step_error = max(self._largest_step_error, shadow_error / ratio)
        self.distance = distance
        self._farthest = max(self._farthest, distance)

    @property
    def estimate(self) -> float:
        """The largest error at any snapshot so far, or now."""
        return max(self._worst, self._present_error())

    def _present_error(self) -> float:
        if not self._shadow_errors:
            return self._grid_loss
        share = min(_SAFETY * self._result_errors / self._shadow_errors, _MOST_SHARE)
        share = max(share, min(self._farthest / _SATURATED, 1.0) ** 2)
        # The shadow shares the grid, so it shows only by how much such errors are amplified.
        growth = max(1.0, self._farthest / max(self._shadow_errors, 100 * STEP_ROUNDING))
        # The shadow drifts half as far as the result, so their distance limits the drift, unless
        # an instability makes it a matter of chance.
        drift = min(self._rounding, 4 * self._farthest)
        if self._is_unstable or self.passes > 1:
            drift = _UNSTABLE_DRIFT * self._rounding
        steps = max(share * self._farthest, self._largest_step_error, drift)
        return min(steps + growth * self._grid_loss, 2.0)

    def note_snapshot(self, t: float) -> None:
        self._worst = self.estimate
        if self._worst > self.tolerance and self.exceeded_at is None:
            self.exceeded_at = t

    def review_slack(self, fraction: float) -> None:
        """Where errors cancel instead of adding up, the steps can afford larger ones."""
        estimate, on_course = self.estimate, 0.6 * self.tolerance * fraction
        change = 1.5 if estimate < on_course / 2 else 0.7 if estimate > on_course else 1.0
        self._slack = min(max(self._slack * change, 1.0), self._most_slack)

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
