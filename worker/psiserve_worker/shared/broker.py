"""Celery over Redis. A message only wakes a slot; the ledger decides what it runs."""

import logging
import os
import re
from collections.abc import Callable
from typing import Any

from celery import Celery

from psiserve_worker.shared.settings import Settings

QUEUE = "psiserve"
# Each worker's quick slot listens here, and its other slots on the queue above.
QUICK_QUEUE = "psiserve-small"
PRESENCE_SECONDS = 10
RUN_JOBS = "psiserve.run_job"

_log = logging.getLogger(__name__)


def celery_app(settings: Settings) -> Celery:
    # These are meant for some other program, and Celery would prefer them to our settings.
    for name in [name for name in os.environ if re.match("CELERY_(?!LOG)", name)]:
        del os.environ[name]
    app = Celery("psiserve", set_as_current=False)
    app.conf.update(
        broker_url=settings.require_broker_url(),
        broker_transport_options={"socket_timeout": 5, "socket_connect_timeout": 2},
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        task_default_queue=QUEUE,
        task_ignore_result=True,
        accept_content=["json"],
        # Redis redelivers an unacknowledged task after an hour, even while it runs. So a task is
        # acknowledged as it starts, and leases recover the work of a worker that dies.
        task_acks_late=False,
        # It touches only tasks that are acknowledged late; left unset, it warns at each reconnect.
        worker_cancel_long_running_tasks_on_connection_loss=True,
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        # Threads do not survive a fork.
        worker_pool_start_method="spawn",
        # A fresh install compiles its kernels before a process reports for work.
        worker_proc_alive_timeout=300,
    )
    return app


class Broker:
    """Never raises if Redis is away: the reconciler makes up for a lost message."""

    def __init__(self, settings: Settings) -> None:
        self._app = celery_app(settings)
        self._app.conf.broker_transport_options["max_retries"] = 0

    def wake(self, queue: str, slots: int) -> None:
        """Make sure that there are messages for so many."""
        waiting = self.waiting(queue) if slots else None
        try:
            for _ in range(0 if waiting is None else slots - waiting):
                self._app.send_task(RUN_JOBS, queue=queue, retry=False)
        except Exception as error:
            _log.warning("the workers were not woken yet (%s)", type(error).__name__)

    def waiting(self, queue: str = QUEUE) -> int | None:
        """How many messages are waiting, or None if the broker cannot be reached."""
        return self._ask(lambda redis: redis.llen(queue))

    def announce_worker(self, host: str) -> None:
        """Say, for `PRESENCE_SECONDS`, that `host` is ready to compute."""
        keys = [f"{QUEUE}:ready:{name}" for name in ("", host)]
        self._ask(lambda redis: sum(redis.set(key, 1, ex=PRESENCE_SECONDS) for key in keys))

    def has_worker(self, host: str = "") -> bool:
        """Whether `host`, or by default any host, has announced itself."""
        return bool(self._ask(lambda redis: redis.exists(f"{QUEUE}:ready:{host}")))

    def _ask(self, question: Callable[[Any], int]) -> int | None:
        try:
            with self._app.pool.acquire(block=True) as connection:
                return question(connection.default_channel.client)
        except Exception:
            return None

    def close(self) -> None:
        self._app.close()
