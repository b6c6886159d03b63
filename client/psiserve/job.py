"""A job on the service, and its results."""

import os
import tempfile
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from psiserve.errors import JobError
from psiserve.remote import Remote

if TYPE_CHECKING:
    import xarray

FILE_FORMATS = (".npy", ".mat", ".png", ".csv", ".zip")


class Job(Remote):
    _collection = "jobs"

    @property
    def zarr_url(self) -> str:
        return f"{self._connection.url}{self._path}/zarr"

    def wait(self, timeout: float | None = None, *, progress: bool | None = None) -> Self:
        """Wait until the job has succeeded, by default with a bar in a terminal or a notebook.

        Raises `JobError` if it fails or is cancelled, and `TimeoutError` after `timeout` seconds.
        """
        super().wait(timeout, progress=progress)
        if self.status == "cancelled":
            raise JobError(self.id, "cancelled", "The job was cancelled.")
        if self.status == "failed":
            raise JobError(self.id, self.state["error"]["code"], self.state["error"]["message"])
        return self

    def dataset(self) -> "xarray.Dataset":
        """What is stored so far. Fields are fetched only when they are used."""
        import xarray  # slow to import

        self._connection.json("GET", f"{self._path}/zarr/zarr.json")  # for a clear error
        dataset: xarray.Dataset = xarray.open_zarr(
            self.zarr_url,
            consolidated=True,
            zarr_format=3,
            storage_options={"headers": self._connection.headers, "proxy": self._connection.proxy},
        )
        return dataset

    def download(self, folder: str | os.PathLike[str]) -> Path:
        """Copy the store into a new or empty `folder`, which `xarray.open_zarr` then reads."""
        target = Path(folder)
        require_vacant(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=target.parent) as file:
            self._connection.download(f"{self._path}/download", file)
            with zipfile.ZipFile(file) as archive:
                # The root metadata comes last, so that a copy cut short does not open.
                archive.extractall(target, reversed(archive.namelist()))
        return target

    def save(self, file: str | os.PathLike[str], *, snapshot: int = -1) -> Path:
        """Write a new `file`, as its suffix says.

        .npy, .mat and .png hold one `snapshot`, .csv the diagnostics, and .zip the whole store.
        """
        target = Path(file)
        if (suffix := target.suffix.lower()) not in FILE_FORMATS:
            raise ValueError(f"the name must end in one of {', '.join(FILE_FORMATS)}")
        if target.exists():
            raise FileExistsError(f"{target} already exists; name a new file")
        route = {".zip": "download", ".csv": "diagnostics"}.get(suffix, f"snapshots/{snapshot}")
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as drafts:
            with (draft := Path(drafts, target.name)).open("wb") as output:
                self._connection.download(f"{self._path}/{route}", output, format=suffix[1:])
            return draft.replace(target)

    def _progress(self) -> dict[str, Any]:
        return dict(self.state["progress"])


def require_vacant(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FileExistsError(f"{folder} already exists; name a new or empty folder")
