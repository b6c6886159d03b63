"""Keeps the ledger writable when the disk fills up.

Jobs stop short of the last few MB. Against other programs there is a ballast file, which is
dropped when a write finds the disk full.
"""

import errno
import shutil
from contextlib import suppress
from pathlib import Path

_RESERVE = 32_000_000
_BALLAST = "ballast"


def _room_and_reserve(folder: Path) -> tuple[int, int]:
    usage = shutil.disk_usage(folder)
    reserve = min(_RESERVE, usage.total // 10)
    return usage.free - reserve, reserve


def room(folder: Path) -> int:
    """The bytes that jobs may still write."""
    return max(_room_and_reserve(folder)[0], 0)


def require_room(folder: Path, size: int) -> None:
    if size > room(folder):
        raise OSError(errno.ENOSPC, "No space left on device")


def is_full_disk(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def drop_ballast(data_dir: Path) -> None:
    with suppress(OSError):
        (data_dir / _BALLAST).unlink()


def make_ballast(data_dir: Path) -> None:
    """If it is missing, and there is room."""
    spare, reserve = _room_and_reserve(data_dir)
    if spare > reserve:
        with suppress(OSError), (data_dir / _BALLAST).open("xb") as file:
            file.write(bytes(reserve // 2))
