"""The commands that run a job and show the examples."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from psiserve.cli.shared import RESULTS, Url, connect, keep, read_file_or_example, wait_or_cancel
from psiserve.job import Job, require_vacant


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
    from psiserve_service.examples import example_specs

    document = read_file_or_example(spec, example_specs())
    if url is None:
        read_spec(document)
    if out is not None:
        require_vacant(out)
    with connect(url, out.parent if out else RESULTS, slots=1) as client:
        job = client.submit(document)
        try:
            wait_or_cancel(job)
        finally:
            _report(job, out or (None if url else RESULTS / f"{job.id}.zarr"))


def examples(
    name: Annotated[str | None, typer.Argument(help="Print this example.")] = None,
) -> None:
    """List the examples, or print one to start from."""
    from psiserve_service.examples import example_specs, example_studies

    everything = example_specs() | example_studies()
    if name is None:
        width = max(map(len, everything))
        for command, group in (("run", example_specs()), ("study", example_studies())):
            print(f"For `psiserve {command}`:")
            for key, example in group.items():
                print(f"  {key:{width}}  {example.get('spec', example)['name']}")
    elif name in everything:
        print(json.dumps(everything[name], indent=2))
    else:
        raise typer.BadParameter(f"there is no example {name!r}; `psiserve examples` lists them")


def _report(job: Job, folder: Path | None) -> None:
    for name, value in (job.state["summary"] or {}).items():
        if isinstance(value, dict):
            value = json.dumps(value)
        if value is not None:
            print(f"{name:23}{value:.3g}" if isinstance(value, float) else f"{name:23}{value}")
    for warning in job.state["warnings"]:
        print(f"warning: {warning['code']}: {warning['message']}", file=sys.stderr)
    if folder is None or keep(job, folder):
        print(f"{'result':23}{folder or job.zarr_url}")
