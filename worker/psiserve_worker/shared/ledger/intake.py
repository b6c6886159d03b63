"""Takes jobs and studies into the ledger: whole or not at all, and each only once."""

import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from psiserve_numerics.run.cost import cost_of
from psiserve_numerics.spec import Spec
from psiserve_numerics.spec.study import Member
from psiserve_worker.shared.ledger.queue import next_turn
from psiserve_worker.shared.ledger.tables import job_tags, jobs, studies, tickets


class QueueFullError(RuntimeError):
    pass


class KeyReusedError(ValueError):
    pass


class Ticket(NamedTuple):
    """An idempotency key, and a digest of the request that it came with."""

    key: str
    digest: str


class Intake:
    """The methods that add return the id: the earlier one, if a twin request came first."""

    def __init__(self, engine: sa.Engine, most_queued: int) -> None:
        self._engine = engine
        self._most_queued = most_queued

    def earlier(self, ticket: Ticket | None) -> str | None:
        """The id of what this ticket has already created."""
        if ticket is None:
            return None
        with self._engine.connect() as connection:
            row = connection.execute(sa.select(tickets).filter_by(key=ticket.key)).first()
        if row and row.digest != ticket.digest:
            raise KeyReusedError("this key came with another request before; use a new one")
        return str(row.created_id) if row else None

    def add_job(self, spec: Spec, ticket: Ticket | None = None, new_id: str = "") -> str:
        row = _row(spec, new_id)

        def insert(connection: sa.Connection) -> None:
            _insert(connection, row | {"turn": next_turn(connection, is_single=True)})

        return self._add(row["id"], ticket, 1, insert)

    def add_study(
        self, members: Sequence[Member], ticket: Ticket | None = None, new_id: str = ""
    ) -> str:
        study_id = new_id or uuid.uuid4().hex
        rows = [_row(m.spec) | {"study_id": study_id, "study_values": m.values} for m in members]

        def insert(connection: sa.Connection) -> None:
            connection.execute(studies.insert().values(id=study_id))
            for turn, row in enumerate(rows, next_turn(connection, is_single=False)):
                _insert(connection, row | {"turn": turn})

        return self._add(study_id, ticket, len(rows), insert)

    def require_room(self, count: int) -> None:
        """For a quick refusal, before a large study is validated."""
        with self._engine.connect() as connection:
            self._check_room(_count_queued(connection), count)

    def _add(
        self,
        new_id: str,
        ticket: Ticket | None,
        count: int,
        insert: Callable[[sa.Connection], None],
    ) -> str:
        try:
            with self._engine.begin() as connection:
                if ticket:
                    connection.execute(
                        tickets.insert().values(**ticket._asdict(), created_id=new_id)
                    )
                insert(connection)
                self._check_room(_count_queued(connection) - count, count)
        except IntegrityError:
            if (earlier := self.earlier(ticket)) is None:
                raise
            return earlier
        return new_id

    def _check_room(self, queued: int, count: int) -> None:
        if queued + count > self._most_queued:
            raise QueueFullError(
                f"{queued} jobs are queued, so {count} more would pass the limit of "
                f"{self._most_queued}. Try again later, or raise PSISERVE_MAX_QUEUED_JOBS."
            )


def _count_queued(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(jobs.c.status == "queued")) or 0


def _row(spec: Spec, job_id: str = "") -> dict[str, Any]:
    return {
        "id": job_id or uuid.uuid4().hex,
        "status": "queued",
        "created_at": time.time(),
        "spec": spec.model_dump(mode="json"),
        "folded_name": spec.name and spec.name.casefold(),
        "points": float(spec.grid.build().size),
        "memory_bytes": float(cost_of(spec).memory_bytes),
    }


def _insert(connection: sa.Connection, row: dict[str, Any]) -> None:
    key = connection.execute(jobs.insert(), row).inserted_primary_key
    assert key is not None
    if tags := [{"tag": tag, "job_number": key.number} for tag in set(row["spec"]["tags"])]:
        connection.execute(job_tags.insert(), tags)
