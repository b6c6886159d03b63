"""Pictures of what jobs have stored. The routes run these in another process."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from psiserve_service.pictures.curves import Chart, charts_of
from psiserve_service.pictures.view import View, view_of
from psiserve_worker.shared.store.reader import NoResultError, StoreReader


def snapshot_view(job_folder: Path, n: int) -> View:
    store = StoreReader(job_folder)
    index = store.snapshot_index(n)
    return view_of(store.grid, float(store.series("time")[index]), store.snapshot_slabs(index))


def diagnostics_charts(job_folder: Path) -> list[Chart]:
    return charts_of(StoreReader(job_folder).diagnostics())


def snapshot_png(job_folder: Path, n: int, name: str | None, *, is_log: bool) -> bytes:
    from psiserve_service.pictures.figures import as_png, snapshot_figure

    return as_png(snapshot_figure(snapshot_view(job_folder, n), name, is_log=is_log))


def study_png(members: Sequence[tuple[str, Path]]) -> bytes:
    """Each member is a label and a job's folder."""
    from psiserve_service.pictures.figures import as_png
    from psiserve_service.pictures.study import study_figure

    curves = []
    for label, folder in members:
        with suppress(NoResultError):
            if (series := StoreReader(folder).diagnostics())["energy"].size > 1:
                curves.append((label, series))
    return as_png(study_figure(curves))
