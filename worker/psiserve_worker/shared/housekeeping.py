"""Brings the folders of ended jobs into line with the ledger, whoever died halfway."""

import json
import logging
import time
from contextlib import closing, suppress
from pathlib import Path

from psiserve_worker.shared.checkpoints import PATTERN, Checkpoints
from psiserve_worker.shared.disk import make_ballast
from psiserve_worker.shared.folder import AttemptFolder, remove_tree
from psiserve_worker.shared.inputs import release_unneeded
from psiserve_worker.shared.ledger.records import LeaseLostError
from psiserve_worker.shared.ledger.upkeep import Upkeep
from psiserve_worker.shared.settings import Settings
from psiserve_worker.shared.store.layout import METADATA, STORE
from psiserve_worker.shared.uploads import Uploads

_log = logging.getLogger(__name__)


def keep_house(upkeep: Upkeep, settings: Settings) -> None:
    """Any number of processes may do this at once."""
    make_ballast(settings.data_dir)
    if settings.expire_days is not None:
        for job_id in upkeep.expire(before=time.time() - 86400 * settings.expire_days):
            _log.info("job %s: expired", job_id)
    done = []
    for job in upkeep.untidy():
        # What fails is tried again next time.
        with suppress(OSError, LeaseLostError):
            if job.status != "deleted":
                _tidy(settings.job_folder(job.id), job.status, job.attempts)
            else:
                remove_tree(settings.job_folder(job.id))
                if job.study_is_deleted:
                    remove_tree(settings.study_folder(job.study_id))
            done.append((job.id, job.status))
    upkeep.mark_tidy(done)
    release_unneeded(upkeep, settings)
    Uploads(settings.data_dir).sweep()


def _tidy(path: Path, status: str, attempts: int) -> None:
    """A job that lost its worker, or was cancelled between attempts, had nobody to do this."""
    root, name = None, f"{STORE}/{METADATA}"
    with suppress(FileNotFoundError, ValueError):
        root = json.loads((path / name).read_bytes())
    is_stale = root is not None and root["attributes"]["status"] != status
    if not (is_stale or any(path.glob(PATTERN)) or any(path.glob("attempt-*"))):
        return
    with closing(AttemptFolder(path, attempts + 1)) as folder:
        Checkpoints(folder).clear()
        if root and is_stale:
            root["attributes"] |= {"status": status, "summary": None}
            folder.write(name, json.dumps(root).encode(), durable=True)
