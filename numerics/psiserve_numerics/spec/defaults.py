"""Takes the defaults out of a filled spec again."""

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from psiserve_numerics.errors import SpecError
from psiserve_numerics.spec.model import Spec


def without_defaults(filled: dict[str, Any], read: Callable[[Any], Spec]) -> dict[str, Any]:
    """The same spec, in which what is derived follows an edit: a strength its width, a start its
    snapshot, and one length the number of axes."""
    meant, trimmed = read(filled).model_dump(), copy.deepcopy(filled)

    def is_same() -> bool:
        with suppress(SpecError):
            return read(trimmed).model_dump() == meant
        return False

    def trim(part: dict[str, Any]) -> None:
        for key in list(part):
            value = part.pop(key)
            if not is_same():
                part[key] = value
                if isinstance(value, dict) and key != "parameters":
                    trim(value)

    trim(trimmed)
    if len(set(length := meant["grid"]["length"])) == 1:
        trimmed["grid"]["length"] = length[0]
    return trimmed
