"""Wakes slots for queued jobs, and takes back the jobs of workers that died."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import sqlalchemy as sa
from sqlalchemy.exc import OperationalError

from psiserve_worker.shared.broker import QUEUE, QUICK_QUEUE, Broker
from psiserve_worker.shared.housekeeping import keep_house
from psiserve_worker.shared.ledger.leases import Leases
from psiserve_worker.shared.ledger.queue import Queue
from psiserve_worker.shared.ledger.upkeep import Upkeep
from psiserve_worker.shared.settings import Settings

_PERIOD = 1.0
# At a time. A slot that was woken goes on until the queue is empty.
_MOST_WOKEN = 32
_log = logging.getLogger(__name__)


def wake_slots(queue: Queue, broker: Broker) -> None:
    """Any number of processes may do this at once: a spare message is harmless."""
    if count := queue.count(_MOST_WOKEN):
        broker.wake(QUEUE, count)
        # An idle slot takes its message at once, so one that waits means that all are busy.
        if broker.waiting(QUEUE):
            broker.wake(QUICK_QUEUE, queue.count(_MOST_WOKEN, is_quick=True))


def reconcile(engine: sa.Engine, settings: Settings, broker: Broker) -> None:
    for job_id, status in Leases(engine, settings).expire().items():
        _log.warning("job %s: its worker fell silent, so it is now %s", job_id, status)
    wake_slots(Queue(engine, settings), broker)


@contextmanager
def reconciling(engine: sa.Engine, settings: Settings, broker: Broker) -> Iterator[None]:
    """Reconcile in the background, starting at once, and keep house, which can take long."""
    stop = threading.Event()

    def repeat(name: str, work: Callable[[], None]) -> None:
        was_well = True
        while not stop.is_set():
            try:
                work()
                was_well = True
            except Exception as error:
                if was_well and isinstance(error, OperationalError):
                    _log.warning("%s waits for the ledger: %s", name, error.orig)
                elif was_well:
                    _log.exception("%s failed, and will be tried again", name)
                was_well = False
            stop.wait(_PERIOD)

    chores = {
        "reconciling": lambda: reconcile(engine, settings, broker),
        "housekeeping": lambda: keep_house(Upkeep(engine), settings),
    }
    threads = [threading.Thread(target=repeat, args=chore, daemon=True) for chore in chores.items()]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join(timeout=2)
