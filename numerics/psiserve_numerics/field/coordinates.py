"""Puts a field that comes with names or coordinates for its axes into our order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Array, BadArrayError, Real
from psiserve_numerics.field.grid import AXES

# In steps: a coordinate may always be this far from its place, and this far by being rounded.
_EXACT, _ROUNDED = 0.01, 0.25
_MOST_DIGITS = 7


@dataclass(frozen=True)
class Coordinates:
    """Of one axis, rising. `scatter` is how far the given ones were from these, by rounding."""

    first: float
    step: float
    scatter: float

    def have_step(self, step: float, count: int) -> bool:
        return abs(self.step - step) * (count - 1) <= _EXACT * step + 4 * self.scatter


class Axis(NamedTuple):
    """As much as a file says of it."""

    name: str | None = None
    places: Array | None = None


class Placed(NamedTuple):
    values: Array
    # For each axis of more than one point; empty if none has any.
    coordinates: tuple[Coordinates | None, ...] = ()


def place(values: Array, axes: Sequence[Axis]) -> Placed:
    """With coordinates rising, and the axes in the order component, x, y, z if so named."""
    axes = [axis for axis, n in zip(axes, values.shape, strict=True) if n != 1]
    values, found = values.squeeze(), []
    for n, (name, places) in enumerate(axes):
        if places is not None and places[0].real > places[-1].real:
            values, places = np.flip(values, n), places[::-1]
        what = f"the coordinates {name or 'in the labels'}"
        found.append(None if places is None else even_coordinates(places, what))
    names = [axis.name for axis in axes]
    if len(set(filter(None, names))) < len(list(filter(None, names))):
        raise BadArrayError(f"its axes are named {names}; give each a name of its own")
    # A single axis without a name takes the first that is left.
    spare = next((name for name in AXES if name not in names), None)
    order = list(range(len(axes)))
    if names.count(None) <= 1 and len(axes) <= len(AXES) + names.count("component"):
        order.sort(key=lambda n: str(names[n] or spare))
    return Placed(values.transpose(order), tuple(found[n] for n in order) if any(found) else ())


def place_labelled(given: Any) -> Placed:
    """An xarray goes by its dimensions x, y and z. Anything else stays as it is."""
    if not hasattr(given, "dims"):
        return Placed(given)
    return place(given.values, [_axis_of(given, name) for name in given.dims])


def _axis_of(labelled: Any, name: str) -> Axis:
    if name not in AXES:
        return Axis(name if name == "component" else None)
    has_places = name in labelled.coords and labelled[name].dtype.kind in "iuf"
    return Axis(name, labelled[name].values if has_places else None)


def even_coordinates(places: Array, what: str) -> Coordinates:
    """Raises `BadArrayError` unless they rise in even steps, to the digits that they have."""
    given = places.real.astype(float)
    step = float(given[-1] - given[0]) / max(given.size - 1, 1)
    scatter = float(np.abs(given - given[0] - step * np.arange(given.size)).max())
    is_even = scatter <= _EXACT * step or scatter <= min(_last_digit(given), _ROUNDED * step)
    if not (is_even and (step > 0 or given.size == 1)):
        raise BadArrayError(
            f"{what} do not rise or fall in even steps; interpolate the field onto an even grid, "
            "or if these are no coordinates, name them otherwise"
        )
    return Coordinates(float(given[0]), step, scatter)


def _last_digit(given: Real) -> float:
    """What the last digit of the largest number is worth."""
    with np.errstate(all="ignore"):
        leading = 10.0 ** np.floor(np.log10(np.abs(given[given != 0])))
        for digits in range(_MOST_DIGITS + 1) if leading.size else ():
            unit = leading.max() / 10**digits
            counts = given[given != 0] / (leading / 10**digits)
            if np.allclose(counts, counts.round(), rtol=1e-12, atol=0):
                return float(unit)
    return 0.0
