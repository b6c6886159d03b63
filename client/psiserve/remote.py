"""What jobs and studies have in common: a state on the service, which runs to an end."""

import io
import math
import time
from abc import ABC, abstractmethod
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Any, Self

from psiserve.connection import Connection
from psiserve.errors import ServiceError
from psiserve.progress import is_watched, progress_bar

if TYPE_CHECKING:
    import xarray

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

    def _dataset(self) -> "xarray.Dataset":
        import xarray  # slow to import

        connection = self._connection
        connection.json("GET", f"{self._path}/zarr/zarr.json")  # for a clear error
        dataset: xarray.Dataset = xarray.open_zarr(
            f"{connection.url}{self._path}/zarr",
            consolidated=True,
            zarr_format=3,
            storage_options={"headers": connection.headers, "proxy": connection.proxy},
        )
        return dataset

    def _picture(self, path: str) -> bytes | None:
        """For a notebook, which shows the rest if there is none, and after the client is closed."""
        with suppress(ServiceError), closing(self._connection.impatient()) as connection:
            connection.download(path, file := io.BytesIO(), format="png")
            return file.getvalue()
        return None

    @abstractmethod
    def _progress(self) -> dict[str, Any]: ...
