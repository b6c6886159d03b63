"""The Celery app of a worker. Its processes are spawned, and read their settings anew.

Only the computing processes need the ledger and numba, so those are imported late.
"""

import fcntl
import importlib
import logging
import math
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from celery import signals

from psiserve_worker.shared.broker import PRESENCE_SECONDS, RUN_JOBS, Broker, celery_app
from psiserve_worker.shared.logs import configure_logging
from psiserve_worker.shared.settings import Settings, SetupError

if TYPE_CHECKING:
    import sqlalchemy as sa

    from psiserve_worker.admission import Admission

# Names a file whose existence tells the computing processes that their worker is shutting down.
# Any text in it is the reason why the worker cannot go on.
STOP_FLAG = "_PSISERVE_STOP_FLAG"
# The argument that makes a process the quick slot.
QUICK_SLOT = "--quick-slot"

_log = logging.getLogger(__name__)
settings = Settings()
app = celery_app(settings)
app.conf.include = [__name__]


@cache
def _engine() -> "sa.Engine":
    from psiserve_worker.shared.ledger.database import connect

    return connect(settings)


@cache
def _admission() -> "Admission":
    from psiserve_worker.admission import Admission

    return Admission(_engine(), settings)


def _run_jobs(*_: object) -> None:
    """Until the queue is empty. A message from an earlier release names a job, which is ignored.

    A SIGTERM for this very process, as systemd sends to a whole service, waits for the job.
    """
    from sqlalchemy.exc import SQLAlchemyError

    flag, terminated = Path(os.environ[STOP_FLAG]), []
    usual = signal.signal(signal.SIGTERM, lambda *_: terminated.append(True))
    try:
        _empty_queue(lambda: bool(terminated) or flag.exists())
    except (SQLAlchemyError, SetupError) as error:
        _log.warning("the queue is left for later (%s)", getattr(error, "orig", error))
        time.sleep(1)
    finally:
        signal.signal(signal.SIGTERM, usual)
    if terminated:  # a moment later, so that Celery sees the task end first
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGTERM)).start()


def _empty_queue(shutting_down: Callable[[], bool]) -> None:
    if shutting_down():
        return
    from psiserve_worker.attempt import run_job

    admission, is_quick = _admission(), QUICK_SLOT in sys.argv
    seconds = settings.small_job_seconds if is_quick else math.inf
    while not shutting_down():
        lease = admission.claim_quick() if is_quick else admission.claim_first(shutting_down)
        if lease is None:
            return
        run_job(lease, _engine(), settings, shutting_down, seconds)


def give_up(reason: str, main_process: int) -> None:
    flag = Path(os.environ[STOP_FLAG])
    is_stopping = flag.exists()
    flag.write_text(reason)
    if not is_stopping:
        os.kill(main_process, signal.SIGTERM)


def _start_slot(**_: object) -> None:
    """A slot that cannot compute stops its worker, or jobs would stay queued with no reason."""
    try:
        _warm_up()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".partition("\n")[0]
        remedy = "Install psiserve again, with the versions in its constraints.txt."
        give_up(f"The solver cannot be loaded ({cause}). {remedy}", os.getppid())
    else:
        threading.Thread(target=_keep_announcing, name="presence", daemon=True).start()


def _warm_up() -> None:
    """Load or compile the kernels before the first job, not during it.

    The slots take turns: the first is ready sooner, and the others find the kernels compiled.
    """
    with (settings.data_dir / f"warm-up-{socket.gethostname()}.lock").open("w") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        from psiserve_numerics import simulate
        from psiserve_numerics.field.kernels.compiler import load_all
        from psiserve_numerics.field.machine import CACHE_DIR, cache_folder

        if cache_folder() is None:
            os.environ[CACHE_DIR] = str(settings.data_dir / "cache" / socket.gethostname())
        grid, equation = {"points": 8, "length": 8}, {"potential": 0}
        spec = {"grid": grid, "equation": equation, "initial": {"psi": 1}, "time": {"end": 1}}
        for method in ({"name": "ss2", "step": 1}, {"name": "ifc", "step": 1}):
            simulate({**spec, "method": method, "output": {"snapshots": 2}})
        load_all()
        importlib.import_module("psiserve_worker.attempt")
        with suppress(SetupError):  # the worker's main process reports it
            _admission()


def _keep_announcing() -> None:
    broker = Broker(settings)
    while True:
        broker.announce_worker(socket.gethostname())
        time.sleep(PRESENCE_SECONDS / 5)


def _tell_jobs_to_stop(**_: object) -> None:
    Path(os.environ[STOP_FLAG]).touch()


def _configure_logging(**_: object) -> None:
    configure_logging()


app.task(name=RUN_JOBS)(_run_jobs)
signals.setup_logging.connect(_configure_logging)
signals.worker_process_init.connect(_start_slot)
signals.worker_shutting_down.connect(_tell_jobs_to_stop)
