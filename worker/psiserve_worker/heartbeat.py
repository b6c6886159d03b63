"""Keeps an attempt's lease alive, however long a step takes, and listens for reasons to stop."""

import logging
import math
import threading
import time
from collections.abc import Callable
from typing import Literal, Self

from sqlalchemy.exc import SQLAlchemyError

from psiserve_numerics.report import Notice, Summary
from psiserve_worker.shared.ledger.leases import Leases
from psiserve_worker.shared.ledger.records import Lease, LeaseLostError, Outcome, Status

_PERIOD = 0.25
_log = logging.getLogger(__name__)


class Heartbeat:
    """The computing thread sets the other attributes, and reads `stop` between steps."""

    def __init__(
        self,
        leases: Leases,
        lease: Lease,
        grace_seconds: float,
        shutting_down: Callable[[], bool],
        seconds: float,
    ) -> None:
        self._leases = leases
        self._lease = lease
        self._grace_seconds = grace_seconds
        self._shutting_down = shutting_down
        self._time_is_up_at = time.monotonic() + seconds
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
        self.progress, self.warnings = lease.progress, lease.warnings
        self.has_checkpointed = False
        self.stop: Literal["cancelled", "queued", "lost"] | None = None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._finished.set()
        self._thread.join()

    def outcome(
        self, status: Status, summary: Summary | None = None, error: Notice | None = None
    ) -> Outcome:
        is_long = time.monotonic() > self._time_is_up_at
        return Outcome(status, self.progress, self.warnings, summary, error, is_long)

    def _beat(self) -> None:
        deadline, was_well = math.inf, True
        while self.stop != "lost" and not self._finished.wait(_PERIOD):
            if time.monotonic() > self._time_is_up_at:
                self.stop = self.stop or "queued"
            if self._shutting_down():
                self.stop = self.stop or "queued"
                deadline = min(deadline, time.monotonic() + self._grace_seconds)
            try:
                if time.monotonic() > deadline:
                    # The step outlasts the grace period. The job goes back without a new
                    # checkpoint, rather than be counted as the cause of the kill that is coming.
                    self._leases.finish(self._lease, self.outcome("queued"))
                    self.stop = "lost"
                elif self._leases.renew(
                    self._lease, self.outcome("running"), self.has_checkpointed
                ):
                    self.stop = "cancelled"
                was_well = True
            except LeaseLostError:
                self.stop = "lost"
            except SQLAlchemyError as error:
                if was_well:
                    _log.warning("job %s: lease not renewed (%s)", self._lease.job_id, type(error))
                was_well = False
