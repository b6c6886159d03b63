"""Jobs as their owners see them: looked up, cancelled and deleted."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from psiserve_worker.shared.ledger.queue import positions
from psiserve_worker.shared.ledger.records import (
    ACTIVE,
    DeletedError,
    JobRecord,
    Status,
    UnknownError,
)
from psiserve_worker.shared.ledger.tables import job_tags, jobs

_BY_ID = sa.select(jobs).where(jobs.c.id == sa.bindparam("job_id"))


@dataclass(frozen=True)
class Search:
    # A part of it, in any letter case.
    name: str | None = None
    # Of its creation: at or after the first, and before the second. By default these are in UTC.
    since: datetime | None = None
    until: datetime | None = None
    study_id: str | None = None

    def conditions(self) -> Iterator[sa.ColumnElement[bool]]:
        if self.name:
            yield jobs.c.folded_name.contains(self.name.casefold(), autoescape=True)
        if self.since:
            yield jobs.c.created_at >= _seconds(self.since)
        if self.until:
            yield jobs.c.created_at < _seconds(self.until)
        if self.study_id:
            yield jobs.c.study_id == self.study_id


def _seconds(moment: datetime) -> float:
    """Less the half microsecond by which a job's own time may have been rounded up."""
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - 5e-7


class Jobs:
    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine

    def get(self, job_id: str) -> JobRecord:
        with self._engine.connect() as connection:
            row = connection.execute(_BY_ID, {"job_id": job_id}).first()
            places = positions(connection, [row] if row else [])
        if row is None:
            raise UnknownError(f"There is no job {job_id}.")
        if row.status == "deleted":
            raise DeletedError(f"The job {job_id} was deleted.")
        return to_record(row, places.get(row.id))

    def complete(self, start: str) -> str:
        return complete_id(self._engine, jobs, start)

    def page(
        self,
        status: Status | None,
        tag: str | None,
        limit: int,
        before: int | None,
        search: Search | None = None,
    ) -> tuple[list[JobRecord], int | None]:
        """Jobs, newest first, and the `before` that gives the next page, if there is one."""
        query = sa.select(jobs).where(
            jobs.c.status == status if status else jobs.c.status != "deleted"
        )
        query, number = query.where(*(search or Search()).conditions()), jobs.c.number
        if tag is not None:
            query, number = query.join(job_tags).where(job_tags.c.tag == tag), job_tags.c.job_number
        if before is not None:
            query = query.where(number < before)
        with self._engine.connect() as connection:
            rows = connection.execute(query.order_by(number.desc()).limit(limit + 1)).all()
            places = positions(connection, rows[:limit])
        following = rows[limit - 1].number if len(rows) > limit else None
        return [to_record(row, places.get(row.id)) for row in rows[:limit]], following

    def cancel(self, job_id: str) -> None:
        with self._engine.begin() as connection:
            cancel_jobs(connection, jobs.c.id == job_id)

    def delete(self, job_id: str) -> None:
        with self._engine.begin() as connection:
            delete_jobs(connection, jobs.c.id == job_id)


def complete_id(engine: sa.Engine, table: sa.Table, start: str) -> str:
    """The one id that begins with these 8 or more digits, or else `start` as it is."""
    if not re.fullmatch("[0-9a-f]{8,31}", start):
        return start
    query = sa.select(table.c.id).where(table.c.id.between(start, start.ljust(32, "f")))
    with engine.connect() as connection:
        found = connection.scalars(query.limit(2)).all()
    if len(found) > 1:
        raise UnknownError(f"{start} begins both {found[0]} and {found[1]}; give more of the id.")
    return str(found[0]) if found else start


def cancel_jobs(connection: sa.Connection, which: sa.ColumnElement[bool]) -> None:
    """A queued job ends at once; a running one when its worker next renews its lease."""
    these = jobs.update().where(which)
    # Marking first locks the rows, so no claim can slip between the two statements.
    connection.execute(these.where(jobs.c.status.in_(ACTIVE)).values(cancel_requested=True))
    connection.execute(
        these.where(jobs.c.status == "queued").values(status="cancelled", finished_at=time.time())
    )


def delete_jobs(connection: sa.Connection, which: sa.ColumnElement[bool]) -> None:
    """Forget all but the ids. A worker that holds one of the jobs loses its lease."""
    blank = dict.fromkeys(
        ("spec", "progress", "summary", "warnings", "error", "study_values", "folded_name")
    )
    connection.execute(
        jobs.update()
        .where(which)
        .values(status="deleted", finished_at=None, is_tidy=False, **blank)
    )
    numbers = sa.select(jobs.c.number).where(which)
    connection.execute(job_tags.delete().where(job_tags.c.job_number.in_(numbers)))


def to_record(row: sa.Row[Any], queue_position: int | None = None) -> JobRecord:
    def moment(seconds: float | None) -> datetime | None:
        return None if seconds is None else datetime.fromtimestamp(seconds, UTC)

    return JobRecord.model_validate(
        {
            **row._asdict(),
            **{name: moment(getattr(row, name)) for name in ("started_at", "finished_at")},
            "created_at": moment(row.created_at),
            "name": row.spec["name"],
            "tags": row.spec["tags"],
            "progress": (row.progress or {}) | {"queue_position": queue_position},
            "warnings": row.warnings or [],
        }
    )
