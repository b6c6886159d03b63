"""What the commands that submit work have in common."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from psiserve.client import Client
from psiserve.errors import ServiceError
from psiserve.job import Job
from psiserve.remote import Remote

Url = Annotated[
    str | None,
    typer.Option(
        envvar="PSISERVE_URL", help="The service to use. Without one, a private one is started."
    ),
]

RESULTS = Path("results")


def read_file_or_example(name: str, examples: Mapping[str, Any]) -> Any:
    from psiserve_service.documents import read_document

    if Path(name).is_file() or name not in examples:
        return read_document(Path(name).read_bytes())
    return examples[name]


@contextmanager
def connect(url: str | None, parent: Path, **choices: Any) -> Iterator[Client]:
    """A client of `url`, or of a private service whose data lies under `parent` while it lasts."""
    with ExitStack() as cleanup:
        if url is None:
            from psiserve_service.stack.supervisor import Stack
            from psiserve_worker.settings import Settings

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
            url = cleanup.enter_context(Stack(settings, quiet=True)).url
        yield cleanup.enter_context(Client(url))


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
