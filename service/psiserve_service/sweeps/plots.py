"""A study's outcome against what was varied."""

from collections.abc import Sequence

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.present.curves import noise_scale
from psiserve_numerics.present.plots import (
    Chart,
    Map,
    Plot,
    chart_of,
    chart_of_means,
    wide_enough,
)
from psiserve_service.sweeps.ensemble import Ensemble
from psiserve_service.sweeps.members import ALWAYS, Varied, label_of, outcomes, varied_keys
from psiserve_worker.shared.ledger.records import MemberRecord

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
