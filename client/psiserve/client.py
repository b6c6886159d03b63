"""Submits jobs and fetches their results."""

import json
import math
import os
import tempfile
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

from psiserve.connection import Connection
from psiserve.errors import JobError
from psiserve.progress import progress_bar

if TYPE_CHECKING:
    import xarray

    from psiserve_numerics import Spec

_ACTIVE = ("queued", "running")


class Client:
    """A psiserve service at `url`: by default `PSISERVE_URL`, or else this machine's port 8000."""

    def __init__(self, url: str | None = None) -> None:
        self._connection = Connection(
            url or os.environ.get("PSISERVE_URL") or "http://127.0.0.1:8000"
        )

    def submit(self, spec: "Mapping[str, Any] | Spec | str | os.PathLike[str]") -> "Job":
        """Queue a spec: a dict, a `Spec`, or the path of a file."""
        state = self._connection.json("POST", "/v1/jobs", content=_encode(spec))
        return Job(self._connection, state)

    def job(self, job_id: str) -> "Job":
        """Attach to a job that was submitted before."""
        state = self._connection.json("GET", f"/v1/jobs/{quote(job_id, safe='')}")
        return Job(self._connection, state)

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Job:
    """A job on the service. `state` is the job as the API last gave it."""

    def __init__(self, connection: Connection, state: dict[str, Any]) -> None:
        self._connection = connection
        self._path: str = state["links"]["self"]
        self.id: str = state["id"]
        self.state = state

    def __repr__(self) -> str:
        return f"<psiserve job {self.id}: {self.status}>"

    @property
    def status(self) -> str:
        return str(self.state["status"])

    @property
    def zarr_url(self) -> str:
        return f"{self._connection.url}{self._path}/zarr"

    def refresh(self) -> Self:
        self.state = self._connection.json("GET", self._path)
        return self

    def wait(self, timeout: float | None = None, *, progress: bool = False) -> Self:
        """Wait until the job has succeeded, with a progress bar if asked.

        Raises `JobError` if it fails or is cancelled, and `TimeoutError` after `timeout` seconds.
        """
        self._wait_for_end(timeout, progress)
        if self.status == "cancelled":
            raise JobError(self.id, "cancelled", "The job was cancelled.")
        if self.status == "failed":
            raise JobError(self.id, self.state["error"]["code"], self.state["error"]["message"])
        return self

    def cancel(self) -> Self:
        """Stop the job and wait until it has stopped. What it stored is kept."""
        self.state = self._connection.json("POST", f"{self._path}/cancel")
        self._wait_for_end(None, progress=False)
        return self

    def delete(self) -> None:
        self._connection.json("DELETE", self._path)

    def dataset(self) -> "xarray.Dataset":
        """What is stored so far. Fields are fetched only when they are used."""
        import xarray  # slow to import

        self._connection.json("GET", f"{self._path}/zarr/zarr.json")  # for a clear error
        dataset: xarray.Dataset = xarray.open_zarr(self.zarr_url, consolidated=True, zarr_format=3)
        return dataset

    def download(self, folder: str | os.PathLike[str]) -> Path:
        """Copy the store into a new or empty `folder`, which `xarray.open_zarr` then reads."""
        target = Path(folder)
        require_vacant(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=target.parent) as file:
            with self._connection.stream("GET", f"{self._path}/download") as response:
                file.writelines(response.iter_bytes())
            with zipfile.ZipFile(file) as archive:
                # The root metadata comes last, so that a copy cut short does not open.
                archive.extractall(target, reversed(archive.namelist()))
        return target

    def _wait_for_end(self, timeout: float | None, progress: bool) -> None:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with progress_bar(visible=progress) as show:
            while self.status in _ACTIVE:
                wait = min(0.25 if progress else 30, max(deadline - time.monotonic(), 0))
                self.state = self._connection.json("GET", self._path, params={"wait": wait})
                show(self.status, self.state["progress"])
                if self.status in _ACTIVE and time.monotonic() >= deadline:
                    raise TimeoutError(f"job {self.id} is still {self.status} after {timeout} s")


def require_vacant(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FileExistsError(f"{folder} already exists; name a new or empty folder")


def _encode(spec: "Mapping[str, Any] | Spec | str | os.PathLike[str]") -> bytes:
    if isinstance(spec, str | os.PathLike):
        return Path(spec).read_bytes()
    return json.dumps(spec, default=_plain).encode()


def _plain(value: Any) -> Any:
    """Specs, their parts and NumPy's values, as JSON takes them."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json")
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a spec cannot hold a {type(value).__name__}; use numbers, text and lists")
