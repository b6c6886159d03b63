"""Makes a plane of a matrix whose rows and columns have labels."""

import re

import numpy as np

from psiserve_numerics.field.arrays import Array, BadArrayError
from psiserve_numerics.field.coordinates import Axis, Placed, place
from psiserve_service.array_files.names import axis_named, part_named
from psiserve_service.array_files.numbers import number

_LABEL = re.compile(r"(.*?)([-+−]?\.?\d[\d.,]*(?:(?:[eEdD]|\*\^)[-+]?\d+)?)\D*")
_CORNER = re.compile(r"\s*[\\/]\s*(?=[xyzXYZ]\b)")


def labels_a_matrix(header: list[str]) -> bool:
    """With numbers, such as y0 y1 … or Column1 Column2 …, or with a spreadsheet's letters."""
    names = header[1:]
    is_numbered = all(re.search(r"\d", name) and not part_named(name) for name in names)
    return len(header) >= 4 and (is_numbered or [n.upper() for n in names[:3]] == ["B", "C", "D"])


def read_matrix(table: Array, header: list[str], row_names: list[str], corner: str) -> Placed:
    """x runs down the rows, unless the corner or the labels say otherwise.

    `corner` stands above the `row_names`, if the rows have those.
    """
    if row_names or not header or _is_label(header):
        rows = _labelled(row_names)
    else:
        corner, *header = header
        rows, table = Axis(None, table[:, 0]), table[:, 1:]
    named = [*map(axis_named, _CORNER.split(corner)), None]
    axes = [
        _with_name(axis, name) for axis, name in zip((rows, _labelled(header)), named, strict=False)
    ]
    is_named = any(axis.name for axis in axes)
    if not is_named and any(a.places is not None and a.places[0] > a.places[-1] for a in axes):
        raise BadArrayError(
            "its labels fall, as y does down a picture, so either x or y may run down the rows; "
            "write x\\y or y\\x in the corner"
        )
    return place(table, [axis if is_named else _unless_counting(axis) for axis in axes])


def _is_label(header: list[str]) -> bool:
    """Whether the first name is like the rest, and so not a corner."""
    first, second = (re.sub(r"[-+−\d.,]", "", name) for name in header[:2])
    is_like = first == second and re.search(r"\d", header[0]) is not None
    return header[0].upper() == "A" or is_like


def _labelled(labels: list[str]) -> Axis:
    """By labels such as `0.5` or `y = 0.5 µm`. Those such as `V1` say nothing."""
    parts = list(map(_prefix_and_number, labels))
    prefixes, numbers = {prefix for prefix, _ in parts}, [value for _, value in parts]
    if len(prefixes) != 1 or None in numbers:
        if odd := next((label for label in labels if "=" in label and axis_named(label)), None):
            raise BadArrayError(f"only some labels are written like {odd!r:.60}; make all alike")
        return Axis()
    (prefix,), places = prefixes, np.real(np.array(numbers))
    if not prefix:
        return Axis(None, places)
    # R and Julia name any columns so.
    is_default = prefix.rstrip(".") == "X" or (prefix == "x" and places[0] == 1)
    if is_default or not (name := axis_named(prefix)):
        return Axis()
    return Axis(name, places) if "=" in prefix else _unless_counting(Axis(name, places))


def _prefix_and_number(label: str) -> tuple[str, float | complex | None]:
    if (whole := number(label)) is not None or not (found := _LABEL.fullmatch(label)):
        return "", whole
    return found[1].replace(" ", ""), number(found[2])


def _with_name(axis: Axis, name: str | None) -> Axis:
    if name and axis.name not in (None, name):
        raise BadArrayError(f"its corner says {name} where its labels say {axis.name}; mend one")
    places = None if axis.places is None else axis.places.real
    return Axis(axis.name or name, places)


def _unless_counting(axis: Axis) -> Axis:
    """Row and column numbers are no coordinates."""
    places = axis.places
    is_count = places is not None and places[0] in (0, 1) and (np.diff(places) == 1).all()
    return Axis(axis.name) if is_count else axis
