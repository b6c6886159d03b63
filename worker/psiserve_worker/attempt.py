"""One attempt at a job: compute, and record how it ended."""

import logging
import math
import os
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.report import Notice
from psiserve_numerics.spec import read_spec
from psiserve_worker.computation import Computation
from psiserve_worker.heartbeat import Heartbeat
from psiserve_worker.references import StudyReference
from psiserve_worker.shared.checkpoints import Checkpoints
from psiserve_worker.shared.disk import drop_ballast, is_full_disk
from psiserve_worker.shared.folder import AttemptFolder, remove_tree
from psiserve_worker.shared.inputs import Inputs
from psiserve_worker.shared.ledger.jobs import Jobs
from psiserve_worker.shared.ledger.leases import Leases
from psiserve_worker.shared.ledger.records import DeletedError, Lease, LeaseLostError, Outcome
from psiserve_worker.shared.settings import Settings

_log = logging.getLogger(__name__)


def run_job(
    lease: Lease,
    engine: sa.Engine,
    settings: Settings,
    shutting_down: Callable[[], bool],
    seconds: float = math.inf,
) -> None:
    """After `seconds` the job goes back to the queue, with a checkpoint.

    Raises `SQLAlchemyError` if the ledger is out of reach; the lease then runs out.
    """
    leases, job_id = Leases(engine, settings), lease.job_id
    where = socket.gethostname(), os.getpid()
    _log.info("job %s: attempt %d started on %s in process %d", job_id, lease.attempt, *where)
    try:
        with Heartbeat(leases, lease, settings.grace_seconds, shutting_down, seconds) as heartbeat:
            outcome = _Attempt(lease, leases, settings, heartbeat).carry_out()
        _log.info("job %s: %s", job_id, outcome.error.code if outcome.error else outcome.status)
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
        lease, folder, computation = self._lease, None, None
        with ExitStack() as cleanup:
            try:
                path = self._settings.job_folder(lease.job_id)
                folder = cleanup.enter_context(closing(AttemptFolder(path, lease.attempt)))
                # Any later attempt begins after this check, and so finds our staging folder.
                self._require_lease()
                spec, shared = read_spec(lease.spec), None
                if lease.study_id is not None:
                    study = self._settings.study_folder(lease.study_id)
                    shared = StudyReference(study, spec, lease, self._leases)
                computation = Computation(spec, folder, self._settings, self._heartbeat)
                inputs = Inputs(self._settings, lease.study_id or lease.job_id)
                outcome = computation.carry_out(inputs, shared)
                computation.seal(outcome)
            except (LeaseLostError, SQLAlchemyError):
                raise
            except Exception as error:
                outcome = self._heartbeat.outcome("failed", error=self._explain(error))
                if is_full_disk(error):
                    drop_ballast(self._settings.data_dir)
                with suppress(OSError):
                    if computation:
                        computation.seal(outcome)
            self._finish(outcome)
            if folder and outcome.status != "queued":
                with suppress(OSError, LeaseLostError):  # housekeeping may be at it too
                    Checkpoints(folder).clear()
        return outcome

    def _require_lease(self) -> None:
        if not self._leases.is_held(self._lease.job_id, self._lease.attempt):
            raise LeaseLostError(self._lease.job_id)

    def _finish(self, outcome: Outcome) -> None:
        """A result is worth waiting for the ledger, for as long as the lease can last."""
        deadline = time.monotonic() + self._settings.lease_seconds
        while time.monotonic() < deadline:
            with suppress(SQLAlchemyError):
                self._leases.finish(self._lease, outcome)
                return
            time.sleep(0.5)
        self._leases.finish(self._lease, outcome)

    def _explain(self, error: Exception) -> Notice:
        t = self._heartbeat.progress.t
        when = "At the start" if t is None else f"At t = {t:.6g}"
        if isinstance(error, SimulationError):
            return Notice(code=error.code, message=error.message)
        if isinstance(error, MemoryError):
            message = f"{when} the worker ran out of memory. Use fewer grid points."
            return Notice(code="out_of_memory", message=message)
        if is_full_disk(error):
            message = f"{when} the disk was full. Delete old jobs, or store fewer snapshots."
            return Notice(code="storage_full", message=message)
        self._require_lease()  # a delete pulls the folder away in mid-write
        _log.error("job %s: unexpected error", self._lease.job_id, exc_info=error)
        message = f"{when} the worker met a {type(error).__name__}. Its log has the details."
        return Notice(code="internal_error", message=message)
