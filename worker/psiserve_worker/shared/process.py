"""One supervised process, with whatever it starts."""

import ctypes
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from psiserve_worker.shared.settings import SetupError

_ILL_SET_UP = 3
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def _end_with_parent() -> None:
    if _prctl:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


class Process:
    """It has a session of its own, so that Ctrl-C reaches only the supervisor, which then stops
    the parts in order. Its standard output is kept, in case it says why it cannot start."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        environment: Mapping[str, str],
        inherits: Sequence[int] = (),
    ) -> None:
        self.name = name
        self._command = command
        self._environment = {**os.environ, **environment}
        self._inherits = inherits
        self.start()

    def start(self) -> None:
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            pass_fds=self._inherits,
            start_new_session=True,
            preexec_fn=_end_with_parent,
        )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    @property
    def is_ill_set_up(self) -> bool:
        """Whether it ended for a reason that another start would not mend."""
        return self._process.poll() == _ILL_SET_UP

    def last_words(self) -> str:
        """As one line."""
        self._output.seek(0)
        return " ".join(self._output.read().decode(errors="replace").strip().splitlines()[-2:])

    def ask_to_stop(self) -> None:
        self._process.terminate()

    def stop(self, grace_seconds: float) -> None:
        """Give it time to end, then kill all that is left of its group."""
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(grace_seconds)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._output.close()


@contextmanager
def supervised() -> Iterator[None]:
    """For the program of a `Process`: hands a `SetupError` to the supervisor."""
    try:
        yield
    except SetupError as error:
        print(error)
        sys.exit(_ILL_SET_UP)
