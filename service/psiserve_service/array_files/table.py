"""Makes a field of a table of numbers: a matrix, a line, or named columns."""

import math
import re
from contextlib import suppress
from typing import IO

import numpy as np

from psiserve_numerics.field.arrays import Array, BadArrayError
from psiserve_numerics.field.coordinates import Axis, Placed, even_coordinates, place
from psiserve_service.array_files.cells import Cells, read_cells
from psiserve_service.array_files.header import find_header
from psiserve_service.array_files.matrix import labels_a_matrix, read_matrix
from psiserve_service.array_files.names import (
    axis_named,
    choose,
    is_index,
    may_be_psi,
    part_named,
)

_LISTS_COLUMNS = re.compile(r"\W*x[\s,;(_].*(\b(re|real|psi)\b|ψ)", re.IGNORECASE)


def read_table(text: IO[str], variable: str | None, most_bytes: int) -> tuple[Placed, str | None]:
    """The field, and the name of its column if it has one."""
    cells = read_cells(text, most_bytes)
    values, header = cells.values, find_header(cells, variable)
    if values.shape[1] == 1:
        return Placed(values), header[0] if header else None
    if header and (variable is not None or not labels_a_matrix(header)):
        return _from_columns(values, header, variable)
    if not header:
        _require_matrix(cells)
    corner = cells.above[-1].cells[0] if header and cells.row_names else ""
    return read_matrix(values, header, cells.row_names, corner), None


def _require_matrix(cells: Cells) -> None:
    values, start = cells.values, f"from line {cells.first.number} it has"
    if (width := values.shape[1]) < 4:
        raise BadArrayError(
            f"{start} {width} columns with no names, which may be real and imaginary parts, "
            'coordinates, or numbers cut at a decimal comma; add a header such as "re,im" or '
            '"x,psi", or use decimal points'
        )
    # A plane may well begin with a ramp, so one column is not enough without a word of it.
    is_hinted = any(_LISTS_COLUMNS.match(line.text) for line in cells.above)
    for count in range(2 - is_hinted, 4):
        if _are_coordinates(values[:, :count].real):
            raise BadArrayError(
                f"{start} {width} columns with no name for each, so it may be a matrix, or a row "
                f"for each point that begins with {'x,y,z'[: 2 * count - 1]}; add a header such as "
                '"x,y,re,im", or save the matrix as .npy'
            )


def _are_coordinates(table: Array) -> bool:
    with suppress(BadArrayError):
        shape = _on_grid(table[:, 0], dict(zip("xyz", table.T, strict=False))).values.shape
        return bool(len(shape) == table.shape[1] and min(shape) >= 4)
    return False


def _from_columns(table: Array, header: list[str], variable: str | None) -> tuple[Placed, str]:
    columns = dict(zip(header, table.T, strict=True))
    if len(columns) < len(header):
        raise BadArrayError("two columns have the same name; give each its own")
    if variable not in header[:1] and is_index(first := header[0]):
        even_coordinates(columns.pop(first), f"the row numbers in the column {first!r:.60}")
    # Of two names for one axis, such as x and x_error, the shorter is the coordinate.
    longest_first = sorted((name for name in columns if name != variable), key=len, reverse=True)
    axes = {axis: name for name in longest_first if (axis := axis_named(name))}
    # As for a plot of y against x, or of z over x and y.
    if axes and len(axes) == len(columns):
        del axes[max(axes)]
    coordinates = {axis: columns.pop(axes[axis]).real for axis in sorted(axes)}
    parts = _chosen(list(columns), variable)
    values = columns[parts[0]]
    if len(parts) == 2:
        if name := next((name for name in parts if not may_be_psi(name)), None):
            raise BadArrayError(f"the column {name!r:.60} is not a part of ψ; give re and im")
        if values.imag.any() or columns[parts[1]].imag.any():
            raise BadArrayError("a column of real or imaginary parts holds complex numbers")
        values = values.astype(complex)
        values.imag = columns[parts[1]].real
    return _on_grid(values, coordinates) if coordinates else Placed(values), ",".join(parts)


def _chosen(names: list[str], variable: str | None) -> list[str]:
    """One column, or those of the real and the imaginary part."""
    labels = {name: name for name in names}
    real, imaginary = ([n for n in names if part_named(n) == part] for part in ("re", "im"))
    if len(real) == len(imaginary) == 1 and variable is None:
        del labels[real[0]], labels[imaginary[0]]
        labels[""] = f"{real[0]},{imaginary[0]}"
    parts = [part.strip() for part in (variable or "").split(",")]
    if len(parts) == 2 and set(parts) <= set(names):
        return parts
    chosen = choose(labels, variable, "column")
    return [chosen] if chosen else [*real, *imaginary]


def _on_grid(values: Array, coordinates: dict[str, Array]) -> Placed:
    """Rows may come in any order, but must hold each point once."""
    points, indices = zip(
        *(np.unique(column, return_inverse=True) for column in coordinates.values()), strict=True
    )
    shape = [each.size for each in points]
    is_full = math.prod(shape) == values.size
    if not is_full or np.bincount(places := np.ravel_multi_index(indices, shape)).max() > 1:
        raise BadArrayError(
            f"its {values.size} rows do not hold each point of a {shape} grid once; give one row "
            "for each point"
        )
    field = np.empty(values.size, values.dtype)
    field[places] = values
    return place(field.reshape(shape), list(map(Axis, coordinates, points)))
