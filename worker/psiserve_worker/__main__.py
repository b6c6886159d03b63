"""Runs a Celery worker until it is told to stop."""

import logging
import os
import socket
import sys
import tempfile
import threading
import uuid
import warnings
from pathlib import Path

from psiserve_worker.shared.broker import QUEUE, QUICK_QUEUE, Broker
from psiserve_worker.shared.process import Process, supervised
from psiserve_worker.shared.settings import Settings, SetupError


def work() -> None:
    from psiserve_worker.tasks import STOP_FLAG, settings

    settings.make_data_dir()
    flag = Path(tempfile.gettempdir(), f"psiserve-stop-{uuid.uuid4().hex}")
    os.environ[STOP_FLAG] = str(flag)
    stopping = threading.Event()
    keeper = threading.Thread(target=_keep_quick_slot, args=(settings, stopping, flag))
    keeper.start()
    threading.Thread(target=_reconcile, args=(settings, stopping), daemon=True).start()
    try:
        _run_celery(f"--concurrency={settings.slots}", f"--queues={QUEUE}")
    finally:
        stopping.set()
        keeper.join()
        trouble = flag.read_text() if flag.exists() else ""
        flag.unlink(missing_ok=True)
        if trouble:
            raise SetupError(trouble)


def _reconcile(settings: Settings, stopping: threading.Event) -> None:
    """As the API does, so that lost work resumes without it. The pause spares the slots' start."""
    pause = 3
    while not stopping.wait(pause):
        from psiserve_worker.shared.ledger.database import LedgerAwayError, connect
        from psiserve_worker.shared.reconciler import reconciling

        try:
            with reconciling(connect(settings), settings, Broker(settings)):
                stopping.wait()
        except LedgerAwayError as error:
            logging.getLogger("psiserve_worker").error("%s", error)
            pause = 15
        except SetupError as error:
            from psiserve_worker.tasks import give_up

            give_up(str(error), os.getpid())
            return


def _keep_quick_slot(settings: Settings, stopping: threading.Event, flag: Path) -> None:
    """Celery cannot reserve a slot for one queue, so this one is a process of its own.

    It starts once the other slots are ready, so as not to slow their start.
    """
    from psiserve_worker.tasks import QUICK_SLOT

    broker, slot = Broker(settings), None
    while settings.small_job_points and not stopping.wait(0.25) and not flag.exists():
        if (slot is None or not slot.is_alive) and broker.has_worker(socket.gethostname()):
            if slot is not None:
                slot.stop(0)
            command = [sys.executable, "-P", "-m", "psiserve_worker", QUICK_SLOT]
            slot = Process("quick slot", command, {})
    if slot is not None:
        slot.ask_to_stop()
        slot.stop(settings.grace_seconds + 2)
    broker.close()


def _run_celery(*options: str) -> None:
    from psiserve_worker.tasks import app

    app.set_default()
    # The warning is about pickled messages, and this worker accepts only JSON.
    warnings.filterwarnings("ignore", "You're running the worker with superuser privileges")
    alone = ("--without-mingle", "--without-gossip", "--without-heartbeat")
    app.worker_main(["--quiet", "worker", *options, *alone])


if __name__ == "__main__":
    from psiserve_worker.tasks import QUICK_SLOT

    if QUICK_SLOT in sys.argv:
        _run_celery("--pool=solo", f"--queues={QUICK_QUEUE}")
    else:
        with supervised():
            work()
