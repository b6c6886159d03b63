"""The order in which queued jobs start.

Each study is a lane, and the single jobs together are another. The jobs of a lane get one turn
after another, beginning with the turn that is being served. So the lanes alternate, however long
they are.
"""

import socket
from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from psiserve_numerics.run.cost import PROCESS_BYTES
from psiserve_worker.shared.ledger.tables import jobs
from psiserve_worker.shared.settings import Settings

_QUEUED = jobs.c.status == "queued"
_ORDER = jobs.c.turn, jobs.c.number
_SINGLE = jobs.c.study_id.is_(None)
_LIGHT_BYTES = PROCESS_BYTES + 64_000_000


class Waiting(NamedTuple):
    id: str
    # What it would count against its host's limit.
    memory_bytes: float


class Queue:
    def __init__(self, engine: sa.Engine, settings: Settings) -> None:
        self._engine = engine
        is_small = jobs.c.points <= settings.small_job_points
        # A light job adds little to its slot's own memory; it neither waits nor is waited for.
        is_light = is_small & (jobs.c.memory_bytes <= _LIGHT_BYTES)
        self._memory = sa.case((is_light, 0.0), else_=jobs.c.memory_bytes)
        # While one member of a study is known to be long, the others are taken to be long too.
        other = jobs.alias()
        long_studies = sa.select(other.c.study_id).where(
            other.c.status.in_(("queued", "running")), other.c.is_long, ~other.c.study_id.is_(None)
        )
        is_of_long_study = ~_SINGLE & jobs.c.study_id.in_(long_studies)
        self._may_be_quick = is_small & ~jobs.c.is_long & ~is_of_long_study
        self._waiting = sa.select(jobs.c.id, self._memory).where(_QUEUED).limit(1)

    def first(self) -> Waiting | None:
        return self._one(self._waiting.order_by(*_ORDER))

    def quick(self, room: float, *, newest: bool) -> Waiting | None:
        """For a quick slot with `room` bytes: the first, or the `newest` single job if any."""
        fit = self._waiting.where(self._may_be_quick, self._memory <= room)
        found = newest and self._one(fit.where(_SINGLE).order_by(jobs.c.number.desc()))
        return found or self._one(fit.order_by(*_ORDER))

    def count(self, most: int, *, is_quick: bool = False) -> int:
        """Of the queued jobs, or of those that a quick slot may take, up to `most`."""
        query = sa.select(jobs.c.number).where(_QUEUED).limit(most)
        with self._engine.connect() as connection:
            found = connection.execute(query.where(self._may_be_quick) if is_quick else query)
            return len(found.all())

    def memory_in_use(self) -> float:
        """By the jobs that run on this host."""
        here = (jobs.c.status == "running", jobs.c.host == socket.gethostname())
        with self._engine.connect() as connection:
            return connection.scalar(sa.select(sa.func.sum(self._memory)).where(*here)) or 0.0

    def _one(self, query: sa.Select[Any]) -> Waiting | None:
        with self._engine.connect() as connection:
            row = connection.execute(query).first()
        return None if row is None else Waiting._make(row)


def next_turn(connection: sa.Connection, *, is_single: bool) -> int:
    """For a new single job, or for the first member of a new study."""

    def turn(*conditions: Any, is_last: bool = False) -> int | None:
        order = jobs.c.turn.desc() if is_last else jobs.c.turn
        query = sa.select(jobs.c.turn).where(*conditions).order_by(order).limit(1)
        found: int | None = connection.scalar(query)
        return found

    # A job that was given back keeps its turn, which may be long past.
    served = turn(_QUEUED, jobs.c.attempts == 0)
    if served is None:
        return turn(jobs.c.status.in_(("queued", "running")), is_last=True) or 0
    last = turn(_QUEUED, _SINGLE, is_last=True) if is_single else None
    return served if last is None else max(served, last + 1)


def positions(connection: sa.Connection, rows: Sequence[sa.Row[Any]]) -> dict[str, int]:
    """From 1, by id, for those of these jobs that are queued."""
    found: dict[str, int] = {}
    ahead, counted = 0, (-1, -1)
    for *place, job_id in sorted((r.turn, r.number, r.id) for r in rows if r.status == "queued"):
        between = sa.tuple_(*_ORDER) >= counted, sa.tuple_(*_ORDER) < tuple(place)
        ahead += connection.scalar(sa.select(sa.func.count()).where(_QUEUED, *between)) or 0
        found[job_id], counted = ahead + 1, (place[0], place[1])
    return found
