"""Finds the numbers in CSV, TSV and the like, as programs and spreadsheets save them."""

import codecs
import csv
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Array, BadArrayError
from psiserve_service.array_files.numbers import DecimalSigns, closed_up, number, read_quickly
from psiserve_service.documents import encoding_of

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES, _SAMPLE_CHARACTERS, _BLOCK_CHARACTERS = 200, 2000, 2**20
_BROKEN = re.compile(
    r"n/?a|null|none|#\S+[!?a]|(?=.*\d)[\W\d]+|[a-z~]+ -?\d+[.,]\d+", re.IGNORECASE
)
_SCALE = re.compile(r"^\s*[\d.]+e[+-]\d+\s+\*\s*$|Common scale factor")


class Line(NamedTuple):
    number: int
    text: str
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        first = next(filter(None, self.cells))
        return first.startswith(("# ", "% ", "//")) or first in ("#", "%")


@dataclass(frozen=True)
class Cells:
    """A full table of `values`, from the `columns` that hold numbers."""

    values: Array
    columns: list[int]
    delimiter: str
    # The last few lines before the numbers, and the first with them.
    above: list[Line]
    first: Line
    # If the first column holds words.
    row_names: list[str]


def open_text(path: Path) -> IO[str]:
    with path.open("rb") as file:
        start = file.read(4096)
    encoding = encoding_of(start)
    if "\0" in codecs.getincrementaldecoder(encoding)("replace").decode(start):
        raise BadArrayError("this is not .npy, .npz, .mat (version 5 or later), HDF5 or text")
    # Only labels can be in another code page, and a damaged number is refused.
    return path.open(encoding=encoding, errors="replace")


def read_cells(text: IO[str], most_bytes: int) -> Cells:
    texts = ((n, line) for n, line in enumerate(text, 1) if not line.isspace())
    sample = list(itertools.islice(texts, _SAMPLE_LINES))
    delimiter = _delimiter([line for _, line in sample[-10:]])
    rest = itertools.chain(sample, texts)
    lines = _lines(rest, delimiter)
    above: deque[Line] = deque(maxlen=3)
    for first in lines:
        if _SCALE.search(first.text):
            raise BadArrayError(
                f"line {first.number} scales the numbers, as on a screen, where they are also "
                "rounded; save them with `save` or `writematrix` instead"
            )
        if _is_data(first):
            break
        above.append(first)
    else:
        raise BadArrayError("this is text with no row of numbers; give CSV, .npy, .mat or HDF5")
    second = list(itertools.islice(lines, 1))
    if second and _has_corner(first.cells, second[0].cells):
        above.append(first)
        first, second = second[0], list(itertools.islice(lines, 1))
    if second and not above and _numbers_the_columns(first, _lines(iter(sample), delimiter)):
        raise BadArrayError(
            f"line {first.number} counts from 0, and may be a header or the first row; remove it, "
            "as with pandas' header=False, or if it is a row, write its 0 as 0.0"
        )
    table = _Table(first, second, delimiter, most_bytes)
    _require_no_gap(pair for pair in sample if pair[0] > first.number)
    for block in _blocks(rest):
        _require_no_gap(block)
        table.add_block(block)
    return Cells(table.finish(), table.columns, delimiter, list(above), first, table.row_names)


