"""Numbers as spreadsheets, Python, MATLAB, Fortran, Mathematica, Octave and R write them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from psiserve_numerics.field.arrays import Array, BadArrayError

_SIGNS = str.maketrans("−–", "--", "\ufeff\x1a")
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD]?[+-]\d+|[eEdD]\d+)?"
_PAIR = re.compile(rf"\(\s*({_PLAIN})\s*,\s*({_PLAIN})\s*\)")
# Fortran drops the E from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(\.\d+)([+-]\d{3})$")
_PRECISION_MARK = re.compile(r"`[\d.`]*")
_IMAGINARY_UNIT = re.compile(r"\s*\*?\s*[ijIJ]m?$")
_SPACED_SIGN = re.compile(r"\s*([+-])\s*")
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.][\d.,eE*^+-]*[ijI])")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def number(cell: str) -> float | complex | None:
    """Either a point or a comma may be the decimal sign."""
    text = cell.translate(_SIGNS).replace(",", ".").strip().removeprefix("'")
    if "_" in text:  # Python would skip it
        return None
    try:
        return float(text)
    except ValueError:
        text = _with_exponent(_PRECISION_MARK.sub("", text).replace("*^", "e"))
        text = _SPACED_SIGN.sub(r"\1", unicodedata.normalize("NFKC", text))
        if text.endswith(("j)", "i)")):  # around a real number, brackets may mean minus
            text = text.strip("() ")
        text = _IMAGINARY_UNIT.sub("j", text)
        text = text.replace("+-", "-").replace("D", "e").replace("d", "e")
    try:
        return complex(text) if text.endswith("j") else float(text)
    except ValueError:
        return None


def _with_exponent(text: str) -> str:
    return _BARE_EXPONENT.sub(r"\1e\2", text)


def closed_up(text: str, delimiter: str) -> str:
    """With no delimiter left inside a complex number, as in `(1.5, 2)` or `1.5 + 2i`."""

    def joined(pair: re.Match[str]) -> str:
        real, imaginary = map(_with_exponent, pair.groups())
        # The point lets a file with decimal commas be caught, in which (1,5) may mean −1.5.
        point = "." * real.lstrip("+-").isdigit()
        return f"{real}{point}+{imaginary.removeprefix('+')}j"

    if "(" in text and "," in text and "j)" not in text:
        text = _PAIR.sub(joined, text)
    if delimiter != " ":
        return text
    text = text.replace("\t", " ")
    return _SPACED_COMPLEX.sub(r"\1", text) if " + " in text or " - " in text else text


class DecimalSigns:
    """Refuses a file in which a comma or a point may be separating thousands."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._first: dict[str, str] = {}
        self._is_comma_certain = delimiter == ";"

    def see(self, n: int, row: list[str]) -> None:
        text = "".join(row)
        for sign in ".,":
            if sign in text and sign not in self._first:
                self._first[sign] = f"{next(c for c in row if sign in c)!r} on line {n}"
        if "," in text and not self._is_comma_certain:
            self._is_comma_certain = any("," in c and not _GROUPED.fullmatch(c) for c in row)

    def adds_nothing(self, text: str) -> bool:
        """Whether seeing these rows would change nothing."""
        has_comma = "," in text and self._delimiter != ","
        is_comma_known = "," in self._first and self._is_comma_certain
        return ("." in self._first or "." not in text) and (is_comma_known or not has_comma)

    def check(self) -> None:
        advice = "save the numbers with decimal points and no thousands separators"
        if len(self._first) == 2:
            cells = " and ".join(self._first.values())
            raise BadArrayError(f"{cells} mix commas and points; {advice}")
        if "," in self._first and not self._is_comma_certain:
            cell = self._first[","]
            raise BadArrayError(f"the comma in {cell} may mark decimals or thousands; {advice}")


def read_quickly(lines: Sequence[str], delimiter: str, signs: DecimalSigns) -> Array | None:
    """The usual forms, at NumPy's speed. None if the lines must be read cell by cell."""
    text = closed_up("".join(lines), delimiter)
    if not signs.adds_nothing(text):
        return None
    forms = {"*^": "e", "*I": "j", "i": "j", "D": "e"}
    if delimiter != " ":
        forms |= {" + ": "+", " - ": "-"}
    for old, new in (forms | ({} if delimiter == "," else {",": "."})).items():
        text = text.replace(old, new) if old[0] in text else text
    if text.count("(") != text.count("j)"):
        return None
    try:
        values = np.loadtxt(
            text.split("\n"),
            complex if "j" in text else float,
            comments=None,
            delimiter=None if delimiter == " " else delimiter,
            quotechar='"',
            ndmin=2,
        )
    except ValueError:
        return None
    return values if len(values) == len(lines) and np.isfinite(values).all() else None
