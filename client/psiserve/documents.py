"""Specs and studies on their way to the service."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from psiserve.errors import ServiceError


def plain_document(given: Any) -> Any:
    """From a mapping, a `Spec` or the path of a file."""
    if not isinstance(given, str | os.PathLike):
        return json.loads(json.dumps(given, default=_plain))
    from psiserve_numerics import SpecError  # slow to import
    from psiserve_service.documents import read_document

    try:
        return read_document(Path(given).read_bytes(), Path(given).suffix)
    except SpecError as error:
        (problem,) = error.problems
        raise ServiceError(f"{given}: {problem.message}", 422, {"": problem.message}) from None


def _plain(value: Any) -> Any:
    """Specs, their parts and NumPy's values, as JSON takes them."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "model_dump"):
        # A start that was left out may stand for the time of a snapshot.
        return value.model_dump(mode="json", exclude_unset=hasattr(value, "time"))
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a spec cannot hold a {type(value).__name__}; use numbers, text and lists")


def require_named(document: Any, names: Iterable[str]) -> None:
    """An array that the spec does not name would have no effect."""
    for name in names:
        if with_ids(document, {name: f"not {name}"}) == document:
            message = (
                f"the spec does not use {name!r}; name it as initial.id with the kind "
                '"field", or as a potential {"field": …}'
            )
            raise ServiceError(message, 422, {"fields": message})


def with_ids(document: Any, ids: Mapping[str, str], key: str = "") -> Any:
    """`document`, with the id of an upload wherever it has a name for one."""
    if isinstance(document, dict):
        return {name: with_ids(part, ids, name) for name, part in document.items()}
    if isinstance(document, list):
        return [with_ids(part, ids, key) for part in document]
    is_name = isinstance(document, str) and key.rpartition(".")[2] in ("id", "field")
    return ids.get(document, document) if is_name else document
