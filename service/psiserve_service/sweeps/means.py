"""The means of an ensemble's measures, as curves."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.present.plots import (
    Chart,
    Curve,
    chart_of_means,
)
from psiserve_numerics.present.stored import real_parts
from psiserve_service.sweeps.ensemble import Ensemble, estimate
from psiserve_service.sweeps.members import label_of
from psiserve_worker.shared.ledger.records import MemberRecord
from psiserve_worker.shared.store.reader import StoreReader

_MOST_PLOTS = _MOST_GROUPS = 12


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
