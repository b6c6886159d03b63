"""The commands that run jobs."""

import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from psiserve.client import Client, Job, require_vacant
from psiserve.errors import ServiceError

Url = Annotated[
    str | None,
    typer.Option(
        envvar="PSISERVE_URL", help="The service to use. Without one, a private one is started."
    ),
]

_RESULTS = Path("results")


def run(
    spec: Annotated[str, typer.Argument(help="A spec file, or the name of an example.")],
    url: Url = None,
    out: Annotated[
        Path | None,
        typer.Option(help="A new folder for the result.  [default without --url: results/ID.zarr]"),
    ] = None,
) -> None:
    """Run a spec, show its progress, and say where the result is. Ctrl-C cancels the job."""
    from psiserve_numerics.spec import read_spec

    document = _read(spec)
    if url is None:
        read_spec(document)
    if out is not None:
        require_vacant(out)
    with connect(url, out.parent if out else _RESULTS) as client:
        job = client.submit(document)
        try:
            job.wait(progress=True)
        except KeyboardInterrupt:
            job.cancel()
            raise
        finally:
            _report(job, out or (None if url else _RESULTS / f"{job.id}.zarr"))


def examples(
    name: Annotated[str | None, typer.Argument(help="Print this example's spec.")] = None,
) -> None:
    """List the examples, or print one to start from."""
    from psiserve_service.examples import example_specs

    specs = example_specs()
    if name is None:
        width = max(map(len, specs))
        for key, spec in specs.items():
            print(f"{key:{width}}  {spec['name']}")
    elif name in specs:
        print(json.dumps(specs[name], indent=2))
    else:
        raise typer.BadParameter(f"there is no example {name!r}; choose from {', '.join(specs)}")


@contextmanager
def connect(url: str | None, parent: Path) -> Iterator[Client]:
    """A client of `url`, or of a private service whose data lies under `parent` while it lasts."""
    with ExitStack() as cleanup:
        if url is None:
            from psiserve_service.stack.supervisor import Stack
            from psiserve_worker.settings import Settings

            parent.mkdir(parents=True, exist_ok=True)
            data = cleanup.enter_context(tempfile.TemporaryDirectory("", ".psiserve-", parent))
            settings = Settings(data_dir=Path(data), broker_url=None, database_url=None, slots=1)
            url = cleanup.enter_context(Stack(settings, quiet=True)).url
        yield cleanup.enter_context(Client(url))


def _read(name: str) -> Any:
    from psiserve_service.documents import read_document
    from psiserve_service.examples import example_specs

    if Path(name).is_file() or name not in example_specs():
        return read_document(Path(name).read_bytes())
    return example_specs()[name]


def _report(job: Job, folder: Path | None) -> None:
    """Whatever became of the job, keep what it stored."""
    for name, value in (job.state["summary"] or {}).items():
        if value is not None:
            print(f"{name:18}{value:.3g}" if isinstance(value, float) else f"{name:18}{value}")
    for warning in job.state["warnings"]:
        print(f"warning: {warning['code']}: {warning['message']}", file=sys.stderr)
    try:
        print(f"{'result':18}{job.download(folder) if folder else job.zarr_url}")
    except ServiceError as error:
        if error.status != 404:  # it ended before it stored anything
            raise
