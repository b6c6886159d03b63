"""Starts a job only when it fits in memory beside those that already run on this host."""

import fcntl
import logging
import socket
import time
from collections.abc import Callable
from typing import IO

from psiserve_worker.shared.ledger.leases import Leases
from psiserve_worker.shared.ledger.records import Lease
from psiserve_worker.shared.settings import Settings

_PAUSE = 0.1

_log = logging.getLogger(__name__)


def claim_when_it_fits(
    job_id: str, leases: Leases, settings: Settings, shutting_down: Callable[[], bool]
) -> Lease | None:
    """None if the job is not queued, or no longer.

    A waiting job keeps the host's turn, so that smaller ones cannot overtake it for ever. It stays
    queued meanwhile, and another host may take it.
    """
    has_waited = False
    with (settings.data_dir / f"admission-{socket.gethostname()}.lock").open("a") as turn:
        while not shutting_down() and (wanted := leases.memory_wanted(job_id)) is not None:
            if not wanted:
                return leases.claim(job_id)
            if _take(turn):
                in_use = leases.memory_in_use()
                if not in_use or in_use + wanted <= settings.memory_limit:
                    return leases.claim(job_id)
                if not has_waited:
                    _log.info("job %s: waits for memory", job_id)
                has_waited = True
            time.sleep(_PAUSE)
    return None


def _take(turn: IO[str]) -> bool:
    try:
        fcntl.flock(turn, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
