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
    from matplotlib.figure import Figure

FILE_FORMATS = (".npy", ".mat", ".png", ".csv", ".zip", ".nc")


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
        return self._dataset()

    def plot(
        self,
        snapshot: int = -1,
        *,
        log: bool = False,
        diagnostics: bool = False,
        measure: str | None = None,
    ) -> "Figure":
        """A snapshot; or the `diagnostics`; or one `measure`, at the sample number `snapshot`."""
        from psiserve_numerics.present.drawing import picture  # slow to import
        from psiserve_numerics.present.stored import Arrays

        stored = Arrays.of(self.dataset())
        return picture(stored, snapshot, log=log, diagnostics=diagnostics, measure=measure)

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

        .npy, .mat and .png hold one `snapshot`, .csv the diagnostics, and .zip and .nc all.
        """
        target = Path(file)
        if (suffix := target.suffix.lower()) not in FILE_FORMATS:
            raise ValueError(f"the name must end in one of {', '.join(FILE_FORMATS)}")
        if target.exists():
            raise FileExistsError(f"{target} already exists; name a new file")
        routes = {".zip": "download", ".nc": "download", ".csv": "diagnostics"}
        route = routes.get(suffix, f"snapshots/{snapshot}")
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent) as drafts:
            with (draft := Path(drafts, target.name)).open("wb") as output:
                self._connection.download(f"{self._path}/{route}", output, format=suffix[1:])
            return draft.replace(target)

    def _repr_html_(self) -> str:
        from psiserve_numerics.present.notebook import card, summary_facts  # slow to import

        state = self.state
        facts = {"status": self.status} | summary_facts(state["spec"], state["summary"])
        notices = filter(None, [state["error"], *state["warnings"]])
        picture = self._picture(f"{self._path}/snapshots/-1")
        return card(state["name"] or f"Job {self.id[:8]}", facts, notices, picture)

    def _progress(self) -> dict[str, Any]:
        return dict(self.state["progress"])


def require_vacant(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FileExistsError(f"{folder} already exists; name a new or empty folder")