def split(line: str, delimiter: str) -> list[str]:
    line = closed_up(line.lstrip("\ufeff").rstrip("\n\x1a"), delimiter)
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    line = line.strip() if delimiter == " " else line
    return [c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _delimiter(lines: list[str]) -> str:
    """The first of those that give the most numbers. A lone "1,5" counts as two."""

    def explained(delimiter: str) -> int:
        rows = [split(line[:_SAMPLE_CHARACTERS], delimiter) for line in lines]
        shares = [[number(c) is not None for c in row[:50] if c] or [False] for row in rows]
        does_split = [len(row) > 1 for row, s in zip(rows, shares, strict=True) if any(s)]
        if delimiter != "," and 2 * sum(does_split) <= len(does_split):
            return -1
        return sum(100 * sum(share) // len(share) for share in shares)

    return max(_DELIMITERS, key=explained)


def _lines(texts: Iterator[tuple[int, str]], delimiter: str) -> Iterator[Line]:
    for n, text in texts:
        if any(cells := split(text, delimiter)):
            yield Line(n, text, cells)


def _blocks(texts: Iterator[tuple[int, str]]) -> Iterator[list[tuple[int, str]]]:
    for first in texts:
        yield [first, *itertools.islice(texts, _BLOCK_CHARACTERS // len(first[1]) // 4)]


def _require_no_gap(texts: Iterable[tuple[int, str]]) -> None:
    if n := next((n for n, text in texts if text == '""\n'), None):
        raise BadArrayError(f"line {n} is an empty value, as pandas writes NaN; fill it in")


def _is_data(line: Line) -> bool:
    """Anything else above the numbers is a title, a comment or a header."""
    filled = [cell for cell in line.cells if cell]
    numbers = sum(number(c) is not None and c.lower() not in ("i", "j") for c in filled)
    is_broken = len(filled) == 1 and _BROKEN.fullmatch(filled[0]) is not None
    return not line.is_comment and (
        is_broken or numbers == len(filled) or numbers >= max(2, len(filled) - 1)
    )


def _words(row: list[str]) -> set[int]:
    return {
        n
        for n, c in enumerate(row)
        if c[:1].isalpha() and number(c) is None and not _BROKEN.fullmatch(c)
    }


def _has_corner(first: list[str], second: list[str]) -> bool:
    """Whether the first row labels the columns with numbers, as pandas does, after a name or a gap
    above the rows' own labels."""
    corner = next(n for n, cell in enumerate(second) if cell)
    cells = [cell for cell in first[corner + 1 :] if cell]
    labels = [label for label in map(number, cells) if label is not None]
    if not cells or len(labels) < len(cells) or (first[corner] and corner not in _words(first)):
        return False
    if len(labels) < 3:
        return labels == list(range(len(labels))) and corner not in _words(second)
    steps = np.diff(np.real(labels))
    if first[corner] and corner in _words(second):  # every row may have a name
        return bool((np.abs(steps - steps.mean()) < 0.25 * abs(steps.mean())).all())
    return bool((steps > 0).all() or (steps < 0).all())


def _numbers_the_columns(first: Line, sample: Iterator[Line]) -> bool:
    """As pandas does, which writes a whole number among others as 1.0."""
    if len(first.cells) in (2, 3) or first.cells != list(map(str, range(len(first.cells)))):
        return False
    below = [cell for line in sample if line.number > first.number for cell in line.cells]
    return not any(cell.lstrip("-").isdigit() for cell in below)


class _Table:
    def __init__(self, first: Line, second: list[Line], delimiter: str, most_bytes: int) -> None:
        self._first, self._delimiter, self._most_bytes = first, delimiter, most_bytes
        self._notes = {n for line in second for n in _words(line.cells)} & _words(first.cells)
        self.columns = [n for n, cell in enumerate(first.cells) if cell and n not in self._notes]
        self.row_names: list[str] = []
        self._signs = DecimalSigns(delimiter)
        self._blocks: list[Array] = []
        self._size = 0
        self._add_lines([first, *second])

    def add_block(self, block: list[tuple[int, str]]) -> None:
        values = None
        if len(self.columns) == len(self._first.cells):
            values = read_quickly([text for _, text in block], self._delimiter, self._signs)
        if values is None or values.shape[1] != len(self.columns):
            self._add_lines(list(_lines(iter(block), self._delimiter)))
        else:
            self._keep(values)

    def finish(self) -> Array:
        self._signs.check()
        return np.concatenate(self._blocks)

    def _add_lines(self, lines: list[Line]) -> None:
        if rows := [self._row(line) for line in lines if not _is_remark(line.cells[0])]:
            self._keep(np.array(rows))

    def _keep(self, values: Array) -> None:
        self._blocks.append(values)
        self._size += values.size
        if 8 * self._size > self._most_bytes:
            raise BadArrayError(
                f"it unpacks to more than {self._most_bytes} bytes; raise PSISERVE_MAX_UPLOAD_BYTES"
            )

    def _row(self, line: Line) -> list[float | complex]:
        n, row, columns = line.number, line.cells, self.columns
        if self._notes:
            self.row_names += row[:1] if 0 in self._notes else []
            row = [cell * (column not in self._notes) for column, cell in enumerate(row)]
        cells = [row[column] for column in columns if column < len(row)]
        if len(cells) != len(columns) or row.count("") != len(row) - len(columns) or "" in cells:
            count = len(row) - row.count("")
            raise BadArrayError(
                f"line {n} has {count} values and line {self._first.number} has {len(columns)}"
                f"{', but in other columns' * (count == len(columns))}; fill in what is missing, "
                "remove any footer, and with decimal commas put semicolons between the values"
            )
        self._signs.see(n, cells)
        values = []
        for column, cell in zip(columns, cells, strict=True):
            if (value := number(cell)) is None or value - value != 0:
                raise BadArrayError(
                    f"{cell!r:.60} on line {n}, column {column + 1} is not a finite number; "
                    "write numbers such as -1.5e-3 or 1+2i, with no units or thousands separators"
                )
            values.append(value)
        return values


def _is_remark(cell: str) -> bool:
    return cell.startswith("# ") or cell == "#"
