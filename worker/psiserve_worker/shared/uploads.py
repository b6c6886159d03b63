"""The uploaded fields.

Format 2 is a folder `fields/{id}` with `field.npy`, in double precision and C order, and
`about.json`, which has the `format_version` and an `Upload`. It appears by one rename. Format 1
lacks the fields that have defaults.
"""

import json
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, Field

from psiserve_numerics.field.coordinates import Coordinates
from psiserve_numerics.spec.sources import About
from psiserve_worker.shared.folder import remove_tree, sync_paths
from psiserve_worker.shared.ledger.records import UnknownError

FORMAT_VERSION = 2
FIELD, ABOUT = "field.npy", "about.json"
ID = re.compile(r"[0-9a-f]{32}")
_ABANDONED_SECONDS = 86400


class Upload(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    id: str
    shape: tuple[int, ...]
    """Indexed [x, y, z]. Axes of size 1 are dropped."""
    dtype: str
    """As it is stored: float64 or complex128."""
    is_real: bool
    """Whether it can be a potential."""
    name: str | None
    created_at: datetime
    coordinates: tuple[Coordinates | None, ...] = Field((), exclude_if=lambda given: not given)
    """For each axis, if the file had any."""
    column: str | None = Field(None, exclude_if=lambda given: given is None)
    """The name of the column or array in the file, if it had one."""
    is_psi: bool = Field(True, exclude_if=bool)
    """Present, and false, if that name is of a density or a phase. It cannot start a job then."""

    @classmethod
    def in_folder(cls, folder: Path) -> Self:
        return cls.model_validate_json((folder / ABOUT).read_bytes())

    def about(self) -> About:
        not_psi = None if self.is_psi else self.column
        return About(self.shape, self.is_real, coordinates=self.coordinates, not_psi=not_psi)


class Uploads:
    def __init__(self, data_dir: Path) -> None:
        self._root = data_dir / "fields"
        self._drafts = self._root / "drafts"

    def folder(self, upload_id: str) -> Path:
        return self._root / upload_id

    def get(self, upload_id: str) -> Upload:
        with suppress(FileNotFoundError):
            if ID.fullmatch(upload_id):
                return Upload.in_folder(self.folder(upload_id))
        raise UnknownError(f"There is no upload {upload_id}; `GET /v1/fields` lists them.")

    def newest_first(self) -> list[Upload]:
        uploads = []
        for folder in self._root.glob("*"):
            with suppress(UnknownError):
                uploads.append(self.get(folder.name))
        return sorted(uploads, key=lambda upload: upload.created_at, reverse=True)

    @contextmanager
    def draft(self) -> Iterator[Path]:
        """A folder in which to make `FIELD`. It is removed unless it is kept."""
        folder = self._drafts / uuid.uuid4().hex
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def keep(self, draft: Path, upload: Upload) -> Upload:
        """Returns the earlier one, if a twin request came first."""
        about = {"format_version": FORMAT_VERSION, **upload.model_dump(mode="json")}
        (draft / ABOUT).write_text(json.dumps(about))
        sync_paths([draft / FIELD, draft / ABOUT, draft])
        try:
            draft.rename(self.folder(upload.id))
        except OSError:
            if not self.folder(upload.id).exists():
                raise
        sync_paths([self._root, self._root.parent])
        return self.get(upload.id)

    def delete(self, upload_id: str) -> None:
        doomed = self._drafts / self.get(upload_id).id
        self._drafts.mkdir(exist_ok=True)
        with suppress(FileNotFoundError):
            self.folder(upload_id).rename(doomed)
        remove_tree(doomed)

    def sweep(self) -> None:
        """Remove what a crash left half made or half deleted."""
        for folder in self._drafts.glob("*"):
            if is_abandoned(folder):
                shutil.rmtree(folder, ignore_errors=True)


def is_abandoned(folder: Path) -> bool:
    """Too old for any request to be still at work on it."""
    with suppress(FileNotFoundError):
        return folder.stat().st_mtime < time.time() - _ABANDONED_SECONDS
    return False
