"""Chooses the scheme and the step, from measured errors and counts of evaluations."""

import math
from typing import Any, NamedTuple

from psiserve_numerics.auto.budget import STEP_ROUNDING, Budget
from psiserve_numerics.auto.memory import Remembering
from psiserve_numerics.auto.schemes import Scheme
from psiserve_numerics.methods.control import count_steps


class StepError(NamedTuple):
    """The difference between one step of the shadow and two of the result."""

    whole: float
    # Its part in the modes that are too fast for both. There the result's error is as large as
    # the shadow's, and resonance makes it add up.
    fast: float


_MOST_GROWTH = 3.0
_MOST_NOISE = 1e-12
_MOST_UNPROBED = 16
_MOST_UNCALIBRATED = 100
_HIGHEST_RATIO = 256.0
_UNMEASURED_RATIO = 8.0


class Pace(Remembering):
    """`step` is the shadow's; the result covers it in two.

    A probe takes the shadow's step from the result's field, which gives that step's error. A
    calibration also takes it in four, which gives `ratio`, the shadow's error over the result's.
    A challenge probes another scheme. All three grow rarer while nothing changes.
    """

    _remembered = (
        *("step", "ratio", "error", "result_error", "trusted_steps", "_ideal", "_probed_step"),
        *("_most_ratio", "_fast_distance", "_was_rejected", "_noise", "_longer_probe"),
        *("_unprobed", "_uncalibrated", "_unchallenged", "_calibration_gap", "_challenges"),
    )

    def __init__(self, step: float, names: tuple[str, ...], budget: Budget) -> None:
        self._schemes = [Scheme.named(name) for name in names]
        if budget.tolerance < 3e-9 and "rkn8" in names:
            self._schemes.insert(0, self._schemes.pop(self._schemes.index(Scheme.named("rkn8"))))
        self._budget = budget
        self.step = step
        self.ratio = self._assumed_ratio(self.scheme)
        self.error, self._ideal = StepError(0.0, 0.0), 0.0
        self.result_error, self._probed_step = 0.0, step
        self._most_ratio = _HIGHEST_RATIO
        self._fast_distance = 0.0
        self._was_rejected = False
        self._noise = STEP_ROUNDING
        self._longer_probe = (0.0, 0.0)
        self.trusted_steps = 1
        self._unprobed = self._uncalibrated = self._unchallenged = 0
        self._calibration_gap = self._challenges = 0

    def memory(self) -> dict[str, Any]:
        return {**super().memory(), "schemes": [scheme.name for scheme in self._schemes]}

    def recall(self, memory: dict[str, Any]) -> None:
        super().recall(memory)
        self._schemes = [Scheme.named(name) for name in memory["schemes"]]

    @property
    def scheme(self) -> Scheme:
        return self._schemes[0]

    @property
    def wants_probe(self) -> bool:
        return self.trusted_steps == 1 or self._unprobed >= self.trusted_steps

    @property
    def _is_calibration_due(self) -> bool:
        return self._uncalibrated >= self._calibration_gap

    def wants_calibration(self, h: float, error: StepError) -> bool:
        """Not for a step that is good, or bad, whatever the ratio."""
        harmless = max(self._budget.allowance(h, may_cancel=False), STEP_ROUNDING)
        return self._is_calibration_due and error.whole > harmless and self._accepts(h, error)

    def _accepts(self, h: float, error: StepError) -> bool:
        return self._load(h, error, self.ratio) <= 2

    def calibrated(self, error: StepError, result_error: float) -> None:
        shadow_error = error.whole
        ratio = shadow_error / max(result_error - error.fast, 1e-300)
        if result_error < STEP_ROUNDING < shadow_error / 4:
            ratio = max(ratio, min(self.ratio, shadow_error / STEP_ROUNDING * 8))
        # A low ratio comes and goes, as when fast waves cross a peak, so it is never forgotten.
        if result_error > 10 * STEP_ROUNDING:
            self._most_ratio = min(self._most_ratio, 5 * max(shadow_error / result_error, 2))
        self.ratio = min(max(ratio, 1.0), 2.0**self.scheme.order, self._most_ratio)
        self._uncalibrated = 0
        self._calibration_gap = min(3 * self._calibration_gap + 3, _MOST_UNCALIBRATED)

    def probed(self, h: float, error: StepError) -> bool:
        """Adjust the step after a probe of length `h`, and say whether that one was good."""
        self._listen_for_noise(h, error.whole)
        factor = self._factor(self.scheme, h, error, self.ratio)
        is_good = self._accepts(h, error)
        # Where the ideal step is shrinking, expect that to go on.
        ideal, before = h * factor, self._ideal
        if error.whole <= self._noise:
            # Rounding says nothing about the step, and must never shorten it.
            factor = max(factor, 1.5 if error.whole < self._noise / 2 else 1.11)
        elif is_good and factor < _MOST_GROWTH:
            self._ideal = ideal
            factor *= max(ideal / before, 0.4) if ideal < 0.8 * before else 1.0
        if self._was_rejected:
            factor = min(factor, 1.3)
        self._was_rejected = not is_good
        # A splitting's errors cancel best when its step stays the same.
        if 0.93 < factor < 1.1:
            self.step = min(self.step, h * 1.05)
            self.trusted_steps = min(2 * self.trusted_steps, _MOST_UNPROBED)
        elif factor > 1 and h * factor <= self.step:
            # Cut short by a snapshot or a jump, it says little about a whole step.
            self.trusted_steps = min(2 * self.trusted_steps, _MOST_UNPROBED) if factor > 2 else 1
        else:
            self.step, self.trusted_steps = h * factor, 1
        if factor < 0.6:
            self.distrust()
        self.error, self._probed_step, self._unprobed = error, h, 0
        ratio = min(self.ratio, _UNMEASURED_RATIO) if self._is_calibration_due else self.ratio
        self.result_error = error.whole / (ratio if error.whole > STEP_ROUNDING else 1) + error.fast
        return is_good

    def distrust(self) -> None:
        """Something has changed, so measure again."""
        self.trusted_steps = 1
        self._calibration_gap = min(self._calibration_gap, 2)

    def watch(self, h: float, fast_distance: float) -> None:
        """Between probes, errors in the fast modes could grow unseen beneath the whole distance."""
        if fast_distance > self._fast_distance + 2 * self._budget.allowance(h, may_cancel=False):
            self.trusted_steps = 1
        self._fast_distance = fast_distance

    def reconsider(self) -> None:
        """The allowance has fallen."""
        h, self._ideal = self._probed_step, 0.0
        self.step = min(self.step, h * self._factor(self.scheme, h, self.error, self.ratio))

    def repeat(self, h: float) -> None:
        """A step of `h` was good, but must be taken again."""
        self.step, self._ideal = max(self.step, h), 0.0

    def took(self, steps: int) -> None:
        self._unprobed += steps
        self._uncalibrated += steps
        self._unchallenged += steps

    def challenger(self, interval: float, remaining: float) -> tuple[Scheme, float] | None:
        """A scheme worth a probe now, and the step at which it costs what the present one does."""
        h = min(self.step, interval)
        rounds = self._challenges // (len(self._schemes) - 1)
        if self._unchallenged < min(6 * 8**rounds, 400) or remaining < 12 * h:
            return None
        self._unchallenged = 0
        self._challenges += 1
        rival = self._schemes[1]
        self._schemes.append(self._schemes.pop(1))
        if self.step >= interval and rival.evaluations >= self.scheme.evaluations:
            return None
        return rival, min(h * rival.evaluations / self.scheme.evaluations * 1.2, interval)

    def challenged(self, rival: Scheme, h: float, error: StepError, interval: float) -> None:
        """`interval` is the time between snapshots, which no step can exceed."""
        # A rival is taken to fall as far short of its ideal ratio as the present scheme does.
        ratio = self._assumed_ratio(rival) ** min(
            math.log(self.ratio) / math.log(self._assumed_ratio(self.scheme)), 1.0
        )
        ratio = min(ratio, self._most_ratio)
        step = h * self._factor(rival, h, error, ratio)
        theirs = rival.evaluations * count_steps(interval, step)
        if theirs < 0.85 * self.scheme.evaluations * count_steps(interval, self.step):
            self._schemes.remove(rival)
            self._schemes = [rival, *self._schemes[1:], self.scheme]
            self.step, self.ratio = step, ratio
            self.trusted_steps, self._calibration_gap, self._ideal = 1, 0, 0.0

    def _listen_for_noise(self, h: float, error: float) -> None:
        """A tiny error that a shorter step does not reduce is rounding, and must be allowed."""
        longer, its_error = self._longer_probe
        if h < 0.7 * longer and 0.7 * its_error < error < _MOST_NOISE:
            self._noise = max(self._noise, 2 * error)
        if not 0.7 * longer <= h < longer:
            self._longer_probe = h, error

    def _load(self, h: float, error: StepError, ratio: float) -> float:
        """The result's error, as a multiple of what it may be."""
        slow = error.whole / ratio / self._budget.allowance(h, may_cancel=True)
        fast = error.fast / self._budget.allowance(h, may_cancel=False)
        return min(slow + fast, error.whole / self._noise)

    def _factor(self, scheme: Scheme, h: float, error: StepError, ratio: float) -> float:
        ideal: float = (0.8 / max(self._load(h, error, ratio), 1e-300)) ** (1 / scheme.order)
        if ideal > 1 and error.fast > self._noise / 100:
            # The fast part grows more steeply, since a longer step makes more modes fast.
            room = self._budget.allowance(h, may_cancel=False) / error.fast
            ideal = min(ideal, max(0.6 * room, 1.0) ** (1 / (scheme.order + 8)))
        return min(max(ideal, 0.1), _MOST_GROWTH)

    @staticmethod
    def _assumed_ratio(scheme: Scheme) -> float:
        return min(2.0**scheme.order, _HIGHEST_RATIO)
