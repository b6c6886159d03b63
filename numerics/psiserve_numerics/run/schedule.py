"""When a run stores a snapshot or a sample."""

import math

from psiserve_numerics.spec.output import USUAL_SAMPLES, OutputSpec, TimeSpec
from psiserve_numerics.state import EvolutionState


class Schedule:
    """The first snapshot and the first sample, at the start, are always taken."""

    def __init__(self, output: OutputSpec, time: TimeSpec, saved: EvolutionState | None) -> None:
        self._time, self._wanted = time, output.diagnostics
        self._snapshots, self._samples = output.snapshot_times(time), output.sample_times(time)
        self.snapshots_stored = saved.snapshots_stored if saved else 1
        # With exact times, how many have been taken; otherwise, how many have fallen due.
        self.samples_due = saved.samples_due if saved else 0
        self.samples_taken = saved.samples_taken or saved.samples_due if saved else 0

    @property
    def is_over(self) -> bool:
        return self.snapshots_stored == len(self._snapshots)

    @property
    def target(self) -> float:
        """The next time to land on. A sample that is a rounding error from a snapshot joins it."""
        snapshot = self._snapshots[self.snapshots_stored]
        sample = self._samples[self.samples_due + 1] if self._samples else snapshot
        ahead = (snapshot - sample) * math.copysign(1, self._time.end - self._time.start)
        return sample if ahead > self._time.rounding else snapshot

    def take_snapshot(self, t: float) -> bool:
        is_due = t == self._snapshots[self.snapshots_stored]
        self.snapshots_stored += is_due
        return is_due

    def take_sample(self, t: float) -> float | None:
        """After a step to `t`: the time of the sample that is due, if one is."""
        if self._samples:
            wanted = self._samples[self.samples_due + 1]
            is_due = t == self.target and abs(t - wanted) <= self._time.rounding
            self.samples_due += is_due
            return wanted if is_due else None
        before, (start, end) = self.samples_due, (self._time.start, self._time.end)
        if self._wanted == "every_step":
            self.samples_due += 1
        else:
            # Rounded up by a hair, so that a step meant to end on a sample's time reaches it.
            self.samples_due = math.floor((t - start) / (end - start) * self._wanted * (1 + 1e-12))
        return t if self.samples_due != before or t == end else None

    def shortfall(self) -> str | None:
        """The warning, if more samples than usual were asked for and far fewer came."""
        wanted, taken = self._wanted, self.samples_taken
        is_short = isinstance(wanted, int) and max(USUAL_SAMPLES, 2 * taken) < wanted
        if not is_short or self._samples or len(self._snapshots) == 1:
            return None
        return (
            f"output.diagnostics asks for {wanted} samples, but it never shortens a step, so only "
            f"{taken} came. For that many, at exact times, set output.samples to {wanted}."
        )
