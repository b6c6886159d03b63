"""Shares the blocks of a field between threads.

The threads sleep while they wait. OpenMP's spin instead, which makes them slower than a single
thread whenever two jobs compete for the cores.
"""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

_Lane = TypeVar("_Lane")
_Result = TypeVar("_Result")


def available_cores() -> int:
    """The cores this process may use, within its affinity mask and its container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            text = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in files)
            quota, period = map(int, text.split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


@cache
def _pool() -> ThreadPoolExecutor:
    # Threads start on demand, so the ceiling costs nothing.
    return ThreadPoolExecutor(256, "psiserve")


# A forked child inherits the pool but none of its threads.
os.register_at_fork(after_in_child=_pool.cache_clear)


def share(
    work: Callable[[_Lane, int], _Result], lanes: Sequence[_Lane], count: int
) -> list[_Result]:
    """`[work(lane, n) for n in range(count)]`, with one thread for each lane.

    Results keep their order, so a sum over them does not depend on the number of threads.
    """
    if count == 1:
        return [work(lanes[0], 0)]
    results: list[Any] = [None] * count
    waiting = iter(range(count))

    def drain(lane: _Lane) -> None:
        for n in waiting:
            results[n] = work(lane, n)

    others = [_pool().submit(drain, lane) for lane in lanes[1:count]]
    try:
        drain(lanes[0])
    finally:
        for other in others:
            if not other.cancel():
                other.result()
    return results
