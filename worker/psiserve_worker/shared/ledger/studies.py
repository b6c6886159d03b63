"""Studies: groups of ordinary jobs that are looked up, cancelled and deleted together."""

from datetime import UTC, datetime

import sqlalchemy as sa

from psiserve_worker.shared.ledger.jobs import cancel_jobs, complete_id, delete_jobs
from psiserve_worker.shared.ledger.records import (
    ACTIVE,
    DeletedError,
    MemberRecord,
    Status,
    StudyInBrief,
    StudyRecord,
    UnknownError,
)
from psiserve_worker.shared.ledger.tables import jobs, studies


class Studies:
    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine

    def get(self, study_id: str) -> StudyRecord:
        """A member that was deleted on its own is left out."""
        columns = (jobs.c[name] for name in ("status", "summary", "warnings", "error"))
        query = (
            sa.select(jobs.c.id.label("job_id"), jobs.c.study_values.label("values"), *columns)
            .where(jobs.c.study_id == study_id, jobs.c.status != "deleted")
            .order_by(jobs.c.number)
        )
        with self._engine.connect() as connection:
            rows = connection.execute(query).all()
            _require(connection, study_id)
        members = [
            MemberRecord.model_validate({**row._asdict(), "warnings": row.warnings or []})
            for row in rows
        ]
        return StudyRecord(
            id=study_id, status=_overall({m.status for m in members}), members=members
        )

    def counts(self, study_id: str) -> dict[Status, int]:
        with self._engine.connect() as connection:
            _require(connection, study_id)
            return _counts(connection, study_id)

    def page(self, limit: int, before: int | None) -> tuple[list[StudyInBrief], int | None]:
        """Studies, newest first, and the `before` that gives the next page, if there is one."""
        first = sa.select(sa.func.min(jobs.c.number)).where(jobs.c.study_id == studies.c.id)
        number = first.scalar_subquery()
        query = sa.select(studies.c.id, number).where(~studies.c.deleted).order_by(number.desc())
        query = query if before is None else query.where(number < before)
        with self._engine.connect() as connection:
            rows = connection.execute(query.limit(limit + 1)).all()
            found = [_in_brief(connection, row.id) for row in rows[:limit]]
        return list(filter(None, found)), rows[limit - 1][1] if len(rows) > limit else None

    def complete(self, start: str) -> str:
        return complete_id(self._engine, studies, start)

    def cancel(self, study_id: str) -> None:
        with self._engine.begin() as connection:
            cancel_jobs(connection, jobs.c.study_id == study_id)

    def delete(self, study_id: str) -> None:
        with self._engine.begin() as connection:
            connection.execute(
                studies.update().where(studies.c.id == study_id).values(deleted=True)
            )
            delete_jobs(connection, jobs.c.study_id == study_id)


def _require(connection: sa.Connection, study_id: str) -> None:
    deleted = connection.scalar(sa.select(studies.c.deleted).where(studies.c.id == study_id))
    if deleted is None:
        raise UnknownError(f"There is no study {study_id}.")
    if deleted:
        raise DeletedError(f"The study {study_id} was deleted.")


def _counts(connection: sa.Connection, study_id: str) -> dict[Status, int]:
    these = jobs.c.study_id == study_id, jobs.c.status != "deleted"
    query = sa.select(jobs.c.status, sa.func.count()).where(*these).group_by(jobs.c.status)
    return {row[0]: row[1] for row in connection.execute(query)}


def _in_brief(connection: sa.Connection, study_id: str) -> StudyInBrief | None:
    these = jobs.c.study_id == study_id, jobs.c.status != "deleted"
    first = connection.execute(
        sa.select(jobs).where(*these).order_by(jobs.c.number).limit(1)
    ).first()
    counts = _counts(connection, study_id)
    if first is None:
        return None
    return StudyInBrief(
        id=study_id,
        name=first.spec["name"],
        status=_overall(set(counts)),
        created_at=datetime.fromtimestamp(first.created_at, UTC),
        varied=list(first.study_values),
        counts=counts,
    )


def _overall(statuses: set[Status]) -> Status:
    if statuses.intersection(ACTIVE):
        return "queued" if statuses == {"queued"} else "running"
    if "failed" in statuses:
        return "failed"
    return "succeeded" if statuses == {"succeeded"} else "cancelled"
