"""Sends again what a dead worker or an emptied broker has dropped."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import sqlalchemy as sa
from sqlalchemy.exc import OperationalError

from psiserve_worker.shared.broker import Broker
from psiserve_worker.shared.housekeeping import keep_house
from psiserve_worker.shared.ledger.jobs import Jobs
from psiserve_worker.shared.ledger.leases import Leases
from psiserve_worker.shared.ledger.upkeep import Upkeep
from psiserve_worker.shared.settings import Settings

_PERIOD = 1.0
_log = logging.getLogger(__name__)


def reconcile(engine: sa.Engine, settings: Settings, broker: Broker) -> None:
    """Any number of processes may do this at once: a duplicate message is harmless."""
    jobs = Jobs(engine)
    for job_id, status in Leases(engine, settings).expire().items():
        _log.warning("job %s: its worker fell silent, so it is now %s", job_id, status)
        broker.publish(jobs.queued(id=job_id))
    # Each queue by itself, or spare messages in one could hide a loss in the other.
    for is_small, count in jobs.count_queued(settings.small_job_points).items():
        waiting = broker.waiting(is_small=is_small)
        if waiting is not None and waiting < count:
            queued = jobs.queued().items()
            broker.publish({id: n for id, n in queued if broker.is_small(n) == is_small})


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
