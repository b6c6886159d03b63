"""The options that commands share, and how they reach a service."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from psiserve.client import Client
from psiserve.errors import ServiceError
from psiserve.job import FILE_FORMATS, Job, require_vacant
from psiserve.remote import Remote
from psiserve.study import Study

Url = Annotated[
    str | None,
    typer.Option(envvar="PSISERVE_URL", help="The service.  [default: http://127.0.0.1:8000]"),
]
UrlOrPrivate = Annotated[
    str | None,
    typer.Option(
        envvar="PSISERVE_URL", help="The service to use. Without one, a private one is started."
    ),
]
Id = Annotated[str, typer.Argument(metavar="ID", help="Of a job or a study; 8 digits will do.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Fields = Annotated[
    list[str] | None,
    typer.Option(
        "--field",
        metavar="NAME=FILE[:VARIABLE]",
        help="Upload an array file for a name that the spec uses as an id. Can be repeated.",
    ),
]

RESULTS = Path("results")


def require_new_folder(out: Path) -> None:
    if out.suffix.lower() in (*FILE_FORMATS, ".h5", ".hdf5", ".npz", ".txt", ".gif"):
        raise typer.BadParameter(
            f"--out would be a folder, and {out} is named like a file. For a file, use `psiserve "
            f"fetch` with one of {', '.join(FILE_FORMATS)}"
        )
    require_vacant(out)


def require_unix() -> None:
    if not hasattr(os, "killpg"):
        raise ServiceError(
            "The service itself needs Linux or macOS. Give the --url of one that runs there or "
            "under WSL, or call psiserve_numerics.simulate from Python."
        )


def reach(url: str | None) -> Client:
    """A service that is not there is reported at once; one that goes away later is waited for."""
    with Client(url, retry_seconds=0) as impatient:
        impatient.jobs(limit=1)
    return Client(url)


@contextmanager
def connect(url: str | None, parent: Path, **choices: Any) -> Iterator[Client]:
    """A client of `url`, or of a private service whose data lies under `parent` while it lasts."""
    with ExitStack() as cleanup:
        if url is None:
            require_unix()
            from psiserve_service.stack.supervisor import Stack
            from psiserve_worker.shared.settings import Settings

            parent.mkdir(parents=True, exist_ok=True)
            data = cleanup.enter_context(tempfile.TemporaryDirectory("", ".psiserve-", parent))
            settings = Settings(
                data_dir=Path(data),
                broker_url=None,
                database_url=None,
                small_job_points=0,
                tokens=(),
                **choices,
            )
            stack = cleanup.enter_context(Stack(settings, quiet=True))
            stack.wait_for_worker()
            url = stack.url
        yield cleanup.enter_context(reach(url))


def job_or_study(client: Client, work_id: str) -> Job | Study:
    try:
        return client.job(work_id)
    except ServiceError as error:
        if error.status != 404:
            raise
        try:
            return client.study(work_id)
        except ServiceError as other:
            raise error if other.status == 404 else other from None


def wait_or_cancel(work: Remote) -> None:
    try:
        work.wait(progress=True)
    except KeyboardInterrupt:
        work.cancel()
        raise


def keep(job: Job, folder: Path) -> bool:
    """Download whatever the job stored, and say whether there was anything."""
    try:
        job.download(folder)
    except ServiceError as error:
        if error.status != 404:
            raise
        return False
    return True


def save_study(submitted: Study, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for n, job in enumerate(submitted.jobs()):
        keep(job, folder / f"member-{n}.zarr")
    (folder / "table.csv").write_bytes(submitted.csv().encode())
    (folder / "figure.png").write_bytes(submitted.png())
