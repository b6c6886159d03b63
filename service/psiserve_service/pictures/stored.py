"""Pictures of what jobs have stored. The routes run these in another process."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from psiserve_numerics.present import maps
from psiserve_numerics.present.curves import charts_of, measure_charts
from psiserve_numerics.present.labels import units_by_label
from psiserve_numerics.present.plots import Plot, in_units
from psiserve_numerics.present.view import View, snapshot_views
from psiserve_service.sweeps.means import ensemble_plots
from psiserve_service.sweeps.members import label_of
from psiserve_service.sweeps.overlay import shared_units
from psiserve_service.sweeps.plots import outcome_plots
from psiserve_worker.shared.ledger.records import MemberRecord
from psiserve_worker.shared.store.reader import NoResultError, StoreReader


def stored_views(job_folder: Path, n: int, through: Sequence[int] = ()) -> list[View]:
    store = StoreReader(job_folder)
    inside = [index % size for index, size in zip(through, store.grid.points, strict=False)]
    return snapshot_views(store, store.snapshot_index(n), inside if len(inside) == 3 else ())


def plots_over_time(job_folder: Path) -> dict[str, list[Plot]]:
    store = StoreReader(job_folder)
    lines = (maps.measure_history(store, name) for name in maps.measures_with_axes(store))
    plots: dict[str, list[Plot]] = {
        "history": [*maps.density_histories(store)],
        "measures": [*measure_charts(store), *filter(None, lines)],
        "diagnostics": [*charts_of(store.diagnostics(), store.components)],
    }
    return {key: in_units(each, units_by_label(store)) for key, each in plots.items()}


def measures_at(job_folder: Path, n: int) -> dict[str, object]:
    """Those that keep an axis, at one sample."""
    store = StoreReader(job_folder)
    if not 0 <= n < store.variables["sample_time"].shape[0]:
        raise NoResultError("There is no such sample.")
    plots = [maps.measure_at(store, name, n) for name in maps.measures_with_axes(store)]
    t, units = float(store.row("sample_time", n)), units_by_label(store)
    return {"t": t, "units": units, "plots": in_units(plots, units)}


def snapshot_png(job_folder: Path, n: int, *, is_log: bool) -> bytes:
    from psiserve_numerics.present.drawing import picture  # slow to import

    return picture(StoreReader(job_folder), n, log=is_log).png()


def study_png(members: Sequence[MemberRecord], folders: Sequence[Path], *, outcome: bool) -> bytes:
    from psiserve_service.sweeps.figure import study_figure  # slow to import

    curves = []
    for member, folder in zip(members, folders, strict=True):
        with suppress(NoResultError):
            if (series := StoreReader(folder).diagnostics())["energy"].size > 1:
                curves.append((label_of(member.values), series))
    plots = [*ensemble_plots(members, folders), *(outcome_plots(members) if outcome else [])]
    return study_figure(plots, curves).show_units(shared_units(folders)).png()
