"""Shares the blocks of a field between threads.

The threads sleep while they wait. OpenMP's spin instead, which makes them slower than a single
thread whenever two jobs compete for the cores.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from queue import SimpleQueue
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


class _Helpers:
    """Threads that run whatever is put in `errands`. A future would cost 50 µs more each time."""

    def __init__(self) -> None:
        self.errands: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._count = 0

    def hire(self, count: int) -> None:
        while self._count < count:
            self._count += 1
            threading.Thread(target=self._serve, name="psiserve", daemon=True).start()

    def _serve(self) -> None:
        while True:
            self.errands.get()()


_helpers = cache(_Helpers)
# A forked child inherits the queue but none of the threads.
os.register_at_fork(after_in_child=_helpers.cache_clear)


def share(
    work: Callable[[_Lane, int], _Result], lanes: Sequence[_Lane], count: int
) -> list[_Result]:
    """`[work(lane, n) for n in range(count)]`, with one thread for each lane.

    Results keep their order, so a sum over them does not depend on the number of threads.
    """
    if count == 1 or len(lanes) == 1:
        return [work(lanes[0], n) for n in range(count)]
    results: list[Any] = [None] * count
    failures: list[BaseException] = []
    waiting = iter(range(count))

    def drain(lane: _Lane, busy: threading.Lock) -> None:
        with busy:
            try:
                for n in waiting:
                    results[n] = work(lane, n)
            except BaseException as failure:
                failures.append(failure)
                deque(waiting, maxlen=0)

    locks = [threading.Lock() for _ in lanes]
    _helpers().hire(len(lanes) - 1)
    for lane, busy in zip(lanes[1:], locks[1:], strict=True):
        _helpers().errands.put(partial(drain, lane, busy))
    drain(lanes[0], locks[0])
    # A helper that has not begun by now will find nothing left.
    for busy in locks:
        with busy:
            pass
    if failures:
        raise failures[0]
    return results
