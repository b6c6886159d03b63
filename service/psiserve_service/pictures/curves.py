"""Which diagnostics are plotted together, on the web page and in files alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.field.grid import AXES
from psiserve_numerics.report import PER_AXIS, energy_parts, energy_scale
from psiserve_service.pictures.view import largest_of_blocks

_MOST_BLOCKS = 1000
_ROUNDING = 1e-16
_DIGITS = 6


@dataclass(frozen=True)
class Chart:
    label: str
    # Each is its times and its values.
    curves: dict[str, tuple[Real, Real]]
    is_log: bool


def energy_change(series: Mapping[str, Real]) -> Real:
    scale = energy_scale([series[name][0] for name in energy_parts(series)]) or 1.0
    change: Real = np.abs(series["energy"] - series["energy"][0]) / scale
    return np.maximum(change, _ROUNDING)


def charts_of(series: Mapping[str, Real]) -> list[Chart]:
    time = series["sample_time"]
    if time.size < 2:
        return []

    def chart(label: str, curves: Mapping[str, Real], *, is_log: bool = False) -> Chart:
        first = int(is_log)  # changes and steps start at 0
        if not is_log:  # or an axis would blow rounding errors up to its whole height
            largest = max(float(np.abs(values).max()) for values in curves.values())
            unit = 10.0 ** (math.floor(math.log10(max(largest, 1e-290))) - _DIGITS)
            curves = {name: np.round(values / unit) * unit for name, values in curves.items()}
        thinned = {name: _thin(time[first:], values[first:]) for name, values in curves.items()}
        return Chart(label, thinned, is_log)

    parts = {n.removesuffix("_energy"): series[n] for n in energy_parts(series) if series[n].any()}
    mass_change = np.maximum(np.abs(series["mass"] / series["mass"][0] - 1), _ROUNDING)
    changes = {"energy": energy_change(series), "mass": mass_change}
    shares = {"top of the spectrum": series["spectral_tail"], "edges": series["edge_mass"]}
    return [
        chart("energy", {"total": series["energy"], **parts}),
        chart("relative change", changes, is_log=True),
        chart("peak density", {"peak density": series["max_density"]}),
        *(chart(name, dict(zip(AXES, series[name].T, strict=False))) for name in PER_AXIS),
        chart(
            "share of the mass", {n: np.maximum(v, 1e-34) for n, v in shares.items()}, is_log=True
        ),
        chart("time step", {"time step": series["step_size"]}, is_log=True),
    ]


def _thin(time: Real, values: Real) -> tuple[Real, Real]:
    """Keeps the ends, and the highest and lowest of each stretch."""
    extremes = [largest_of_blocks(sign * values, _MOST_BLOCKS) for sign in (1, -1)]
    kept = np.unique(np.concatenate([[0, values.size - 1], *extremes]))
    return time[kept], values[kept]
