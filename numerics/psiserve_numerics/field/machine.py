"""What this process may use of its machine: cores, memory, and a folder for its caches.

A container, Slurm or systemd limits the first two through a control group, or any group above it.
"""

import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import platformdirs

CACHE_DIR = "PSISERVE_CACHE_DIR"
_MEMBERSHIPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for quota, period in _limits("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        cores = min(cores, math.ceil(quota / period))
    return cores


def available_memory() -> int:
    """In bytes. This needs Unix."""
    limits = _limits("memory", ["memory.max"], ["memory.limit_in_bytes"])
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *(n for (n,) in limits)])


def _limits(
    controller: str, in_version_2: list[str], in_version_1: list[str]
) -> Iterator[list[int]]:
    """The numbers in these files, for each group that sets a limit."""
    lines = []
    with suppress(OSError):
        lines = _MEMBERSHIPS.read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and controller not in controllers.split(","):
            continue
        root = _GROUPS / controller if controllers else _GROUPS
        files = in_version_1 if controllers else in_version_2
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            # No limit is written as "max" or -1.
            with suppress(OSError, ValueError):
                text = " ".join((root / folder / name).read_text() for name in files)
                if min(numbers := list(map(int, text.split()))) > 0:
                    yield numbers


def cache_folder() -> Path | None:
    """For FFTW's plans, and for compiled kernels if numba has no place for them.

    None if it cannot be written, as for an account without a home.
    """
    try:
        given = os.environ.get(CACHE_DIR)
        folder = Path(given) if given else platformdirs.user_cache_path("psiserve").expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder
