"""A study's outcome against what was varied, and any jobs laid over each other."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.present.curves import noise_scale
from psiserve_numerics.present.plots import Chart, Curve, Map, Plot, chart_of, wide_enough
from psiserve_service.sweeps.members import ALWAYS, Varied, label_of, outcomes, varied_keys
from psiserve_worker.shared.ledger.records import MemberRecord
from psiserve_worker.shared.store.reader import NoResultError, StoreReader

_MOST_PLOTS = 12
# With fewer values than this for either of two keys, curves are clearer than a map.
_LEAST_FOR_MAP = 3


def outcome_plots(members: Sequence[MemberRecord]) -> list[Plot]:
    """Of the measures and the chemical potential. Without measures, also of what else changes."""
    found = {name: np.array(values, float) for name, values in outcomes(members).items()}
    found = {name: values for name, values in found.items() if np.isfinite(values).any()}
    scale = noise_scale(float(np.nanmax(found.get("mass", 0.0))))
    if set(found) - {*ALWAYS, "chemical_potential"}:
        found = {name: values for name, values in found.items() if name not in ALWAYS}
    flat = {name for name in found if name in ALWAYS and wide_enough(found[name], scale)}
    found = {name: values for name, values in found.items() if name not in flat} or found
    keys = varied_keys(members)
    keys = [each for each in keys if len(each.words) > 1] or keys[:1]
    is_map = len(keys) == 2 and all(len(k.numbers or ()) >= _LEAST_FOR_MAP for k in keys)
    return [
        _map(name, values, keys, scale) if is_map else _curves(name, values, keys, scale)
        for name, values in list(found.items())[:_MOST_PLOTS]
    ]


def _map(name: str, values: Real, keys: list[Varied], scale: float) -> Map:
    plane = np.full([len(each.words) for each in keys], np.nan)
    plane[*(each.indices for each in keys)] = values
    orders = [np.argsort(np.array(each.numbers)) for each in keys]
    axes = {each.key: np.sort(np.array(each.numbers)) for each in keys}
    return Map(name, axes, plane[np.ix_(*orders)], wide_enough(values, scale))


def _curves(name: str, values: Real, keys: list[Varied], scale: float) -> Chart:
    """Against the numeric key with the most values, and one for each choice of the others."""
    across = max(keys, key=lambda each: (each.numbers is not None, len(each.words)))
    places = np.array(across.numbers or range(len(across.words)), float)[across.indices]
    groups: dict[str, list[int]] = {}
    for n in np.argsort(places, kind="stable"):
        others = {each.key: each.words[each.indices[n]] for each in keys if each is not across}
        groups.setdefault(label_of(others) or name, []).append(n)
    curves = {label: (places[these], values[these]) for label, these in groups.items()}
    words = [] if across.numbers else across.words
    return chart_of(name, curves, scale, across=across.key, has_marks=True, words=words)


def overlay(jobs: Sequence[tuple[str, Path]]) -> list[Chart]:
    """Each job is a label of its own and a folder."""
    found: dict[tuple[str, str], dict[str, Curve]] = {}
    mass = 0.0
    for label, folder in jobs:
        with suppress(NoResultError):
            store = StoreReader(folder)
            for key, curve in _curves_of(store).items():
                found.setdefault(key, {})[label] = curve
            mass = max(mass, *store.series("mass"), 0.0)
    return [
        chart_of(label, curves, noise_scale(mass), across=across)
        for (label, across), curves in sorted(found.items(), key=lambda item: -len(item[1]))
    ]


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
