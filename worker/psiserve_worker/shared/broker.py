"""Celery over Redis. A message is only a job's id; the ledger decides whether it runs."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from celery import Celery

from psiserve_worker.shared.settings import Settings

QUEUE = "psiserve"
# Every slot serves this queue, and one more slot serves nothing else.
SMALL_QUEUE = "psiserve-small"
PRESENCE_SECONDS = 10
RUN_JOB = "psiserve.run_job"

_log = logging.getLogger(__name__)


def celery_app(settings: Settings) -> Celery:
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
        self._small_job_points = settings.small_job_points
        self._app = celery_app(settings)
        self._app.conf.broker_transport_options["max_retries"] = 0

    def is_small(self, points: float) -> bool:
        return points <= self._small_job_points

    def publish(self, points_by_id: Mapping[str, float]) -> None:
        try:
            for job_id, points in points_by_id.items():
                queue = SMALL_QUEUE if self.is_small(points) else QUEUE
                self._app.send_task(RUN_JOB, [job_id], queue=queue, retry=False)
        except Exception as error:
            _log.warning("job %s: not published yet (%s)", job_id, type(error).__name__)

    def waiting(self, *, is_small: bool = False) -> int | None:
        """How many messages are waiting, or None if the broker cannot be reached."""
        return self._ask(lambda redis: redis.llen(SMALL_QUEUE if is_small else QUEUE))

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
