"""The Celery app of a worker. Its processes are spawned, and read their settings anew.

Only the computing processes need the ledger and numba, so those are imported late.
"""

import fcntl
import os
import socket
import threading
import time
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from celery import signals

from psiserve_worker.broker import PRESENCE_SECONDS, RUN_JOB, Broker, celery_app
from psiserve_worker.logs import configure_logging
from psiserve_worker.settings import Settings

if TYPE_CHECKING:
    import sqlalchemy as sa

# Names a file whose existence tells the computing processes that their worker is shutting down.
STOP_FLAG = "_PSISERVE_STOP_FLAG"

settings = Settings()
app = celery_app(settings)
app.conf.include = [__name__]


@cache
def _engine() -> "sa.Engine":
    from psiserve_worker.ledger.database import connect

    return connect(settings)


def _run_job(job_id: str) -> None:
    from psiserve_worker.attempt import run_job

    run_job(job_id, _engine(), settings, Path(os.environ[STOP_FLAG]).exists)


def _warm_up(**_: object) -> None:
    """Load or compile the kernels before the first job, not during it.

    The slots take turns: the first is ready sooner, and the others find the kernels compiled.
    """
    with (settings.data_dir / f"warm-up-{socket.gethostname()}.lock").open("w") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        from psiserve_numerics import simulate

        grid, equation = {"points": 8, "length": 8}, {"potential": 0}
        spec = {"grid": grid, "equation": equation, "initial": {"psi": 1}, "time": {"end": 1}}
        for method in ({"name": "ss2", "step": 1}, {"name": "ifc", "step": 1}):
            simulate({**spec, "method": method, "output": {"snapshots": 2}})
        _run_job("no such job")  # opens the ledger
    threading.Thread(target=_keep_announcing, name="presence", daemon=True).start()


def _keep_announcing() -> None:
    broker = Broker(settings)
    while True:
        broker.announce_worker(socket.gethostname())
        time.sleep(PRESENCE_SECONDS / 5)


def _tell_jobs_to_stop(**_: object) -> None:
    Path(os.environ[STOP_FLAG]).touch()


def _configure_logging(**_: object) -> None:
    configure_logging()


app.task(name=RUN_JOB)(_run_job)
signals.setup_logging.connect(_configure_logging)
signals.worker_process_init.connect(_warm_up)
signals.worker_shutting_down.connect(_tell_jobs_to_stop)
