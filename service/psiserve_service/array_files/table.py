"""Makes a field of a table of numbers: a matrix, a line, or named columns."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from psiserve_numerics.field.arrays import Array, BadArrayError
from psiserve_numerics.field.grid import AXES
from psiserve_service.array_files.cells import read_cells, rises_evenly

_PARTS = {"re": "re", "real": "re", "im": "im", "imag": "im", "imaginary": "im"}
_INDICES = {"", "index", "i", "j", "n", "no", "row", "point"}
_NOT_PSI = re.compile(r"phase|angle|^arg|density|intensity|\|.*\|", re.IGNORECASE)
_MOST_LISTED = 20


def choose(labels: Mapping[str, str], variable: str | None, noun: str) -> str:
    """The key of `labels` that was asked for, or the only one."""
    if variable in labels or (variable is None and len(labels) == 1):
        return variable or next(iter(labels))
    if not labels:
        raise BadArrayError(f"it holds no {noun}; save the field as a plain, full array")
    listed = ", ".join(f"{label:.80}" for label in list(labels.values())[:_MOST_LISTED])
    trouble = f"no {noun} {variable!r:.80}" if variable else f"more than one {noun}"
    how = "?variable=NAME, or FILE:NAME in a command"
    raise BadArrayError(f"it holds {trouble}; name one of these ({how}): {listed}")


def read_table(path: Path, variable: str | None, most_bytes: int) -> Array:
    """In a matrix, x runs down the rows, unless its corner says otherwise."""
    cells = read_cells(path, most_bytes)
    # A row of units may stand under the names.
    values, header = cells.values, max(reversed(cells.headers), key=_known_names, default=[])
    if not header and values.shape[1] in (2, 3):
        raise BadArrayError(
            f"from line {cells.first_line} it has {values.shape[1]} columns with no names, which "
            "may be real and imaginary parts, coordinates, or numbers cut at a decimal comma; add "
            'a header such as "re,im" or "x,psi", or use decimal points'
        )
    if not header or values.shape[1] == 1:
        return values
    if variable is None and _labels_a_matrix(header):
        return _matrix(values, header)
    return _from_columns(values, header, variable)


def _word(name: str) -> str:
    """Without any unit in brackets."""
    return re.sub(r"\s*[(\[/].*", "", name).strip().lower()


def _part(name: str) -> str | None:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    return next((_PARTS[word.lower()] for word in words if word.lower() in _PARTS), None)


def _known_names(header: list[str]) -> int:
    return sum(_word(name) in AXES or _part(name) is not None for name in header)


def _labels_a_matrix(header: list[str]) -> bool:
    """With numbers, such as y0 y1 … or Column1 Column2 …, or with a spreadsheet's letters."""
    names = header[1:]
    is_numbered = all(re.search(r"\d", name) and not _part(name) for name in names)
    return len(header) >= 4 and (is_numbered or [n.upper() for n in names[:3]] == ["B", "C", "D"])


def _matrix(table: Array, header: list[str]) -> Array:
    corner, *names = header
    is_like_the_rest = re.sub(r"[-+\d.,]", "", corner) == re.sub(r"[-+\d.,]", "", names[0])
    if corner.upper() == "A" or (corner and is_like_the_rest):
        return table
    _require_even("the first column", table[:, 0])
    return table[:, 1:].T if re.fullmatch(r"y ?[\\/] ?x", corner.lower()) else table[:, 1:]


def _from_columns(table: Array, header: list[str], variable: str | None) -> Array:
    columns = dict(zip(header, table.T, strict=True))
    if len(columns) < len(header):
        raise BadArrayError("two columns have the same name; give each its own")
    if variable not in header[:1] and _word(first := header[0]) in _INDICES:
        _require_even(f"the column {first!r:.60}", columns.pop(first))
    axes = {_word(name): name for name in columns if _word(name) in AXES and name != variable}
    coordinates = {axis: columns.pop(axes[axis]).real for axis in AXES if axis in axes}
    labels = {name: name for name in columns}
    real, imaginary = ([n for n in columns if _part(n) == part] for part in ("re", "im"))
    if len(real) == len(imaginary) == 1 and variable is None:
        del labels[real[0]], labels[imaginary[0]]
        labels[""] = f"{real[0]},{imaginary[0]}"
    parts = [part.strip() for part in (variable or "").split(",")]
    if not (len(parts) == 2 and set(parts) <= set(columns)):
        chosen = choose(labels, variable, "column")
        parts = [chosen] if chosen else [*real, *imaginary]
    # Only a single column that was asked for by name is taken as it stands.
    if (parts != [variable]) and (name := next(filter(_NOT_PSI.search, parts), None)):
        raise BadArrayError(
            f"the column {name!r:.60} is not ψ or a part of it; give re and im columns, or to take "
            "its values as they are, name it alone as the variable"
        )
    values = columns[parts[0]]
    if len(parts) == 2:
        if values.imag.any() or columns[parts[1]].imag.any():
            raise BadArrayError("a column of real or imaginary parts holds complex numbers")
        values = values.astype(complex)
        values.imag = columns[parts[1]].real
    return _on_grid(values, coordinates) if coordinates else values


def _on_grid(values: Array, coordinates: dict[str, Array]) -> Array:
    """Rows may come in any order, but must hold each point once."""
    indices, shape = [], []
    for name, column in coordinates.items():
        points, index = np.unique(column, return_inverse=True)
        _require_even(f"the column {name}", points)
        indices.append(index)
        shape.append(points.size)
    is_full = math.prod(shape) == values.size
    if not is_full or np.unique(places := np.ravel_multi_index(indices, shape)).size < values.size:
        raise BadArrayError(
            f"its {values.size} rows do not hold each point of a {shape} grid once; give one row "
            "for each point"
        )
    return values[np.argsort(places)].reshape(shape)


def _require_even(what: str, labels: Array) -> None:
    if not rises_evenly(labels):
        raise BadArrayError(
            f"{what} should be coordinates or row numbers, but does not rise in even steps; "
            "put the field on an even grid, or name that column otherwise"
        )
