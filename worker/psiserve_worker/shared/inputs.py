"""A job's own hold on the uploads and snapshots that it starts from.

Their files are linked into `inputs/{job or study}` before the job is accepted, so a source can be
deleted at any time after that. A link takes no room while its source is there.
"""

import errno
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from psiserve_numerics.errors import FieldProblem, SimulationError, SpecError
from psiserve_numerics.field.arrays import Array
from psiserve_numerics.report import Notice
from psiserve_numerics.spec import Spec
from psiserve_numerics.spec.sources import About, Source, misplaced, sources_of
from psiserve_worker.shared.disk import require_room
from psiserve_worker.shared.folder import remove_tree, sync_paths
from psiserve_worker.shared.ledger.upkeep import Upkeep
from psiserve_worker.shared.settings import Settings
from psiserve_worker.shared.store.reader import NoResultError, StoreReader
from psiserve_worker.shared.uploads import ABOUT, FIELD, Upload, Uploads, is_abandoned


class Inputs:
    """Of one job, or of all the members of a study."""

    def __init__(self, settings: Settings, owner_id: str) -> None:
        self._settings = settings
        self._folder = _root(settings) / owner_id

    def hold(self, specs: Iterable[Spec]) -> None:
        """Raises `SpecError` if a source has been deleted since it was checked."""
        made: set[Path] = set()
        for source in {source for spec in specs for source in sources_of(spec)}:
            try:
                origin, names = self._files(source)
                for name in names:
                    if (target := self._folder / source.id / name) not in made:
                        _link(origin / name, target)
                        made.add(target)
            except (FileNotFoundError, NoResultError):
                raise SpecError([FieldProblem(source.path, "this has just been deleted")]) from None
        data_dir = self._settings.data_dir
        sync_paths(made | {p for path in made for p in path.parents if p.is_relative_to(data_dir)})

    def load(self, spec: Spec) -> dict[str, Array]:
        return {source.id: self._load(source) for source in sources_of(spec)}

    def notices(self, spec: Spec) -> list[Notice]:
        def describe(source: Source) -> About:
            # A snapshot has no such file, and an earlier release held none for an upload.
            with suppress(FileNotFoundError):
                return Upload.in_folder(self._folder / source.id).about()
            return About((), is_real=False)

        return misplaced(spec, describe)

    def release(self) -> None:
        if self._folder.exists():
            remove_tree(self._folder)

    def _files(self, source: Source) -> tuple[Path, list[str]]:
        if source.snapshot is None:
            return Uploads(self._settings.data_dir).folder(source.id), [FIELD, ABOUT]
        folder = self._settings.job_folder(source.id)
        store = StoreReader(folder)
        return folder, store.snapshot_files(store.snapshot_index(source.snapshot))

    def _load(self, source: Source) -> Array:
        folder = self._folder / source.id
        try:
            if source.snapshot is None:
                return np.asarray(np.load(folder / FIELD))
            store = StoreReader(folder)
            return store.snapshot(store.snapshot_index(source.snapshot))
        except (FileNotFoundError, NoResultError, EOFError, ValueError):
            raise SimulationError(
                "invalid_initial",
                f"At the start, the file behind {source.path} was missing or damaged in the data "
                "folder. Submit the job again.",
            ) from None


def _root(settings: Settings) -> Path:
    return settings.data_dir / "inputs"


def _link(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        target.hardlink_to(source)
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ENOSPC):
            raise
        require_room(target.parent, source.stat().st_size)  # this file system has no links
        shutil.copyfile(source, target)


def release_unneeded(upkeep: Upkeep, settings: Settings) -> None:
    """Those of jobs that have ended, and of any that a crash kept out of the ledger."""
    folders = {folder.name: folder for folder in _root(settings).glob("*")}
    is_active = upkeep.activity(list(folders))
    for owner_id, folder in folders.items():
        if not is_active.get(owner_id, not is_abandoned(folder)):
            shutil.rmtree(folder, ignore_errors=True)
