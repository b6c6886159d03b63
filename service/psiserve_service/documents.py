"""Reads the text of a spec, from a file or a request, without guessing."""

import json
from collections import Counter
from typing import Any

from psiserve_numerics.errors import FieldProblem, SpecError


def _unreadable(message: str) -> SpecError:
    return SpecError([FieldProblem("", message)])


def encoding_of(start: bytes) -> str:
    """UTF-8, 16 or 32, by a byte-order mark or else by where the zeros are."""
    return json.detect_encoding(start)


def _decode(data: bytes) -> str:
    """UTF-8, 16 or 32, with or without a byte-order mark; failing that, Windows-1252."""
    for encoding in (encoding_of(data), "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise _unreadable("this is not text in a known encoding; save it as UTF-8")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise _unreadable(f"the key {key!r:.60} appears twice in one object; keep one")
    return members


def read_document(data: bytes) -> Any:
    """Raises `SpecError` if `data` is not JSON."""
    try:
        return json.loads(_decode(data), object_pairs_hook=_without_repeats)
    except SpecError:
        raise
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise _unreadable(f"this is not valid JSON at {place}: {error.msg}") from None
    except (RecursionError, ValueError):
        raise _unreadable("this is nested too deeply, or has a number that is too long") from None
