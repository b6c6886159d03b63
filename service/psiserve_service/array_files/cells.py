"""Finds the numbers in CSV, TSV and the like, as programs and spreadsheets save them."""

import codecs
import csv
import itertools
import re
import unicodedata
from array import array
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psiserve_numerics.field.arrays import Array, BadArrayError
from psiserve_service.documents import encoding_of

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 200
_SIGNS = str.maketrans("−–", "--", "\ufeff\x1a")
_UNIT = re.compile(r"\s*\*?\s*[ijIJ]m?$")
_SPACED_SIGN = re.compile(r"\s*([+-])\s*")
_SPACED_COMPLEX = re.compile(r"(?<=\d) +([+-]) +(?=[\d.][\d.,eE+-]*[ij])")
_BROKEN = re.compile(
    r"n/?a|null|none|#\S+[!?a]|(?=.*\d)[\W\d]+|[a-z~]+ -?\d+[.,]\d+", re.IGNORECASE
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Cells:
    """A full table of `values`. Columns that are empty or hold words are left out."""

    values: Array
    # The lines above the numbers that have a name for each column.
    headers: list[list[str]]
    first_line: int


def number(cell: str) -> float | complex | None:
    """Either a point or a comma may be the decimal sign."""
    text = cell.translate(_SIGNS).replace(",", ".").strip().removeprefix("'")
    if "_" in text:  # Python would skip it
        return None
    try:
        return float(text)
    except ValueError:
        text = _SPACED_SIGN.sub(r"\1", unicodedata.normalize("NFKC", text))
        if text.endswith(("j)", "i)")):  # around a real number, brackets may mean minus
            text = text.strip("() ")
        text = _UNIT.sub("j", text)
        text = text.replace("+-", "-").replace("D", "e").replace("d", "e")
    try:
        return complex(text) if text.endswith("j") else float(text)
    except ValueError:
        return None


def read_cells(path: Path, most_bytes: int) -> Cells:
    with path.open("rb") as file:
        start = file.read(4096)
    encoding = encoding_of(start)
    if "\0" in codecs.getincrementaldecoder(encoding)("replace").decode(start):
        raise BadArrayError("this is not .npy, .npz, .mat (version 5 or later), HDF5 or text")
    # Only labels can be in another code page, and a damaged number is refused.
    with path.open(encoding=encoding, errors="replace") as text:
        lines = ((n, line) for n, line in enumerate(text, 1) if line.strip())
        sample = list(itertools.islice(lines, _SAMPLE_LINES))
        delimiter = _delimiter([line for _, line in sample[-10:]])
        rows = _rows(itertools.chain(sample, lines), delimiter)
        above: deque[list[str]] = deque(maxlen=3)
        for n, row in rows:
            if _is_data(row):
                return _gather(itertools.chain([(n, row)], rows), [*above], delimiter, most_bytes)
            above.append(row)
    raise BadArrayError("this is text with no row of numbers; give CSV, .npy, .mat or HDF5")


def _split(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("\ufeff").rstrip("\n\x1a")
    if delimiter == " ":
        line = _SPACED_COMPLEX.sub(r"\1", line.replace("\t", " ").strip())
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    return [c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _delimiter(lines: list[str]) -> str:
    """The first of those that give the most numbers. A lone "1,5" counts as two."""

    def explained(delimiter: str) -> int:
        rows = [_split(line, delimiter) for line in lines]
        if delimiter != "," and max(map(len, rows), default=0) < 2:
            return -1
        shares = ([number(c) is not None for c in row[:50] if c] or [False] for row in rows)
        return sum(100 * sum(share) // len(share) for share in shares)

    return max(_DELIMITERS, key=explained)


def _rows(lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    for n, line in lines:
        if any(row := _split(line, delimiter)):
            yield n, row


def _is_data(row: list[str]) -> bool:
    """Anything else above the numbers is a title, a comment or a header."""
    filled = [cell for cell in row if cell]
    numbers = sum(number(c) is not None and c.lower() not in ("i", "j") for c in filled)
    is_comment = filled[0].startswith(("# ", "% ", "//")) or filled[0] in ("#", "%")
    is_broken = len(filled) == 1 and _BROKEN.fullmatch(filled[0]) is not None
    return not is_comment and (
        is_broken or numbers == len(filled) or numbers >= max(2, len(filled) - 1)
    )


class _DecimalSigns:
    """Refuses a file in which a comma or a point may be separating thousands."""

    def __init__(self, delimiter: str) -> None:
        self._first: dict[str, str] = {}
        self._is_comma_certain = delimiter == ";"

    def see(self, n: int, row: list[str]) -> None:
        text = "".join(row)
        for sign in ".,":
            if sign in text and sign not in self._first:
                self._first[sign] = f"{next(c for c in row if sign in c)!r} on line {n}"
        if "," in text and not self._is_comma_certain:
            self._is_comma_certain = any("," in c and not _GROUPED.fullmatch(c) for c in row)

    def check(self) -> None:
        advice = "save the numbers with decimal points and no thousands separators"
        if len(self._first) == 2:
            cells = " and ".join(self._first.values())
            raise BadArrayError(f"{cells} mix commas and points; {advice}")
        if "," in self._first and not self._is_comma_certain:
            cell = self._first[","]
            raise BadArrayError(f"the comma in {cell} may mark decimals or thousands; {advice}")


def _gather(
    rows: Iterator[tuple[int, list[str]]], above: list[list[str]], delimiter: str, most_bytes: int
) -> Cells:
    first_line, first = next(rows)
    second = list(itertools.islice(rows, 1))
    if second and _has_corner(first, second[0][1]):
        above, (first_line, first), second = [first], second[0], list(itertools.islice(rows, 1))
    if second and not above and _numbers_the_columns(first, second[0][1]):
        raise BadArrayError(
            f"line {first_line} counts from 0, and may be a header or the first row; remove it, as "
            "with pandas' header=False, or if it is a row, write its 0 as 0.0"
        )
    notes = {n for _, row in second for n in _words(row)} & _words(first)
    columns = [n for n, cell in enumerate(first) if cell and n not in notes]
    real, imaginary, signs = array("d"), array("d"), _DecimalSigns(delimiter)
    for n, row in itertools.chain([(first_line, first)], second, rows):
        if row[0].startswith("# ") or row[0] == "#":
            continue
        if notes:
            row = [cell * (column not in notes) for column, cell in enumerate(row)]
        cells = [row[column] for column in columns if column < len(row)]
        if len(cells) != len(columns) or row.count("") != len(row) - len(columns) or "" in cells:
            count = len(row) - row.count("")
            raise BadArrayError(
                f"line {n} has {count} values and line {first_line} has {len(columns)}"
                f"{', but in other columns' * (count == len(columns))}; fill in what is missing, "
                "remove any footer, and with decimal commas put semicolons between the values"
            )
        signs.see(n, cells)
        values = [number(cell) for cell in cells]
        for column, value in zip(columns, values, strict=True):
            if value is None or value - value != 0:
                raise BadArrayError(
                    f"{row[column]!r:.60} on line {n}, column {column + 1} is not a finite number; "
                    "write numbers such as -1.5e-3 or 1+2i, with no units or thousands separators"
                )
            if isinstance(value, complex):
                imaginary.frombytes(bytes(8 * (len(real) - len(imaginary))))
                imaginary.append(value.imag)
            real.append(value.real)
        if 8 * len(real) > most_bytes:
            raise BadArrayError(
                f"it unpacks to more than {most_bytes} bytes; raise PSISERVE_MAX_UPLOAD_BYTES"
            )
    signs.check()
    table: Array = np.frombuffer(real)
    if imaginary:
        table = table.astype(complex)
        table.imag[: len(imaginary)] = imaginary
    headers = [names for row in above if (names := _names(row, columns, notes))]
    return Cells(table.reshape(-1, len(columns)), headers, first_line)


def _words(row: list[str]) -> set[int]:
    return {
        n
        for n, c in enumerate(row)
        if c[:1].isalpha() and number(c) is None and not _BROKEN.fullmatch(c)
    }


def rises_evenly(labels: Array) -> bool:
    """To within the rounding of printed numbers."""
    steps = np.diff(labels.real)
    return not steps.size or bool((np.abs(steps - steps.mean()) < 0.25 * steps.mean()).all())


def _has_corner(first: list[str], second: list[str]) -> bool:
    """Whether the first row labels the columns with numbers, as pandas does, after a label or a
    gap above the rows' own labels."""
    corner = next(n for n, cell in enumerate(second) if cell)
    labels = [number(cell) for cell in first[corner + 1 :] if cell]
    if len(labels) < 3 or None in labels or (first[corner] and corner not in _words(first)):
        return False
    return rises_evenly(np.array(labels))


def _numbers_the_columns(first: list[str], second: list[str]) -> bool:
    is_count = len(first) >= 4 and first == [str(n) for n in range(len(first))]
    return is_count and not all(cell.lstrip("-").isdigit() for cell in second)


def _names(header: list[str], columns: list[int], notes: set[int]) -> list[str]:
    """Empty, if the line does not match their columns."""
    if header and header[0] in ("#", "%"):
        header = header[1:]
    header = [name * (n not in notes) for n, name in enumerate(header)]
    names = [header[n].lstrip("#% ") if n < len(header) else "" for n in columns]
    is_match = all(names[1:]) and sum(map(bool, header)) == sum(map(bool, names))
    return names if is_match and any(names) else []
