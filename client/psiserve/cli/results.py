"""The commands that fetch results and draw them."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from psiserve.cli.printing import print_json, print_warnings
from psiserve.cli.shared import (
    RESULTS,
    AsJson,
    Id,
    Url,
    job_or_study,
    reach,
    require_new_folder,
    save_study,
)
from psiserve.job import FILE_FORMATS, Job
from psiserve.remote import ACTIVE

_Snapshot = Annotated[int, typer.Option(help="Counted from 0, or backwards from -1.")]


def fetch(
    work_id: Id,
    out: Annotated[
        Path | None,
        typer.Option(
            help="A new folder for the whole result, or a new file: .zip or .nc for the same, .csv "
            "for the diagnostics, .npy or .mat for one snapshot.  [default: results/ID.zarr]"
        ),
    ] = None,
    snapshot: _Snapshot = -1,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Download what a job or a study has stored."""
    with reach(url) as client:
        work = job_or_study(client, work_id)
        if isinstance(work, Job) and out and out.suffix.lower() in FILE_FORMATS:
            work.save(out, snapshot=snapshot)
        elif snapshot != -1:
            raise typer.BadParameter("--snapshot needs a job, and an --out such as psi.npy")
        elif isinstance(work, Job):
            require_new_folder(out := out or RESULTS / f"{work.id}.zarr")
            work.download(out)
        else:
            require_new_folder(out := out or RESULTS / work.id)
            save_study(work, out)
    if work.status in ACTIVE:
        print(f"warning: it is still {work.status}, so this is provisional", file=sys.stderr)
    _report(out, as_json)


def plot(
    source: Annotated[str, typer.Argument(help="A job's id, or a downloaded store or its zip.")],
    out: Annotated[
        Path | None,
        typer.Option(help="A .png, .pdf or .svg, or a .gif to animate.  [default: SOURCE.png]"),
    ] = None,
    snapshot: _Snapshot = -1,
    log: Annotated[bool, typer.Option("--log", help="Draw the density logarithmically.")] = False,
    diagnostics: Annotated[
        bool, typer.Option("--diagnostics", help="Draw the diagnostics instead of the field.")
    ] = False,
    measure: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Draw a measure; --snapshot then counts samples."),
    ] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Draw a result's density, phase and spectrum, or animate them."""
    from psiserve.cli import drawing  # slow to import

    path = Path(source)
    is_local = path.exists() or bool(path.suffix) or len(path.parts) > 1
    stem = path.resolve().name.removesuffix(".zip").removesuffix(".zarr")
    out = out or Path(f"{stem}{'-diagnostics' * diagnostics}{f'-{measure}' if measure else ''}.png")
    formats = (".png", ".pdf", ".svg", *([] if diagnostics else [".gif"]))
    if out.suffix.lower() not in formats:
        raise typer.BadParameter(f"--out must end in one of {', '.join(formats)}")
    if is_local:
        data = drawing.open_store(path)
    else:
        with reach(url) as client:
            if not isinstance(job := job_or_study(client, source), Job):
                raise typer.BadParameter("that is a study; `psiserve fetch` saves its figure")
            data = job.dataset()
    out.parent.mkdir(parents=True, exist_ok=True)
    drawing.save(data, out, snapshot, log=log, diagnostics=diagnostics, measure=measure)
    print_warnings(data.attrs["warnings"])
    _report(out, as_json)


def _report(path: Path, as_json: bool) -> None:
    if as_json:
        print_json({"path": str(path)})
    else:
        print(path)
