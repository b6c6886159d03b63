"""The commands that start work, and the examples to start from."""

from pathlib import Path
from typing import Annotated

import typer

from psiserve.cli.failures import JOB_FAILED
from psiserve.cli.inputs import is_study, read_work, with_uploads
from psiserve.cli.printing import print_job, print_json, print_study, print_table
from psiserve.cli.shared import (
    RESULTS,
    AsJson,
    Fields,
    Url,
    UrlOrPrivate,
    connect,
    keep,
    reach,
    require_new_folder,
    save_study,
    wait_or_cancel,
)
from psiserve.job import Job
from psiserve.study import Study

_File = Annotated[
    str, typer.Argument(help="A JSON, YAML or TOML file, the name of an example, or - for stdin.")
]


def run(
    spec: _File,
    url: UrlOrPrivate = None,
    out: Annotated[
        Path | None,
        typer.Option(help="A new folder for the result.  [default without --url: results/ID.zarr]"),
    ] = None,
    fields: Fields = None,
    as_json: AsJson = False,
) -> None:
    """Run a spec, show its progress, and save the result.

    Ctrl-C cancels the job and keeps what it stored. Then try `psiserve plot`.
    """
    from psiserve_numerics.spec import read_spec

    document = read_work(spec)
    if is_study(document):
        raise typer.BadParameter("this is a study; run it with `psiserve study`")
    if url is None and read_spec(document).initial.kind == "job":
        raise typer.BadParameter(
            "a private service has no earlier jobs; give the --url of the one that has, or start "
            "from a file with --field"
        )
    if out is not None:
        require_new_folder(out)
    with connect(url, out.parent if out else RESULTS, slots=1) as client:
        job = client.submit(with_uploads(client, document, fields))
        try:
            wait_or_cancel(job)
        finally:
            _report_job(job, out or (None if url else RESULTS / f"{job.id}.zarr"), as_json)


def _report_job(job: Job, folder: Path | None, as_json: bool) -> None:
    result = str(folder or job.zarr_url) if folder is None or keep(job, folder) else None
    if as_json:
        print_json(job.state | {"result": result})
    else:
        print_job(job, result=result)


def study(
    file: _File,
    url: UrlOrPrivate = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="A new folder for the table, the figure and each member's result.  "
            "[default without --url: results/ID]"
        ),
    ] = None,
    fields: Fields = None,
    as_json: AsJson = False,
) -> None:
    """Run a study and print its table. Ctrl-C cancels it."""
    document = read_work(file)
    if not is_study(document):
        raise typer.BadParameter("a study has `spec` and `vary`; for one spec, use `psiserve run`")
    if out is not None:
        require_new_folder(out)
    with connect(url, out.parent if out else RESULTS) as client:
        submitted = client.submit_study(with_uploads(client, document, fields))
        try:
            wait_or_cancel(submitted)
        finally:
            _report_study(submitted, out or (None if url else RESULTS / submitted.id), as_json)
    if submitted.status != "succeeded":
        raise typer.Exit(JOB_FAILED)


def _report_study(submitted: Study, folder: Path | None, as_json: bool) -> None:
    if folder is not None:
        save_study(submitted, folder)
    if as_json:
        print_json(submitted.state | {"result": folder and str(folder)})
        return
    print_study(submitted)
    if folder is not None:
        print(f"The table, the figure and the results are in {folder}")


def submit(spec: _File, url: Url = None, fields: Fields = None, as_json: AsJson = False) -> None:
    """Queue a spec or a study, and print its id."""
    document = read_work(spec)
    with reach(url) as client:
        create = client.submit_study if is_study(document) else client.submit
        work = create(with_uploads(client, document, fields))
    if as_json:
        print_json(work.state)
    else:
        print(work.id)


def examples(
    name: Annotated[str | None, typer.Argument(help="Print this example.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the examples, or print one to start from."""
    from psiserve_service.examples import example_specs, example_studies

    everything = example_specs() | example_studies()
    if name is not None and name not in everything:
        raise typer.BadParameter(f"there is no example {name!r}; `psiserve examples` lists them")
    if name or as_json:
        print_json(everything[name] if name else everything)
        return
    for command, group in (("run", example_specs()), ("study", example_studies())):
        print(f"For `psiserve {command}`:")
        print_table(("", key, each.get("spec", each)["name"]) for key, each in group.items())
