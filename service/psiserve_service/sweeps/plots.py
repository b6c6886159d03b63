"""A study's outcome against what was varied, and any jobs laid over each other."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.present.curves import noise_scale
from psiserve_numerics.present.labels import units_by_label
from psiserve_numerics.present.plots import (
    Chart,
    Curve,
    Map,
    Plot,
    chart_of,
    chart_of_means,
    in_units,
    wide_enough,
)
from psiserve_numerics.present.stored import real_parts
from psiserve_service.sweeps.ensemble import Ensemble, estimate
from psiserve_service.sweeps.members import ALWAYS, Varied, label_of, outcomes, varied_keys
from psiserve_worker.shared.ledger.records import MemberRecord
from psiserve_worker.shared.store.reader import NoResultError, StoreReader

_MOST_PLOTS = _MOST_GROUPS = 12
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
    found, keys, errors = dict(list(found.items())[:_MOST_PLOTS]), varied_keys(members), {}
    if ensemble := Ensemble.of(members):
        if len(ensemble.groups) == 1:
            (group,) = ensemble.groups.values()
            return [
                _settling(name, values[group], scale) for name, values in found.items() if group
            ]
        estimates, keys = ensemble.outcomes(), ensemble.grouped_keys()
        for name in found:
            found[name], errors[name] = np.array(list(estimates[name].values())).T
    keys = [each for each in keys if len(each.words) > 1] or keys[:1]
    if len(keys) == 2 and all(len(each.numbers or ()) >= _LEAST_FOR_MAP for each in keys):
        return [_map(name, values, keys, scale) for name, values in found.items()]
    return [_curves(name, values, errors.get(name), keys, scale) for name, values in found.items()]


def _settling(name: str, values: Real, scale: float) -> Chart:
    """The mean of the first so many paths."""
    counts, shifted = np.arange(1.0, values.size + 1), values - values[0]
    means = shifted.cumsum() / counts
    variances = np.maximum((shifted**2).cumsum() / counts - means**2, 0)
    curve = counts, means + values[0], np.sqrt(variances / np.maximum(counts - 1, 1))
    return chart_of_means(f"{name}, final mean", {name: curve}, scale, across="number of paths")


def _map(name: str, values: Real, keys: list[Varied], scale: float) -> Map:
    plane = np.full([len(each.words) for each in keys], np.nan)
    plane[*(each.indices for each in keys)] = values
    orders = [np.argsort(np.array(each.numbers)) for each in keys]
    axes = {each.label: np.sort(np.array(each.numbers)) for each in keys}
    return Map(name, axes, plane[np.ix_(*orders)], wide_enough(values, scale))


def _curves(
    name: str, values: Real, errors: Real | None, keys: list[Varied], scale: float
) -> Chart:
    """Against the numeric key with the most values, and one for each choice of the others."""
    across = max(keys, key=lambda each: (each.numbers is not None, len(each.words)))
    places = np.array(across.numbers or range(len(across.words)), float)[across.indices]
    groups: dict[str, list[int]] = {}
    for n in np.argsort(places, kind="stable"):
        others = {each.key: each.words[each.indices[n]] for each in keys if each is not across}
        groups.setdefault(label_of(others) or name, []).append(n)
    words = [] if across.numbers else across.words
    style = {"across": across.label, "has_marks": True, "words": words}
    if errors is None:
        curves = {label: (places[these], values[these]) for label, these in groups.items()}
        return chart_of(name, curves, scale, **style)
    means = {label: (places[n], values[n], errors[n]) for label, n in groups.items()}
    return chart_of_means(name, means, scale, **style)


def ensemble_plots(members: Sequence[MemberRecord], folders: Sequence[Path]) -> list[Chart]:
    """The mean of each measure: of a number against time, and of a line at the end."""
    if not (ensemble := Ensemble.of(members)):
        return []
    found: dict[tuple[str, str], dict[str, tuple[Real, Real, Real]]] = {}
    for place, group in list(ensemble.groups.items())[:_MOST_GROUPS]:
        others = {each.key: each.words[n] for each, n in zip(ensemble.keys, place, strict=True)}
        paths = [_measures_of(StoreReader(folders[n])) for n in group]
        for (name, across), (places, _) in paths[0].items() if paths else ():
            if all(np.array_equal(path[name, across][0], places) for path in paths):
                mean, error = estimate(path[name, across][1] for path in paths)
                curves = found.setdefault((f"{name}, mean", across), {})
                curves[label_of(others) or name] = places, mean, error
    charts = [chart_of_means(label, each, across=across) for (label, across), each in found.items()]
    return charts[:_MOST_PLOTS]


def _measures_of(store: StoreReader) -> dict[tuple[str, str], Curve]:
    time = store.series("sample_time")
    found = {(name, "time"): (time, v) for name, v in store.numbers().items() if time.size > 1}
    for name in store.measures:
        if len(dimensions := store.variables[name].dimensions) == 2:
            for part, values in real_parts(name, store.row(name, time.size - 1)).items():
                found[part, dimensions[1]] = store.series(dimensions[1]), values
    return found


def shared_units(folders: Sequence[Path]) -> dict[str, str]:
    """By label: those in which the first and the last of these jobs that have a result agree."""
    found = []
    for order in (folders, folders[::-1]):
        for folder in order[:_MOST_GROUPS]:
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
