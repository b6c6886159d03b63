"""Does slow work for a request in another process, which is kept warm for the next.

In a thread, drawing or parsing would hold the interpreter's lock against every other request, and
a reader that crashes on a damaged file would take the API with it.
"""

import os
import signal
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import anyio
import anyio.to_process

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class GaveUpError(RuntimeError):
    """The work ran out of time, or its process died."""


class ProcessPool:
    """For one kind of work, so that a slow kind cannot hold up a quick one."""

    def __init__(self, at_once: int, seconds: float) -> None:
        self._turns = anyio.Semaphore(at_once)
        self._seconds = seconds

    async def run(
        self,
        work: Callable[_Arguments, _Result],
        *arguments: _Arguments.args,
        **options: _Arguments.kwargs,
    ) -> _Result:
        os.environ["PYTHONSAFEPATH"] = "1"  # or the user's own files could shadow a module
        async with self._turns:
            try:
                with anyio.fail_after(self._seconds):
                    return await anyio.to_process.run_sync(
                        _quietly,
                        work,
                        arguments,
                        options,
                        cancellable=True,
                        limiter=anyio.CapacityLimiter(1),
                    )
            except TimeoutError:
                raise GaveUpError(f"it took more than {self._seconds:g} s") from None
            except (anyio.BrokenWorkerProcess, MemoryError):
                raise GaveUpError("its process crashed or ran out of memory") from None


def _quietly(work: Callable[..., _Result], arguments: Any, options: Any) -> _Result:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it ends when the API does
    with warnings.catch_warnings(action="ignore"):
        return work(*arguments, **options)
