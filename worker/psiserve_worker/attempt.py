"""One attempt at a job: claim it, compute, store, and record how it ended."""

import errno
import logging
import time
from collections.abc import Callable
from contextlib import closing, suppress

import sqlalchemy as sa

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.report import Notice, Summary
from psiserve_numerics.run import Run
from psiserve_numerics.spec import read_spec
from psiserve_numerics.team import available_cores
from psiserve_worker.folder import AttemptFolder, remove_tree
from psiserve_worker.heartbeat import Heartbeat
from psiserve_worker.ledger.jobs import Jobs
from psiserve_worker.ledger.leases import Leases
from psiserve_worker.ledger.records import DeletedError, Lease, LeaseLostError, Outcome, Status
from psiserve_worker.references import StudyReference
from psiserve_worker.settings import Settings
from psiserve_worker.store.writer import StoreWriter

_REPORT_SECONDS = 0.2
# Publishing rewrites some 35 small files; it may take this share of a run's time.
_PUBLISHING_SHARE = 0.02

_log = logging.getLogger(__name__)


def run_job(
    job_id: str, engine: sa.Engine, settings: Settings, shutting_down: Callable[[], bool]
) -> None:
    leases = Leases(engine, settings)
    lease = None if shutting_down() else leases.claim(job_id)
    if lease is None:
        return
    _log.info("job %s: attempt %d started", job_id, lease.attempt)
    try:
        with Heartbeat(leases, lease, shutting_down) as heartbeat:
            outcome = _Attempt(lease, leases, settings, heartbeat).carry_out()
            leases.finish(lease, outcome)
        _log.info("job %s: %s", job_id, outcome.status)
    except LeaseLostError:
        _log.info("job %s: attempt %d is no longer wanted", job_id, lease.attempt)
        try:
            Jobs(engine).get(job_id)
        except DeletedError:
            # The delete may have come before this attempt made the folder.
            remove_tree(settings.job_folder(job_id))


class _Attempt:
    def __init__(
        self, lease: Lease, leases: Leases, settings: Settings, heartbeat: Heartbeat
    ) -> None:
        self._leases = leases
        self._lease = lease
        self._settings = settings
        self._heartbeat = heartbeat

    def carry_out(self) -> Outcome:
        path = self._settings.job_folder(self._lease.job_id)
        try:
            with closing(AttemptFolder(path, self._lease.attempt)) as folder:
                return self._compute_and_store(folder)
        except LeaseLostError:
            raise
        except Exception as error:
            return self._outcome("failed", error=self._explain(error))

    def _compute_and_store(self, folder: AttemptFolder) -> Outcome:
        spec = read_spec(self._lease.spec)
        store = StoreWriter(folder, spec)
        shared = None
        if self._lease.study_id is not None:
            study = self._settings.study_folder(self._lease.study_id)
            shared = StudyReference(study, spec, self._lease, self._leases)
        try:
            run = Run(spec, store, self._settings.threads or available_cores(), shared)
            outcome = self._compute(run, store)
        except LeaseLostError:
            raise
        except Exception:
            with suppress(OSError):
                self._seal(folder, store, self._outcome("failed"))
            raise
        self._seal(folder, store, outcome)
        return outcome

    def _compute(self, run: Run, store: StoreWriter) -> Outcome:
        heartbeat = self._heartbeat
        next_report = next_publication = time.monotonic() + _REPORT_SECONDS
        try:
            while not run.done and heartbeat.stop is None:
                run.advance()
                if (now := time.monotonic()) < next_report:
                    continue
                next_report = now + _REPORT_SECONDS
                heartbeat.progress, heartbeat.warnings = run.progress(), run.warnings
                if store.has_news and now >= next_publication:
                    store.publish({"warnings": [w.model_dump() for w in run.warnings]})
                    next_publication = now + min((time.monotonic() - now) / _PUBLISHING_SHARE, 2)
        finally:
            heartbeat.progress, heartbeat.warnings = run.progress(), run.warnings
        if heartbeat.stop == "lost":
            raise LeaseLostError(self._lease.job_id)
        if run.done or heartbeat.stop is None:
            return self._outcome("succeeded", summary=run.summary())
        return self._outcome(heartbeat.stop)

    def _outcome(
        self, status: Status, summary: Summary | None = None, error: Notice | None = None
    ) -> Outcome:
        return Outcome(status, self._heartbeat.progress, self._heartbeat.warnings, summary, error)

    @staticmethod
    def _seal(folder: AttemptFolder, store: StoreWriter, outcome: Outcome) -> None:
        """The ledger may report an outcome only once the store is on disk."""
        store.publish(
            {
                "status": outcome.status,
                "summary": outcome.summary and outcome.summary.model_dump(),
                "warnings": [warning.model_dump() for warning in outcome.warnings],
            }
        )
        folder.sync()

    def _explain(self, error: Exception) -> Notice:
        t = self._heartbeat.progress.t
        when = "At the start" if t is None else f"At t = {t:.6g}"
        if isinstance(error, SimulationError):
            return Notice(code=error.code, message=error.message)
        if isinstance(error, MemoryError):
            message = f"{when} the worker ran out of memory. Use fewer grid points."
            return Notice(code="out_of_memory", message=message)
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            message = f"{when} the disk was full. Delete old jobs, or store fewer snapshots."
            return Notice(code="storage_full", message=message)
        _log.error("job %s: unexpected error", self._lease.job_id, exc_info=error)
        message = f"{when} the worker met a {type(error).__name__}. Its log has the details."
        return Notice(code="internal_error", message=message)
