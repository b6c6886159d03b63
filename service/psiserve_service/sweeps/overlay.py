"""Lays the curves of any jobs over each other."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from psiserve_numerics.present.curves import noise_scale
from psiserve_numerics.present.labels import units_by_label
from psiserve_numerics.present.plots import (
    Chart,
    Curve,
    chart_of,
    in_units,
)
from psiserve_worker.shared.store.reader import NoResultError, StoreReader

# So many jobs are looked at for one that has a result.
_MOST_TRIED = 12


def shared_units(folders: Sequence[Path]) -> dict[str, str]:
    """By label: those in which the first and the last of these jobs that have a result agree."""
    found = []
    for order in (folders, folders[::-1]):
        for folder in order[:_MOST_TRIED]:
            with suppress(NoResultError):
                found.append(units_by_label(StoreReader(folder)))
                break
    return dict(found[0].items() & found[-1].items()) if found else {}


def overlay(jobs: Sequence[tuple[str, Path]]) -> list[Chart]:
    """Each job is a label of its own and a folder."""
    found: dict[tuple[str, str], dict[str, Curve]] = {}
    mass, each_units = 0.0, []
    for label, folder in jobs:
        with suppress(NoResultError):
            store = StoreReader(folder)
            for key, curve in _curves_of(store).items():
                found.setdefault(key, {})[label] = curve
            each_units.append(set(units_by_label(store).items()))
            mass = max(mass, *store.series("mass"), 0.0)
    charts = (
        chart_of(label, curves, noise_scale(mass), across=across)
        for (label, across), curves in sorted(found.items(), key=lambda item: -len(item[1]))
    )
    return in_units(charts, dict(set.intersection(*each_units)) if each_units else {})


def _curves_of(store: StoreReader) -> dict[tuple[str, str], Curve]:
    """By the labels of their two axes."""
    grid, last, time = store.grid, store.snapshot_index(-1), store.series("sample_time")
    middle = (slice(n // 2, n // 2 + 1) for n in grid.points[1:])
    line = store.part("psi", slice(last, last + 1), slice(None), *middle).ravel()
    curves = {("last density on the x axis", "x"): (grid.coordinates(0), np.abs(line) ** 2)}
    for name in store.measures if time.size else ():
        if len(dimensions := store.variables[name].dimensions) == 2:
            values = store.row(name, time.size - 1)
            label, values = (
                (f"|{name}|", abs(values)) if np.iscomplexobj(values) else (name, values)
            )
            curves[f"last {label}", dimensions[1]] = store.series(dimensions[1]), values
    if time.size > 1:
        series = store.numbers() | {"peak density": store.series("max_density")}
        series |= {"width along x": store.series("width")[:, 0], "energy": store.series("energy")}
        curves |= {(name, "time"): (time, values) for name, values in series.items()}
    return curves
