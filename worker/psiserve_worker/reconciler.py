"""Sends again what a dead worker or an emptied broker has dropped."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from psiserve_worker.broker import Broker
from psiserve_worker.ledger.jobs import Jobs
from psiserve_worker.ledger.leases import Leases
from psiserve_worker.settings import Settings

_PERIOD = 1.0
_log = logging.getLogger(__name__)


def reconcile(jobs: Jobs, leases: Leases, broker: Broker) -> None:
    """Any number of processes may do this at once: a duplicate message is harmless."""
    for job_id in leases.expire():
        _log.warning("job %s: its worker fell silent, so it is queued again", job_id)
        broker.publish(jobs.queued(id=job_id))
    if queued := jobs.queued():
        waiting = broker.waiting()
        if waiting is not None and waiting < len(queued):
            broker.publish(queued)


@contextmanager
def reconciling(engine: sa.Engine, settings: Settings, broker: Broker) -> Iterator[None]:
    """Reconcile in the background, starting at once."""
    stop = threading.Event()

    def keep_reconciling() -> None:
        while not stop.is_set():
            try:
                reconcile(Jobs(engine), Leases(engine, settings), broker)
            except Exception:
                _log.exception("reconciling failed, and will be tried again")
            stop.wait(_PERIOD)

    thread = threading.Thread(target=keep_reconciling, name="reconciler", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(timeout=5)
