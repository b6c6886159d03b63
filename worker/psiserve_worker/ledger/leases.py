"""Jobs as workers see them. Every change is conditional on the attempt that makes it."""

import time
from typing import Any

import sqlalchemy as sa

from psiserve_numerics.report import Notice, Progress
from psiserve_worker.ledger.records import Lease, LeaseLostError, Outcome
from psiserve_worker.ledger.tables import jobs
from psiserve_worker.settings import Settings


class Leases:
    def __init__(self, engine: sa.Engine, settings: Settings) -> None:
        self._engine = engine
        self._settings = settings

    def claim(self, job_id: str) -> Lease | None:
        """Start an attempt. A duplicate or late message finds nothing to claim."""
        now = time.time()
        claim = (
            jobs.update()
            .where(jobs.c.id == job_id, jobs.c.status == "queued")
            .values(
                status="running",
                attempts=jobs.c.attempts + 1,
                lease_until=now + self._settings.lease_seconds,
                started_at=sa.func.coalesce(jobs.c.started_at, now),
            )
        )
        with self._engine.begin() as connection:
            row = connection.execute(claim.returning(jobs)).first()
        return None if row is None else Lease(job_id, row.attempts, row.spec, row.study_id)

    def renew(self, lease: Lease, progress: Progress, warnings: list[Notice]) -> bool:
        """Extend the lease, and return whether the job's owner wants it cancelled."""
        until = time.time() + self._settings.lease_seconds
        return self._update(lease, progress, warnings, lease_until=until)

    def is_held(self, job_id: str, attempt: int) -> bool:
        with self._engine.connect() as connection:
            return connection.scalar(sa.select(jobs.c.id).where(_held(job_id, attempt))) is not None

    def finish(self, lease: Lease, outcome: Outcome) -> None:
        ending = {"status": outcome.status, "finished_at": time.time()}
        self._update(
            lease,
            outcome.progress.model_copy(update={"eta_seconds": None}),
            outcome.warnings,
            summary=outcome.summary and outcome.summary.model_dump(),
            error=outcome.error and outcome.error.model_dump(),
            **(_back_to_the_queue() if outcome.status == "queued" else ending),
        )

    def expire(self) -> list[str]:
        """Take back the jobs whose worker fell silent; return the ids of those queued again."""
        now, cap = time.time(), self._settings.max_attempts
        silent = (jobs.c.status == "running", jobs.c.lease_until < now)
        with self._engine.connect() as connection:
            if connection.scalar(sa.select(jobs.c.id).where(*silent).limit(1)) is None:
                return []
        error = Notice(
            code="worker_lost",
            message=f"The worker died or froze {cap} times while it ran this job. The usual cause "
            "is too little memory: use fewer grid points, or see the worker's log.",
        )
        take_back = jobs.update().where(*silent).values(losses=jobs.c.losses + 1)
        with self._engine.begin() as connection:
            connection.execute(
                take_back.where(jobs.c.losses + 1 >= cap, ~jobs.c.cancel_requested).values(
                    status="failed", finished_at=now, error=error.model_dump()
                )
            )
            rows = connection.execute(
                take_back.values(_back_to_the_queue()).returning(jobs.c.id, jobs.c.status)
            )
            return [row.id for row in rows if row.status == "queued"]

    def _update(
        self, lease: Lease, progress: Progress, warnings: list[Notice], **values: Any
    ) -> bool:
        held = jobs.update().where(_held(lease.job_id, lease.attempt))
        change = held.values(
            progress=progress.model_dump(), warnings=[w.model_dump() for w in warnings], **values
        )
        with self._engine.begin() as connection:
            cancel_requested = connection.scalar(change.returning(jobs.c.cancel_requested))
        if cancel_requested is None:
            raise LeaseLostError(lease.job_id)
        return bool(cancel_requested)


def _held(job_id: str, attempt: int) -> sa.ColumnElement[bool]:
    return sa.and_(jobs.c.id == job_id, jobs.c.attempts == attempt, jobs.c.status == "running")


def _back_to_the_queue() -> dict[str, Any]:
    """Unless a cancel came in meanwhile."""
    return {
        "status": sa.case((jobs.c.cancel_requested, "cancelled"), else_="queued"),
        "finished_at": sa.case((jobs.c.cancel_requested, time.time()), else_=None),
    }
