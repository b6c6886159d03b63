"""What the commands that submit work read: a file or an example, and its fields."""

import sys
from pathlib import Path
from typing import Any

import typer

from psiserve.client import Client
from psiserve.documents import plain_document, require_named, with_ids


def read_work(name: str) -> Any:
    from psiserve_numerics.validation import choices
    from psiserve_service.documents import read_document
    from psiserve_service.examples import example_specs, example_studies

    if name == "-":
        return read_document(sys.stdin.buffer.read())
    examples = example_specs() | example_studies()
    if name in examples and not Path(name).is_file():
        return examples[name]
    if not (Path(name).suffix or Path(name).exists()):
        raise typer.BadParameter(f"no file or example {name!r}; {choices(name, example_specs())}")
    return plain_document(name)


def is_study(document: Any) -> bool:
    return isinstance(document, dict) and "vary" in document


def with_uploads(client: Client, document: Any, fields: list[str] | None) -> Any:
    ids = {}
    for field in fields or ():
        name, _, file = field.partition("=")
        if not (name and file):
            raise typer.BadParameter(f"write --field NAME=FILE, not {field!r}")
        require_named(document, [name])
        path, _, variable = (file, "", "") if Path(file).exists() else file.partition(":")
        ids[name] = client.upload(path, variable=variable, name=name)
    return with_ids(document, ids)
