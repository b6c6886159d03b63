"""Studies: groups of ordinary jobs that are looked up, cancelled and deleted together."""

import sqlalchemy as sa

from psiserve_worker.shared.ledger.jobs import cancel_jobs, complete_id, delete_jobs
from psiserve_worker.shared.ledger.records import (
    ACTIVE,
    DeletedError,
    MemberRecord,
    Status,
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
            deleted = connection.scalar(
                sa.select(studies.c.deleted).where(studies.c.id == study_id)
            )
        if deleted is None:
            raise UnknownError(f"There is no study {study_id}.")
        if deleted:
            raise DeletedError(f"The study {study_id} was deleted.")
        members = [
            MemberRecord.model_validate({**row._asdict(), "warnings": row.warnings or []})
            for row in rows
        ]
        return StudyRecord(id=study_id, status=_overall(members), members=members)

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


def _overall(members: list[MemberRecord]) -> Status:
    statuses = {member.status for member in members}
    if statuses.intersection(ACTIVE):
        return "queued" if statuses == {"queued"} else "running"
    if "failed" in statuses:
        return "failed"
    return "succeeded" if statuses == {"succeeded"} else "cancelled"
