"""Keeps an attempt's lease alive, however long a step takes, and listens for reasons to stop."""

import logging
import threading
from collections.abc import Callable
from typing import Literal, Self

from sqlalchemy.exc import SQLAlchemyError

from psiserve_numerics.report import Notice, Progress
from psiserve_worker.ledger.leases import Leases
from psiserve_worker.ledger.records import Lease, LeaseLostError

_PERIOD = 0.25
_log = logging.getLogger(__name__)


class Heartbeat:
    """The computing thread sets `progress` and `warnings`, and reads `stop` between steps."""

    def __init__(self, leases: Leases, lease: Lease, shutting_down: Callable[[], bool]) -> None:
        self._leases = leases
        self._lease = lease
        self._shutting_down = shutting_down
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
        self.progress = Progress()
        self.warnings: list[Notice] = []
        self.stop: Literal["cancelled", "queued", "lost"] | None = None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._finished.set()
        self._thread.join()

    def _beat(self) -> None:
        while not self._finished.wait(_PERIOD):
            if self._shutting_down():
                self.stop = self.stop or "queued"
            try:
                if self._leases.renew(self._lease, self.progress, self.warnings):
                    self.stop = "cancelled"
            except LeaseLostError:
                self.stop = "lost"
                return
            except SQLAlchemyError as error:
                _log.warning("job %s: lease not renewed (%s)", self._lease.job_id, type(error))
