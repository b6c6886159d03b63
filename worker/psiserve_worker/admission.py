"""Gives a slot its next job: in turn, and only when it fits in this host's memory."""

import fcntl
import itertools
import logging
import math
import socket
import time
from collections.abc import Callable
from typing import IO

import sqlalchemy as sa

from psiserve_worker.shared.ledger.leases import Leases
from psiserve_worker.shared.ledger.queue import Queue
from psiserve_worker.shared.ledger.records import Lease
from psiserve_worker.shared.settings import Settings

_PAUSE = 0.1

_log = logging.getLogger(__name__)


class Admission:
    """Each method gives None if there is nothing to claim."""

    def __init__(self, engine: sa.Engine, settings: Settings) -> None:
        self._queue, self._leases = Queue(engine, settings), Leases(engine, settings)
        self._settings = settings
        self._lock = settings.data_dir / f"admission-{socket.gethostname()}.lock"
        self._takes_newest = itertools.cycle((True, False))

    def claim_first(self, shutting_down: Callable[[], bool]) -> Lease | None:
        """A job that waits for memory keeps the host's lock, so that none can overtake it for ever.

        It stays queued meanwhile, and another host may take it.
        """
        waited_for = None
        with self._lock.open("a") as lock:
            while not shutting_down() and (job := self._queue.first()):
                room = self._room(lock) if job.memory_bytes else 0.0
                if job.memory_bytes <= (room or 0.0):
                    if lease := self._leases.claim(job.id):
                        return lease
                    continue
                if room is not None and waited_for != job.id:
                    _log.info("job %s: waits for memory", waited_for := job.id)
                time.sleep(_PAUSE)
        return None

    def claim_quick(self) -> Lease | None:
        """By turns the newest and the first, so that a row of long jobs cannot hold up a newcomer.

        It never waits for memory.
        """
        newest = next(self._takes_newest)
        with self._lock.open("a") as lock:
            while job := self._queue.quick(self._room(lock) or 0.0, newest=newest):
                if lease := self._leases.claim(job.id):
                    return lease
        return None

    def _room(self, lock: IO[str]) -> float | None:
        """The bytes that a job may count on, unless another slot is being given a job."""
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return None
        in_use = self._queue.memory_in_use()
        return max(self._settings.memory_limit - in_use, 0.0) if in_use else math.inf
