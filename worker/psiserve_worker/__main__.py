"""Runs a Celery worker until it is told to stop."""

import os
import tempfile
import uuid
import warnings
from pathlib import Path

from psiserve_worker.ledger.database import connect


def work() -> None:
    from psiserve_worker.tasks import STOP_FLAG, app, settings

    connect(settings).dispose()
    flag = Path(tempfile.gettempdir(), f"psiserve-stop-{uuid.uuid4().hex}")
    os.environ[STOP_FLAG] = str(flag)
    app.set_default()
    # The warning is about pickled messages, and this worker accepts only JSON.
    warnings.filterwarnings("ignore", "You're running the worker with superuser privileges")
    try:
        app.worker_main(
            [
                *("--quiet", "worker", f"--concurrency={settings.slots}"),
                *("--without-mingle", "--without-gossip", "--without-heartbeat"),
            ]
        )
    finally:
        flag.unlink(missing_ok=True)


if __name__ == "__main__":
    work()
