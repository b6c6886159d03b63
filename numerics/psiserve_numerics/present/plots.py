"""Curves and maps as data, which the web page and Matplotlib draw alike."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.present.view import largest_of_blocks

_MOST_BLOCKS = 1000
# An axis spans at least this share of a quantity's scale, or rounding noise would fill it.
_LEAST_SPAN = 1e-4

Curve = tuple[Real, Real]
Limits = tuple[float, float] | None


@dataclass(frozen=True)
class Chart:
    label: str
    curves: dict[str, Curve]
    is_log: bool = False
    # Of the values, if they should not be left to the data.
    limits: Limits = None
    across: str = "time"
    # Whether each point is a run of its own, and if the axis has no numbers, the words along it.
    has_marks: bool = False
    words: list[str] = field(default_factory=list)
    # Of the curves that are means: the standard error at each point.
    errors: dict[str, Real] = field(default_factory=dict)
    # By the label of a quantity, for the web page.
    units: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Map:
    label: str
    # Across, and then up. The values are indexed likewise.
    axes: dict[str, Real]
    values: Real
    limits: Limits = None
    is_to_scale: bool = False
    units: dict[str, str] = field(default_factory=dict)


Plot = Chart | Map
_Plot = TypeVar("_Plot", bound=Plot)


def wide_enough(values: Real, scale: float = 0.0) -> Limits:
    """Limits for values that hardly change, beside their own size or a `scale`."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return None
    low, high = float(finite.min()), float(finite.max())
    span = _LEAST_SPAN * max(abs(low), abs(high), scale) or 1.0
    return None if high - low >= span else ((low + high - span) / 2, (low + high + span) / 2)


def chart_of(label: str, curves: dict[str, Curve], scale: float = 0.0, **more: Any) -> Chart:
    values = np.concatenate([values for _, values in curves.values()])
    thinned = {name: thin(*curve) for name, curve in curves.items()}
    return Chart(label, thinned, limits=wide_enough(values, scale), **more)


def chart_of_means(
    label: str, means: Mapping[str, tuple[Real, Real, Real]], scale: float = 0.0, **more: Any
) -> Chart:
    """Each curve has its places, its means and their standard errors."""
    kept = {n: [a[:: math.ceil(a.size / _MOST_BLOCKS)] for a in each] for n, each in means.items()}
    curves = {name: (places, mean) for name, (places, mean, _) in kept.items()}
    errors = {name: np.nan_to_num(error) for name, (*_, error) in kept.items()}
    reach = [mean + sign * errors[name] for name, (_, mean) in curves.items() for sign in (1, -1)]
    limits = wide_enough(np.concatenate(reach), scale)
    return Chart(label, curves, limits=limits, errors=errors, **more)


def in_units(plots: Iterable[_Plot], units: dict[str, str]) -> list[_Plot]:
    return [replace(plot, units=units) for plot in plots]


def thin(places: Real, values: Real) -> Curve:
    """Keeps the ends, and the highest and lowest of each stretch."""
    extremes = [largest_of_blocks(sign * values, _MOST_BLOCKS) for sign in (1, -1)]
    kept = np.unique(np.concatenate([[0, values.size - 1], *extremes]))
    return places[kept], values[kept]
