"""A job's folder, as one attempt writes to it."""

import os
import shutil
import socket
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from psiserve_worker.shared.ledger.records import LeaseLostError


class AttemptFolder:
    """Replaces files atomically, and only while no later attempt has begun.

    Each file is drafted in the attempt's own staging folder and renamed into place. A new attempt
    removes the staging folders before it, so a worker that wakes after losing its lease has
    nothing to rename and nowhere to write.
    """

    def __init__(self, path: Path, attempt: int) -> None:
        self.path = path
        self._staging = path / f"attempt-{attempt}"
        # Several housekeepers can share one staging folder.
        self._writer = f"{socket.gethostname()}-{os.getpid()}"
        self._unsynced: set[Path] = {path, path.parent}
        self._staging.mkdir(parents=True, exist_ok=True)
        for other in path.glob("attempt-*"):
            number = int(other.name.removeprefix("attempt-"))
            if number > attempt:
                self.close()
                raise LeaseLostError(path.name)
            if number < attempt:
                remove_tree(other)

    def make_folders(self, names: Iterable[str]) -> None:
        for name in names:
            (self.path / name).mkdir(exist_ok=True)

    def write(self, name: str, *pieces: bytes | memoryview, durable: bool = False) -> None:
        with self.drafting(name, durable=durable) as file:
            file.writelines(pieces)

    @contextmanager
    def drafting(self, name: str, *, durable: bool) -> Iterator[BinaryIO]:
        """A durable file is on disk before it replaces the old one."""
        draft, target = self._staging / f"{self._writer}-{name.replace('/', '-')}", self.path / name
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                if durable:
                    _sync(file.fileno())
                elif file.tell() > 2**20 and hasattr(os, "posix_fadvise"):
                    # This starts the write-out, so that `sync` finds little left to do.
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            draft.replace(target)
        except OSError:
            self._require_staging()
            draft.unlink(missing_ok=True)
            raise
        self._unsynced |= {target.parent} if durable else {target, target.parent}

    def remove(self, name: str) -> None:
        doomed = self._staging / f"{self._writer}-removed"
        try:
            (self.path / name).replace(doomed)
            doomed.unlink()
        except FileNotFoundError:
            self._require_staging()
        self._unsynced.add(self.path)

    def _require_staging(self) -> None:
        if not self._staging.exists():
            raise LeaseLostError(self.path.name) from None

    def sync(self) -> None:
        """Put on disk everything written so far."""
        sync_paths(self._unsynced)
        self._unsynced.clear()

    def close(self) -> None:
        remove_tree(self._staging)


def sync_paths(paths: Iterable[Path]) -> None:
    """Put files and folders on disk, each before the folder that holds it."""
    ordered = sorted(paths, reverse=True)
    for path in ordered:
        with suppress(FileNotFoundError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                # Emptying the drive's cache is slow, and once at the end serves them all.
                (_sync if path == ordered[-1] else os.fsync)(descriptor)
            finally:
                os.close(descriptor)


def _sync(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's own cache, which a power cut loses."""
    import fcntl  # not on Windows, whose clients import this module

    os.fsync(descriptor)
    if command := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):  # a network drive cannot
            fcntl.fcntl(descriptor, command)


def remove_tree(path: Path) -> None:
    """Renaming first takes the folder from a writer in one step."""
    doomed = path.with_name(f"removed-{path.name}")
    shutil.rmtree(doomed, ignore_errors=True)
    with suppress(FileNotFoundError):
        path.rename(doomed)
    shutil.rmtree(doomed, ignore_errors=True)
