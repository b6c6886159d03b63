"""The ledger as housekeeping and the metrics see it."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from psiserve_worker.shared.ledger.database import unsynced
from psiserve_worker.shared.ledger.jobs import delete_jobs
from psiserve_worker.shared.ledger.records import ACTIVE, ENDED
from psiserve_worker.shared.ledger.tables import jobs, studies

_BATCH = 500


class Upkeep:
    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine

    def untidy(self) -> Sequence[Any]:
        """Some of the jobs that have ended or been deleted since their folder was last seen to."""
        deleted = studies.c.deleted.label("study_is_deleted")
        query = (
            sa.select(jobs.c.id, jobs.c.status, jobs.c.attempts, jobs.c.study_id, deleted)
            .outerjoin(studies, studies.c.id == jobs.c.study_id)
            .where(jobs.c.is_tidy == sa.false(), jobs.c.status.in_((*ENDED, "deleted")))
        )
        with self._engine.connect() as connection:
            return connection.execute(query.limit(_BATCH)).all()

    def mark_tidy(self, ids_and_statuses: list[tuple[str, str]]) -> None:
        """Unless the job was deleted meanwhile."""
        if not ids_and_statuses:
            return
        with unsynced(self._engine) as connection:
            # In one order, or two processes could each wait for a row that the other holds.
            for job_id, status in sorted(ids_and_statuses):
                unchanged = jobs.update().filter_by(id=job_id, status=status)
                connection.execute(unchanged.values(is_tidy=True))

    def expire(self, before: float) -> list[str]:
        """Delete some of the jobs that ended before then. A study goes with its last member."""
        other = jobs.alias()
        is_recent = sa.or_(other.c.status.in_(ACTIVE), other.c.finished_at >= before)
        study_is_recent = sa.exists().where(other.c.study_id == jobs.c.study_id, is_recent)
        query = sa.select(jobs.c.id, jobs.c.study_id).where(
            jobs.c.finished_at < before, jobs.c.status != "deleted", ~study_is_recent
        )
        with self._engine.connect() as connection:
            rows = connection.execute(query.limit(_BATCH)).all()
        if rows:
            study_ids = {row.study_id for row in rows} - {None}
            with self._engine.begin() as connection:
                delete_jobs(connection, jobs.c.id.in_([row.id for row in rows]))
                these = studies.update().where(studies.c.id.in_(study_ids))
                connection.execute(these.values(deleted=True))
        return [row.id for row in rows]

    def activity(self, ids: list[str]) -> dict[str, bool]:
        """For those of these jobs and studies that exist, whether any work is still to come."""
        found: dict[str, bool] = {}
        for start in range(0, len(ids), _BATCH):
            batch = ids[start : start + _BATCH]
            query = sa.select(jobs.c.id, jobs.c.study_id, jobs.c.status).where(
                jobs.c.id.in_(batch) | jobs.c.study_id.in_(batch)
            )
            with self._engine.connect() as connection:
                for row in connection.execute(query):
                    owner = row.study_id or row.id
                    found[owner] = found.get(owner, False) or row.status in ACTIVE
        return found

    def counts(self) -> dict[str, int]:
        """The number of jobs with each status."""
        query = sa.select(jobs.c.status, sa.func.count()).group_by(jobs.c.status)
        with self._engine.connect() as connection:
            found = {row[0]: row[1] for row in connection.execute(query)}
        return {status: found.get(status, 0) for status in (*ACTIVE, *ENDED)}

    def oldest_queued(self) -> float | None:
        """When it was created."""
        query = sa.select(jobs.c.created_at).filter_by(status="queued").order_by(jobs.c.number)
        with self._engine.connect() as connection:
            created_at: float | None = connection.scalar(query.limit(1))
        return created_at
