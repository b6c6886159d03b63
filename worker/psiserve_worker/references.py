"""The reference run that the members of a study share when they differ only in method."""

import hashlib
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.spec import Spec
from psiserve_worker.shared.ledger.leases import Leases
from psiserve_worker.shared.ledger.records import Lease


class StudyReference:
    """The first member to need the reference computes it, and the others wait for it.

    The files are a cache: if they are lost, damaged or cannot be written, a member computes its
    own. A claim lasts as long as the lease of the attempt that made it.
    """

    def __init__(self, folder: Path, spec: Spec, lease: Lease, leases: Leases) -> None:
        problem = spec.model_dump_json(exclude={"name", "tags", "method", "output", "checks"})
        name = f"reference-{hashlib.sha256(problem.encode()).hexdigest()[:32]}"
        self._result = folder / f"{name}.npz"
        self._claim = folder / f"{name}.claim"
        self._me = f"{lease.job_id}-{lease.attempt}"
        self._leases = leases

    def load(self) -> tuple[Complex, float] | None:
        try:
            with self._result.open("rb") as file, np.load(file) as stored:
                return stored["psi"], float(stored["tolerance"])
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def claim(self) -> bool:
        try:
            # A link appears together with its text, and only if the name is free.
            self._claim.symlink_to(self._me)
        except FileExistsError:
            with suppress(FileNotFoundError):
                job_id, attempt = self._claim.readlink().name.split("-")
                if self._leases.is_held(job_id, int(attempt)):
                    time.sleep(0.05)
                else:
                    self._claim.unlink()
            return False
        except OSError:
            pass
        return True

    def save(self, psi: Complex, tolerance: float) -> None:
        draft = self._result.with_name(f"{self._me}.npz")
        with suppress(OSError):
            try:
                np.savez(draft, psi=psi, tolerance=tolerance)
                draft.replace(self._result)
            finally:
                draft.unlink(missing_ok=True)
