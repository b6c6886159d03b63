"""Starts the parts of the service, restarts those that die, and leaves none behind."""

import logging
import sys
import time
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from psiserve_service.listener import listen, url_of
from psiserve_service.stack.embedded_broker import broker_command, socket_folder
from psiserve_worker.shared.process import Process
from psiserve_worker.shared.settings import Settings, SetupError

_log = logging.getLogger(__name__)


class Stack:
    """While entered, the service answers at `url`. A `broker_url` replaces the embedded broker."""

    def __init__(
        self, settings: Settings, host: str = "127.0.0.1", port: int = 0, *, quiet: bool = False
    ) -> None:
        self._settings = settings
        self._address = host, port
        self._logging = {"PSISERVE_LOG_LEVEL": "WARNING"} if quiet else {}
        self._parts: list[Process] = []

    def __enter__(self) -> Self:
        self._settings.make_data_dir()
        with ExitStack() as cleanup:
            listener = cleanup.enter_context(listen(*self._address))
            self.url = url_of(listener)
            environment = self._settings.as_environment() | self._logging
            if self._settings.broker_url is None:
                socket = Path(cleanup.enter_context(socket_folder()), "broker")
                self._start(cleanup, Process("broker", broker_command(socket), {}))
                environment["PSISERVE_BROKER_URL"] = f"redis+socket://{socket}"
            # -P keeps the user's own files from shadowing a module.
            python, number = [sys.executable, "-P", "-m"], listener.fileno()
            api = [*python, "psiserve_service", str(number)]
            self._start(cleanup, Process("worker", [*python, "psiserve_worker"], environment))
            self._start(cleanup, Process("API", api, environment, [number]))
            self._wait_for("/healthz")
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def restart_dead_parts(self) -> None:
        for part in self._parts:
            if part.is_ill_set_up:
                raise _failure(part)
            if not part.is_alive:
                _log.warning("the %s died, and is started again", part.name)
                part.stop(0)
                part.start()

    def _start(self, cleanup: ExitStack, part: Process) -> None:
        self._parts.append(part)
        cleanup.callback(part.stop, self._settings.grace_seconds + 5)
        cleanup.callback(part.ask_to_stop)

    def wait_for_worker(self) -> None:
        self._wait_for("/readyz")

    def _wait_for(self, path: str) -> None:
        """Until it answers, and does not ask to be tried again."""
        while (dead := next((part for part in self._parts if not part.is_alive), None)) is None:
            http = HTTPConnection(urlsplit(self.url).netloc, timeout=0.5)
            with closing(http), suppress(OSError):
                http.request("GET", path)
                if not http.getresponse().getheader("Retry-After"):
                    return
            time.sleep(0.02)
        raise _failure(dead)


def _failure(part: Process) -> SetupError:
    return SetupError(f"The {part.name} cannot start. {part.last_words() or 'See above for why.'}")
