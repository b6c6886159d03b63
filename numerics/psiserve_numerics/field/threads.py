"""Shares work between threads.

A helper that has nothing to do gives way to any other process, and nobody waits for a helper that
has not begun. OpenMP's threads spin and wait for each other instead, which makes them slower than a
single thread whenever two jobs compete for the cores.
"""

import ctypes
import os
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from queue import SimpleQueue

import numpy as np

from psiserve_numerics.field.arrays import aligned_zeros
from psiserve_numerics.field.kernels import driver
from psiserve_numerics.field.passes import Routine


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
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)


@cache
def _yield_address() -> int:
    """Of the C function by which a thread offers its core to others."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class Team:
    """Runs routines on `size` threads, of which the caller's is one."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._board = aligned_zeros((driver.RANGES + size * driver.LINE,), np.int64)
        self._board[[driver.THREADS, driver.YIELD]] = size, _yield_address()
        self._address = self._board.ctypes.data
        self._asleep = deque(range(1, size))

    def run(self, routine: Routine, repeats: int = 1) -> None:
        if self.size == 1:
            driver.lead.native(self._address, routine.address, routine.rows, repeats)
            return
        try:
            self._board[driver.BUSY] = 1
            self._wake()
            driver.lead.native(self._address, routine.address, routine.rows, repeats)
        finally:
            self._board[driver.BUSY] = 0

    def _wake(self) -> None:
        with suppress(IndexError):
            while self._asleep:
                _helpers().hire(self.size - 1)
                _helpers().errands.put(partial(self._assist, self._asleep.pop()))

    def _assist(self, thread: int) -> None:
        driver.assist.native(self._address, thread)
        self._asleep.append(thread)
        if self._board[driver.BUSY]:  # a routine began just as this thread left
            self._wake()


def side_by_side(first: Callable[[], None], second: Callable[[], None]) -> None:
    """A helper makes the second call, unless it has not begun by the time that the first ends."""
    waiting, busy, failures = deque([second]), threading.Lock(), list[BaseException]()

    def take_over() -> None:
        with busy:
            try:
                while waiting:
                    waiting.pop()()
            except BaseException as failure:
                failures.append(failure)

    _helpers().hire(1)
    _helpers().errands.put(take_over)
    try:
        first()
    finally:
        take_over()
    if failures:
        raise failures[0]
