"""What the names of columns, labels and arrays say."""

import re
from collections.abc import Mapping

from psiserve_numerics.field.arrays import BadArrayError

_PARTS = {"re": "re", "real": "re", "im": "im", "imag": "im", "imaginary": "im"}
_INDICES = {"", "index", "i", "j", "n", "no", "row", "point"}
_NOT_PSI = {"phase", "angle", "arg", "density", "dens", "rho", "intensity", "probability", "prob"}
_SQUARE_OR_MODULUS = re.compile(r"\|.*\||(\^|\*\*)2|²|ρ|^abs2|^[nI]$")
_UNIT = re.compile(r"\s*[(\[/].*")
_MOST_LISTED = 20


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def part_named(name: str) -> str | None:
    """`re` or `im`."""
    return next((_PARTS[word] for word in _words(name) if word in _PARTS), None)


def axis_named(name: str) -> str | None:
    """As by `x`, `X (µm)` or `x_um`."""
    found = re.match(r"\s*([xyz])($|[\s_(\[/\\=:])", name.lower())
    return found[1] if found and not part_named(name) else None


def is_index(name: str) -> bool:
    return _UNIT.sub("", name).strip().lower() in _INDICES


def may_be_psi(name: str) -> bool:
    """More than two words are a title, which may mention anything."""
    bare = _UNIT.sub("", name).strip()
    is_other = bool(_NOT_PSI.intersection(_words(bare)) or _SQUARE_OR_MODULUS.search(bare))
    return not (is_other or name.endswith((")^2", ")**2"))) or len(bare.split()) > 2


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
