"""Finds the names of a table's columns in the lines above its numbers."""

import re

import numpy as np

from psiserve_numerics.field.arrays import BadArrayError
from psiserve_service.array_files.cells import Cells, Line, split
from psiserve_service.array_files.matrix import labels_a_matrix
from psiserve_service.array_files.names import axis_named, is_index, part_named

# A unit that stands apart from its name, as in "x (µm)" or "x / µm".
_LOOSE_UNIT = re.compile(r"(?<=\S) +(?=[(\[/])|(?<=/) +")
_LIKE_A_NUMBER = re.compile(r"[-+−(\[{]*\.?\d")


def find_header(cells: Cells, variable: str | None) -> list[str]:
    """A name for each column of numbers, or none. A row of units may stand under the names."""
    found = [names for line in reversed(cells.above) if (names := _names(line, cells, variable))]
    header = max(found, key=_known, default=[])
    for line in cells.above:
        if _is_like_a_row(line, len(cells.columns)) and not (header and _are_labels(line)):
            raise BadArrayError(
                f"line {line.number} looks like numbers, but {line.text.strip()!r:.60} is neither "
                "a row nor a label for each column; write numbers such as -1.5e-3 or 1+2i, or if "
                "it is a title, put # before it"
            )
    return header


def _is_like_a_row(line: Line, width: int) -> bool:
    filled = [cell for cell in line.cells if cell]
    is_numeric = 2 * sum(bool(_LIKE_A_NUMBER.match(cell)) for cell in filled) > len(filled)
    is_sentence = any(" " in cell and re.search(r"[^\W\d]{3}", cell) for cell in filled)
    is_as_wide = min(width, 2) <= len(filled) <= width <= len(line.cells)
    return is_numeric and is_as_wide and not (line.is_comment or is_sentence)


def _are_labels(line: Line) -> bool:
    """After a corner, or all with one unit, as in 1um, 2um, 3um."""
    filled = [cell for cell in line.cells if cell]
    units = {re.sub(r"^[-+−]?[\d.,]+", "", cell) for cell in filled}
    is_unit = len(units) == 1 and re.fullmatch(r" ?[^\W\d_]+", units.pop()) is not None
    has_corner = not line.cells[0] or (filled[0][0].isalpha() and filled[0].lower() != "na")
    return has_corner or (is_unit and len(filled) > 1)


def _known(names: list[str]) -> int:
    return sum(bool(axis_named(name) or part_named(name)) for name in names)


def _names(line: Line, cells: Cells, variable: str | None) -> list[str]:
    """Empty, if the line does not name the columns."""
    if cells.delimiter != " " and (names := _matched(line.cells, cells)):
        return names
    if cells.delimiter != " " and not line.text.lstrip().startswith(("#", "%")):
        return []
    # A comment need not have the delimiter of the numbers, and any title splits into words.
    text = line.text.strip().lstrip("#% ")
    for words in (split(_LOOSE_UNIT.sub("", text), " "), split(text, ","), split(text, "\t")):
        names = _matched(words, cells)
        is_telling = _known(names) > 1 or variable in names or labels_a_matrix(names)
        if names and (is_telling or len(names) < 4):
            return names
    return []


def _matched(header: list[str], cells: Cells) -> list[str]:
    header = [name.lstrip("#% ") for name in header[header[:1] in (["#"], ["%"]) :]]
    row = cells.first.cells
    if len(header) == len(row) - 1 and _has_row_numbers(cells) and all(header):
        header = ["", *header]  # R gives the row numbers no name
    names = [header[n] if n < len(header) else "" for n in cells.columns]
    if not (all(names[1:]) and any(names)) or any(header[len(row) :]):
        return []
    for name, cell in zip(header, row, strict=False):
        is_needed = all(axis_named(other) or is_index(other) for other in names)
        if name and not cell and (is_needed or part_named(name) or labels_a_matrix(names)):
            raise BadArrayError(
                f"the column {name!r:.60} is empty, which is how pandas writes NaN; fill it in"
            )
    return names


def _has_row_numbers(cells: Cells) -> bool:
    """As R writes them: they count from 1, or are names in quotes."""
    first = cells.values[:, 0]
    if cells.row_names:
        return cells.above[-1].text.startswith('"')
    is_count = np.array_equal(first, np.arange(1, first.size + 1))
    names = cells.above[-1].cells
    is_r = cells.first.text.startswith('"') or names[0] == "V1" or axis_named(names[0]) is not None
    return is_count and is_r and not cells.above[-1].is_comment
