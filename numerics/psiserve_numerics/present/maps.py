"""Plots of what has an axis and changes in time: a line's history, and measures that keep axes."""

import math
from collections.abc import Callable

import numpy as np

from psiserve_numerics.field.arrays import Array, Real
from psiserve_numerics.present.plots import Chart, Map, Plot, thin, wide_enough
from psiserve_numerics.present.stored import Stored

_MOST_PIXELS, _MOST_FRAMES = 512, 200
# A history of very long lines has fewer rows, so that it is drawn in seconds.
_MOST_READ = 2**27
# A spectrum is drawn logarithmically, over so many decades.
_DECADES = 12


def frames(count: int, most: int = _MOST_FRAMES) -> list[int]:
    """Evenly chosen, with both ends."""
    return [int(n) for n in np.linspace(0, count - 1, min(count, most)).round()]


def density_histories(stored: Stored) -> list[Map]:
    """For each component in 1D, if there is more than one snapshot."""
    if len(stored.grid.points) > 1 or stored.variables["time"].shape[0] < 2:
        return []
    maps = []
    for field in stored.fields():
        axes, density = _history(field, "psi", "time", lambda psi: np.abs(psi) ** 2)
        label = named("density |ψ|²", field.label)
        maps.append(Map(label, axes, density, (0.0, float(density.max()))))
    return maps


def named(quantity: str, component: str) -> str:
    return f"{quantity} of {component}" if component else quantity


def measures_with_axes(stored: Stored) -> list[str]:
    return [name for name in stored.measures if len(stored.variables[name].shape) > 1]


def measure_at(stored: Stored, name: str, n: int) -> Plot:
    """At sample `n`. Of three axes, the last is cut at 0."""
    layout = stored.variables[name]
    dimensions, cuts = layout.dimensions[1:], [slice(n, n + 1), slice(None), slice(None)]
    label = _label(stored, name)
    if len(dimensions) == 3:
        cuts.append(slice(layout.shape[3] // 2, layout.shape[3] // 2 + 1))
        label += f", {dimensions[2]} = 0"
    values = _real(stored.part(name, *cuts[: len(layout.shape)])).reshape(layout.shape[1:3])
    if len(dimensions) == 1:
        is_log, places = _is_spectrum(dimensions[0], values), stored.series(dimensions[0])
        values = np.maximum(values, values.max() / 10**_DECADES) if is_log else values
        limits = None if is_log else wide_enough(values)
        return Chart(label, {name: thin(places, values)}, is_log, limits, dimensions[0])
    axes = {dimension: _coarse(stored.series(dimension)) for dimension in dimensions[:2]}
    return _map(label, axes, _coarse(_coarse(values).T).T, is_to_scale=True)


def measure_history(stored: Stored, name: str) -> Map | None:
    """Of a line, if there is more than one sample."""
    count, *row = stored.variables[name].shape
    if len(row) > 1 or count < 2:
        return None
    return _map(_label(stored, name), *_history(stored, name, "sample_time", _real))


def _label(stored: Stored, name: str) -> str:
    return f"|{name}|" if stored.variables[name].dtype.kind == "c" else name


def _real(values: Array) -> Real:
    values = np.abs(values) if np.iscomplexobj(values) else values
    return np.where(np.isfinite(values), values, np.nan)


def _is_spectrum(dimension: str, values: Real) -> bool:
    return dimension.startswith("k") and bool(values.min() >= 0 and values.max() > 0)


def _map(label: str, axes: dict[str, Real], values: Real, *, is_to_scale: bool = False) -> Map:
    if _is_spectrum(next(iter(axes)), values):
        label, values = f"log₁₀ {label}", np.log10(np.maximum(values, values.max() / 10**_DECADES))
    return Map(label, axes, values, wide_enough(values), is_to_scale)


def _history(
    stored: Stored, name: str, clock: str, shown: Callable[[Array], Real]
) -> tuple[dict[str, Real], Real]:
    layout = stored.variables[name]
    most = min(max(_MOST_READ // layout.shape[1], 2), _MOST_FRAMES)
    rows, dimension = frames(layout.shape[0], most), layout.dimensions[1]
    axes = {dimension: _coarse(stored.series(dimension)), "time": stored.series(clock)[rows]}
    return axes, np.array([_coarse(shown(stored.row(name, n))) for n in rows]).T


def _coarse(values: Real) -> Real:
    """The means of even blocks along the first axis."""
    starts = np.arange(0, len(values), math.ceil(len(values) / _MOST_PIXELS))
    return np.asarray((np.add.reduceat(values, starts).T / np.diff([*starts, len(values)])).T)
