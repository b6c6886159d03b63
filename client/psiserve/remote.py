"""What jobs and studies have in common: a state on the service, which runs to an end."""

import math
import time
from abc import ABC, abstractmethod
from typing import Any, Self

from psiserve.connection import Connection
from psiserve.progress import is_watched, progress_bar

ACTIVE = ("queued", "running")


class Remote(ABC):
    """`state` is the document as the API last gave it."""

    _collection: str

    def __init__(self, connection: Connection, state: dict[str, Any]) -> None:
        self._connection = connection
        self.id: str = state["id"]
        self.state = state
        self._path = f"/v1/{self._collection}/{self.id}"

    def __repr__(self) -> str:
        return f"<psiserve.{type(self).__name__} {self.id}: {self.status}>"

    @property
    def status(self) -> str:
        return str(self.state["status"])

    def refresh(self) -> Self:
        self.state = self._connection.json("GET", self._path)
        return self

    def wait(self, timeout: float | None = None, *, progress: bool | None = None) -> Self:
        """Wait for the end. Raises `TimeoutError` after `timeout` seconds.

        By default there is a `progress` bar in a terminal or a notebook.
        """
        progress = is_watched() and self.status in ACTIVE if progress is None else progress
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with progress_bar(visible=progress) as show:
            while self.status in ACTIVE:
                wait = min(0.25 if progress else 30, max(deadline - time.monotonic(), 0))
                self.state = self._connection.json(
                    "GET", self._path, deadline, params={"wait": wait}
                )
                show(self.status, self._progress())
                if self.status in ACTIVE and time.monotonic() >= deadline:
                    raise TimeoutError(f"{self.id} is still {self.status} after {timeout} s")
        return self

    def cancel(self) -> Self:
        """Stop, and wait until it has stopped. What was stored is kept."""
        self.state = self._connection.json("POST", f"{self._path}/cancel")
        return Remote.wait(self, progress=False)

    def delete(self) -> None:
        self._connection.json("DELETE", self._path)

    @abstractmethod
    def _progress(self) -> dict[str, Any]: ...
