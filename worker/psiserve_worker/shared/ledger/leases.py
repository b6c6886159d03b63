"""Jobs as workers see them. Every change is conditional on the attempt that makes it.

SQLite before 3.35 has no RETURNING. So a changed row is read back in the same transaction, which
holds its lock.
"""

import socket
import time
from typing import Any

import sqlalchemy as sa

from psiserve_numerics.report import Notice
from psiserve_worker.shared.ledger.database import now, unsynced
from psiserve_worker.shared.ledger.jobs import to_record
from psiserve_worker.shared.ledger.records import Lease, LeaseLostError, Outcome
from psiserve_worker.shared.ledger.tables import jobs
from psiserve_worker.shared.settings import Settings


class Leases:
    def __init__(self, engine: sa.Engine, settings: Settings) -> None:
        self._engine = engine
        self._settings = settings

    def claim(self, job_id: str) -> Lease | None:
        """Start an attempt, unless another slot was quicker."""
        claim = (
            jobs.update()
            .where(jobs.c.id == job_id, jobs.c.status == "queued")
            .values(
                status="running",
                attempts=jobs.c.attempts + 1,
                host=socket.gethostname(),
                lease_until=now(self._engine) + self._settings.lease_seconds,
                started_at=sa.func.coalesce(jobs.c.started_at, time.time()),
            )
        )
        with self._engine.begin() as connection:
            if not connection.execute(claim).rowcount:
                return None
            row = connection.execute(sa.select(jobs).where(jobs.c.id == job_id)).one()
        job = to_record(row)
        return Lease(job_id, row.attempts, row.spec, row.study_id, job.progress, job.warnings)

    def renew(self, lease: Lease, outcome: Outcome, has_checkpointed: bool = False) -> bool:
        """Extend the lease, and return whether the job's owner wants it cancelled.

        A job that gets further is forgiven its lost workers, so a long one outlives many reboots.
        """
        values: dict[str, Any] = {"lease_until": now(self._engine) + self._settings.lease_seconds}
        with unsynced(self._engine) as connection:
            return _update(
                connection, lease, outcome, values | ({"losses": 0} if has_checkpointed else {})
            )

    def is_held(self, job_id: str, attempt: int) -> bool:
        with self._engine.connect() as connection:
            return connection.scalar(sa.select(jobs.c.id).where(_held(job_id, attempt))) is not None

    def finish(self, lease: Lease, outcome: Outcome) -> None:
        ending = {"status": outcome.status, "finished_at": time.time()}
        values = {
            "progress": outcome.progress.model_dump() | {"eta_seconds": None},
            "summary": outcome.summary and outcome.summary.model_dump(),
            "error": outcome.error and outcome.error.model_dump(),
            "is_long": jobs.c.is_long | outcome.is_long,
            **(_back_to_the_queue() if outcome.status == "queued" else ending),
        }
        with self._engine.begin() as connection:
            _update(connection, lease, outcome, values)

    def expire(self) -> dict[str, str]:
        """Take back the jobs whose worker fell silent, and return their new statuses by id."""
        self._follow_clock()
        cap = self._settings.max_attempts
        silent = (jobs.c.status == "running", jobs.c.lease_until < now(self._engine))
        with self._engine.connect() as connection:
            ids = connection.scalars(sa.select(jobs.c.id).where(*silent)).all()
        error = Notice(
            code="worker_lost",
            message=f"The worker died or froze {cap} times in a row before this job got to a new "
            "checkpoint. The usual cause is too little memory: use fewer grid points, or see the "
            "worker's log.",
        )
        take_back = jobs.update().where(*silent).values(losses=jobs.c.losses + 1)
        give_up = take_back.where(jobs.c.losses + 1 >= cap, ~jobs.c.cancel_requested).values(
            status="failed", finished_at=time.time(), error=error.model_dump()
        )
        retry = take_back.where(sa.or_(jobs.c.losses + 1 < cap, jobs.c.cancel_requested))
        statuses = {}
        for job_id in ids:
            this = jobs.c.id == job_id
            with self._engine.begin() as connection:
                for change in (give_up, retry.values(_back_to_the_queue())):
                    if connection.execute(change.where(this)).rowcount:
                        statuses[job_id] = connection.scalar(sa.select(jobs.c.status).where(this))
        return statuses

    def _follow_clock(self) -> None:
        """After the clock is set back, a dead worker's lease would last until it caught up."""
        present, term = now(self._engine), self._settings.lease_seconds
        too_long = (jobs.c.status == "running", jobs.c.lease_until > present + 2 * term)
        with self._engine.begin() as connection:
            for job_id in connection.scalars(sa.select(jobs.c.id).where(*too_long)).all():
                this = jobs.update().where(jobs.c.id == job_id, *too_long)
                connection.execute(this.values(lease_until=now(self._engine) + term))


def _update(
    connection: sa.Connection, lease: Lease, outcome: Outcome, values: dict[str, Any]
) -> bool:
    warnings = [warning.model_dump() for warning in outcome.warnings]
    held = jobs.update().where(_held(lease.job_id, lease.attempt))
    change = held.values(
        {"progress": outcome.progress.model_dump(), "warnings": warnings, **values}
    )
    if not connection.execute(change).rowcount:
        raise LeaseLostError(lease.job_id)
    return bool(connection.scalar(sa.select(jobs.c.cancel_requested).filter_by(id=lease.job_id)))


def _held(job_id: str, attempt: int) -> sa.ColumnElement[bool]:
    return sa.and_(jobs.c.id == job_id, jobs.c.attempts == attempt, jobs.c.status == "running")


def _back_to_the_queue() -> dict[str, Any]:
    """Unless a cancel came in meanwhile."""
    return {
        "status": sa.case((jobs.c.cancel_requested, "cancelled"), else_="queued"),
        "finished_at": sa.case((jobs.c.cancel_requested, time.time()), else_=None),
    }
