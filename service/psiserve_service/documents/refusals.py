"""What to say of text that cannot be read."""

import re

from psiserve_numerics.errors import FieldProblem, SpecError
from psiserve_numerics.validation import printable

_SLIPS = {
    r"[:=]\s*-?\d+,\d": "write decimals with a point, as in 0.5",
    r"[“”‘’]": 'use straight quotes, as in "x"',
    r"[:=\[,]\s*[-\d.]*(\*|pi\b|π|−|sqrt|exp)": 'put a formula in quotes, as in "8*pi"',
    r"(^|\s)(//|/\*)": "JSON has no comments, but YAML and TOML have, after a #",
    r",\s*[}\]]": "remove the comma after the last item",
    "\u00a0": "replace the no-break space by a plain one",
    r"^ *\t": "indent with spaces, not tabs",
}


def unreadable(message: str) -> SpecError:
    return SpecError([FieldProblem("", printable(message))])


def repeated(key: str, line: int) -> SpecError:
    return unreadable(f"the key {key!r:.60} appears twice, again on line {line}; keep one")


def advice_for(excerpt: str) -> str:
    """For the text around a syntax error."""
    slips = (advice for pattern, advice in _SLIPS.items() if re.search(pattern, excerpt[:300]))
    return next((f"; {advice}" for advice in slips), "")
