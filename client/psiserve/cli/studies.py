"""The command that runs a study."""

import csv
import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from psiserve.cli.failures import JOB_FAILED
from psiserve.cli.shared import RESULTS, Url, connect, keep, read_file_or_example, wait_or_cancel
from psiserve.job import require_vacant
from psiserve.study import Study

_HEADINGS = {
    "mean_step": "mean step",
    "energy_error": "ΔE",
    "error_estimate": "estimate",
    "reversal_error": "Δψ_rev",
    "reference_error": "Δψ_ref",
    "refinement_error": "Δψ_grid",
    "solve_seconds": "seconds",
}


def study(
    file: Annotated[str, typer.Argument(help="A study file, or the name of an example.")],
    url: Url = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="A new folder for the table, the figure and each member's result.  "
            "[default without --url: results/ID]"
        ),
    ] = None,
) -> None:
    """Run a study and print its table. Ctrl-C cancels it."""
    from psiserve_service.examples import example_studies

    document = read_file_or_example(file, example_studies())
    if out is not None:
        require_vacant(out)
    with connect(url, out.parent if out else RESULTS) as client:
        submitted = client.submit_study(document)
        try:
            wait_or_cancel(submitted)
        finally:
            _report(submitted, out or (None if url else RESULTS / submitted.id))
    if submitted.status != "succeeded":
        raise typer.Exit(JOB_FAILED)


def _report(submitted: Study, folder: Path | None) -> None:
    table = submitted.csv()
    _print_table(table)
    for n, member in enumerate(submitted.state["members"]):
        if member["error"]:
            print(f"member {n} failed: {member['error']['message']}", file=sys.stderr)
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        for n, job in enumerate(submitted.jobs()):
            keep(job, folder / f"member-{n}.zarr")
        (folder / "table.csv").write_bytes(table.encode())
        (folder / "figure.png").write_bytes(submitted.png())
        print(f"The table, the figure and the results are in {folder}")


def _print_table(table: str) -> None:
    """Without the ids, or any column that is empty."""
    columns = []
    for name, *cells in zip(*csv.reader(io.StringIO(table)), strict=True):
        if name in _HEADINGS:
            cells = [cell and f"{float(cell):.3g}" for cell in cells]
        if any(cells) and name != "job_id":
            cells = [_HEADINGS.get(name, name), *(cell.removeprefix("'") for cell in cells)]
            columns.append([cell.ljust(max(map(len, cells))) for cell in cells])
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())
