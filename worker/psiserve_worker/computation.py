"""Drives a job's run: reports, publishes and checkpoints as it goes, and stops when told to."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.machine import available_cores
from psiserve_numerics.report import Sample
from psiserve_numerics.run.checks import SharedReference
from psiserve_numerics.run.run import Run
from psiserve_numerics.spec import Spec
from psiserve_numerics.spec.model import dimensions_of
from psiserve_numerics.spec.sources import given_potential
from psiserve_worker.heartbeat import Heartbeat
from psiserve_worker.shared.checkpoints import Checkpoint, Checkpoints
from psiserve_worker.shared.disk import is_full_disk
from psiserve_worker.shared.folder import AttemptFolder
from psiserve_worker.shared.inputs import Inputs
from psiserve_worker.shared.ledger.records import LeaseLostError, Outcome
from psiserve_worker.shared.settings import Settings
from psiserve_worker.shared.store.writer import StoreWriter

_REPORT_SECONDS, _CHECKPOINT_SECONDS = 0.2, 30.0
# The shares of a run's time that these may take. Publishing rewrites some 35 small files.
_PUBLISHING_SHARE = _CHECKPOINT_SHARE = 0.02
# Until one has been timed, a checkpoint is taken to write three fields at this rate.
_BYTES_PER_SECOND = 400e6

_log = logging.getLogger(__name__)


class Computation:
    """It is its run's recorder."""

    def __init__(
        self, spec: Spec, folder: AttemptFolder, settings: Settings, heartbeat: Heartbeat
    ) -> None:
        self._spec = spec
        self._folder = folder
        self._job_id = folder.path.name
        self._settings = settings
        self._heartbeat = heartbeat
        self._checkpoints = Checkpoints(folder)
        self._owes_checkpoint = False
        saved = self._checkpoints.load()
        self._saved = saved.run if saved else None
        self._store = StoreWriter(folder, spec, saved.store if saved else None)

    def add_snapshot(self, t: float, psi: Complex) -> None:
        self._record(partial(self._store.add_snapshot, t, psi))

    def add_sample(self, sample: Sample) -> None:
        self._record(partial(self._store.add_sample, sample))

    def _record(self, add: Callable[[], None]) -> None:
        try:
            add()
        except OSError as error:
            # The result comes before its insurance.
            if not (is_full_disk(error) and self._checkpoints.clear()):
                raise
            add()

    def reset(self) -> None:
        # They rely on snapshots that are about to be replaced. Without a new one, a job that
        # always dies in this pass would start afresh, get further and be forgiven for ever.
        self._owes_checkpoint = self._checkpoints.clear()
        self._store.reset()

    def carry_out(self, inputs: Inputs, shared: SharedReference | None) -> Outcome:
        heartbeat, threads = self._heartbeat, self._settings.threads or available_cores()
        fields, notices = inputs.load(self._spec), inputs.notices(self._spec)
        if (potential := given_potential(self._spec, fields)) is not None:
            self._store.add_potential(potential)
        run = Run(self._spec, self, threads, shared, self._saved, fields, notices)
        if self._saved:
            self._saved = None  # its fields are large
            heartbeat.progress, heartbeat.warnings = run.progress(), run.warnings
            _log.info("job %s: resumed at %.0f%%", self._job_id, 100 * heartbeat.progress.fraction)
        try:
            self._compute(run)
        finally:
            heartbeat.progress, heartbeat.warnings = run.progress(), run.warnings
        stop = heartbeat.stop
        if stop == "lost":
            raise LeaseLostError(self._job_id)
        if run.done or stop is None:
            return heartbeat.outcome("succeeded", summary=run.summary())
        if stop == "queued":
            self._checkpoint(run)
        return heartbeat.outcome(stop)

    def seal(self, outcome: Outcome) -> None:
        """The ledger may report an outcome only once the store is on disk."""
        self._store.publish(
            {
                "status": outcome.status,
                "summary": outcome.summary and outcome.summary.model_dump(),
                "warnings": [warning.model_dump() for warning in outcome.warnings],
            }
        )
        self._folder.sync()

    def _compute(self, run: Run) -> None:
        heartbeat, store, now = self._heartbeat, self._store, time.monotonic()
        next_report = next_publication = now + _REPORT_SECONDS
        points = math.prod(dimensions_of(self._spec).values())
        next_checkpoint = now + self._pause(48 * points / _BYTES_PER_SECOND)
        while not run.done and heartbeat.stop is None:
            run.advance()
            if self._owes_checkpoint:
                self._owes_checkpoint = False
                self._checkpoint(run)
            if (now := time.monotonic()) < next_report or run.done:
                continue
            next_report = now + _REPORT_SECONDS
            heartbeat.progress, heartbeat.warnings = run.progress(), run.warnings
            self._require_limits(run)
            if now >= next_checkpoint:
                self._checkpoint(run)
                next_checkpoint = time.monotonic() + self._pause(time.monotonic() - now)
            elif store.has_news and now >= next_publication:
                store.publish({"warnings": [w.model_dump() for w in run.warnings]})
                next_publication = now + min((time.monotonic() - now) / _PUBLISHING_SHARE, 2)

    def _pause(self, checkpoint_takes: float) -> float:
        usual = max(_CHECKPOINT_SECONDS, checkpoint_takes / _CHECKPOINT_SHARE)
        return self._settings.checkpoint_seconds or usual

    def _checkpoint(self, run: Run) -> None:
        """A run goes on without one if there is no room."""
        began = time.monotonic()
        try:
            self._store.publish({"warnings": [w.model_dump() for w in run.warnings]})
            self._folder.sync()
            self._checkpoints.save(Checkpoint(self._store.state(), run.state()))
        except OSError as error:
            if not is_full_disk(error):
                raise
            _log.warning("job %s: no room for a checkpoint", self._job_id)
            return
        self._heartbeat.has_checkpointed = True
        _log.debug("job %s: checkpoint took %.4f s", self._job_id, time.monotonic() - began)

    def _require_limits(self, run: Run) -> None:
        settings, when = self._settings, f"At t = {self._heartbeat.progress.t:.6g}"
        if run.steps_tried > settings.max_steps:
            raise SimulationError(
                "too_many_steps",
                f"{when} the job had tried {run.steps_tried} steps, and the limit is "
                f"{settings.max_steps}. Raise method.tolerance, end sooner, or raise "
                "PSISERVE_MAX_STEPS.",
            )
        if settings.max_wall_seconds and run.seconds > settings.max_wall_seconds:
            raise SimulationError(
                "time_limit",
                f"{when} the job had run for {run.seconds:.1f} s, and the limit is "
                f"{settings.max_wall_seconds:g} s. End sooner, use fewer points, or raise "
                "PSISERVE_MAX_WALL_SECONDS.",
            )
        forecast = run.forecast(settings.max_steps, settings.max_wall_seconds or math.inf)
        if forecast and forecast.passes_steps:
            raise SimulationError(
                "too_many_steps",
                f"{when} the job was heading for {forecast.steps:.1g} steps, and the limit is "
                f"{settings.max_steps} (PSISERVE_MAX_STEPS). {forecast.cause}",
            )
        if forecast:
            raise SimulationError(
                "time_limit",
                f"{when} the job had some {forecast.seconds:.1g} s ahead of it, and the limit is "
                f"{settings.max_wall_seconds:g} s (PSISERVE_MAX_WALL_SECONDS). {forecast.cause}",
            )
