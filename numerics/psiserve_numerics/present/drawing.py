"""The pictures of a result, by what they show. This is slow to import."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.present.curves import charts_of, measure_charts
from psiserve_numerics.present.figures import snapshot_figure
from psiserve_numerics.present.labels import moment, units_by_label
from psiserve_numerics.present.maps import (
    density_histories,
    frames,
    measure_at,
    measure_history,
    measures_with_axes,
)
from psiserve_numerics.present.plots import Map, Plot
from psiserve_numerics.present.sheets import Picture, sheet
from psiserve_numerics.present.stored import Stored
from psiserve_numerics.present.view import snapshot_views
from psiserve_numerics.validation import choices


class NothingToDrawError(ValueError):
    """The message says what there is instead."""


def picture(
    stored: Stored,
    snapshot: int = -1,
    *,
    log: bool = False,
    diagnostics: bool = False,
    measure: str | None = None,
) -> Picture:
    """For a `measure`, `snapshot` counts the samples."""
    if measure is not None:
        return _of_measure(stored, measure, snapshot)
    if diagnostics:
        if not (charts := charts_of(stored.diagnostics(), stored.components)):
            raise NothingToDrawError("this result has no steps, so it has no diagnostics to draw")
        last = _index(stored, "sample_time", -1)
        names = measures_with_axes(stored)
        maps = [measure_history(stored, n) or measure_at(stored, n, last) for n in names]
        return _sheet([*measure_charts(stored), *maps, *charts], stored, "diagnostics")
    views = snapshot_views(stored, _index(stored, "time", snapshot))
    return snapshot_figure(views, stored.name, is_log=log, histories=density_histories(stored))


def film(stored: Stored, *, log: bool, measure: str | None) -> tuple[int, Iterator[Picture]]:
    """The number of frames, and each in turn. All have one scale."""
    if measure is None:
        views = [snapshot_views(stored, n) for n in frames(stored.variables["time"].shape[0])]
        draw = partial(snapshot_figure, frames=views, histories=density_histories(stored))
        return len(views), (draw(each, stored.name, is_log=log) for each in views)
    if measure not in (names := measures_with_axes(stored)):
        raise NothingToDrawError(f"a film needs a measure with an axis; {_among(measure, names)}")
    times = stored.series("sample_time")
    plots = {n: measure_at(stored, measure, n) for n in frames(times.size)}
    values = np.concatenate([_values(plot).ravel() for plot in plots.values()])
    finite = values[np.isfinite(values)]
    limits = (finite.min(), finite.max()) if finite.size and np.ptp(finite) else None
    sheets = (_sheet([replace(plots[n], limits=limits)], stored, float(times[n])) for n in plots)
    return len(plots), sheets


def _sheet(plots: Sequence[Plot], stored: Stored, subject: str | float) -> Picture:
    """The `subject` may be a time."""
    units = units_by_label(stored)
    title = subject if isinstance(subject, str) else moment(subject, units)
    return sheet(plots, stored.name, title).show_units(units)


def _values(plot: Plot) -> Real:
    return plot.values if isinstance(plot, Map) else next(iter(plot.curves.values()))[1]


def _of_measure(stored: Stored, name: str, sample: int) -> Picture:
    if name not in stored.measures:
        raise NothingToDrawError(f"there is no measure {name!r}; {_among(name, stored.measures)}")
    if name in measures_with_axes(stored):
        n = _index(stored, "sample_time", sample)
        plots = filter(None, [measure_at(stored, name, n), measure_history(stored, name)])
        return _sheet(list(plots), stored, float(stored.row("sample_time", n)))
    if not (charts := [chart for chart in measure_charts(stored) if chart.label == name]):
        raise NothingToDrawError("this result has no steps; its summary has the measure's value")
    return _sheet(charts, stored, "")


def _among(name: str, names: list[str]) -> str:
    return choices(name, names) if names else "add one under output.measure"


def _index(stored: Stored, clock: str, n: int) -> int:
    if not -(count := stored.variables[clock].shape[0]) <= n < count:
        noun = "snapshot" if clock == "time" else "sample"
        raise NothingToDrawError(f"there is no {noun} {n}: this result has {count}, from 0")
    return n % count
