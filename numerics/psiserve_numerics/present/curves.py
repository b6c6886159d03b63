"""Which diagnostics are plotted together."""

from collections.abc import Mapping, Sequence

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.field.grid import AXES
from psiserve_numerics.present.plots import Chart, chart_of, thin
from psiserve_numerics.present.stored import Stored
from psiserve_numerics.report import energy_parts, energy_scale

# Changes below this are rounding, and so are shares of the mass below its square.
ROUNDING = 1e-13
# A mass that changes by more than this share gets a chart of its own.
_CHANGE = 1e-3


def energy_change(series: Mapping[str, Real]) -> Real:
    scale = energy_scale({name: values[0] for name, values in series.items()}) or 1.0
    change: Real = np.abs(series["energy"] - series["energy"][0]) / scale
    return np.maximum(change, ROUNDING)


def noise_scale(mass: float) -> float:
    """For a measure, whose own scale is not known. It may grow with the mass, or be a share."""
    return 1e-5 * min(mass, 1)


def measure_charts(stored: Stored) -> list[Chart]:
    """Of the measures that are one number."""
    time = stored.series("sample_time")
    if time.size < 2:
        return []
    grouped: dict[str, dict[str, tuple[Real, Real]]] = {}
    for name, values in stored.numbers().items():
        grouped.setdefault(name.partition(".")[0], {})[name] = time, values
    scale = noise_scale(float(stored.row("mass", 0)))
    return [chart_of(label, curves, scale) for label, curves in grouped.items()]


def charts_of(series: Mapping[str, Real], components: Sequence[str] = ()) -> list[Chart]:
    time = series["sample_time"]
    if time.size < 2:
        return []

    def linear(label: str, curves: Mapping[str, Real], scale: float = 0.0) -> Chart:
        return chart_of(label, {name: (time, values) for name, values in curves.items()}, scale)

    def along_axes(name: str, scale: float) -> Chart:
        return linear(name, dict(zip(AXES, series[name].T, strict=False)), scale)

    def logarithmic(label: str, curves: Mapping[str, Real], floor: float, span: float) -> Chart:
        """Changes and steps start at 0, so without the first sample."""
        shown = {name: thin(time[1:], np.maximum(v[1:], floor)) for name, v in curves.items()}
        values = np.concatenate([values for _, values in shown.values()])
        low, is_narrow = float(values.min()), values.max() < span * values.min()
        return Chart(label, shown, is_log=True, limits=(low / 2, low * span) if is_narrow else None)

    parts = {n.removesuffix("_energy"): series[n] for n in energy_parts(series) if series[n].any()}
    most = float(series["mass"].max()) or 1.0
    first = float(series["mass"][0]) or most
    changes = {"energy": energy_change(series), "mass": abs(series["mass"] / first - 1)}
    shares = {"top of the spectrum": series["spectral_tail"], "edges": series["edge_mass"]}
    width = float(series["width"].max())
    momentum = float(np.sqrt(2 * series["mass"] * np.abs(series["kinetic_energy"])).max())
    # A field at rest has none of these but rounding, so the slowest wave sets a scale.
    momentum += most / (width or 1.0)
    masses = dict(zip(components, series.get("component_mass", time).T, strict=False))
    charts = [linear("mass of each component", masses, most)] if masses else []
    if np.ptp(series["mass"]) > _CHANGE * most:
        charts.append(linear("mass", {"mass": series["mass"]}))
    turning = {name: values for name, values in series.items() if name == "angular_momentum"}
    return [
        *charts,
        linear("energy", {"total": series["energy"], **parts}, momentum**2 / most),
        logarithmic("relative change", changes, ROUNDING, 1e4),
        linear("peak density", {"peak density": series["max_density"]}),
        along_axes("centre", width),
        along_axes("width", width),
        along_axes("momentum", momentum),
        *([linear("angular momentum", turning, momentum * width)] if turning else []),
        logarithmic("share of the mass", shares, ROUNDING**2, 1e8),
        logarithmic("time step", {"time step": series["step_size"]}, 1e-300, 3),
    ]
