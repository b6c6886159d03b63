"""Ready specs and studies: the JSON files in and below this folder, each named after its file."""

import json
from functools import cache
from pathlib import Path
from typing import Any

_FOLDER = Path(__file__).parent


def example_specs() -> dict[str, dict[str, Any]]:
    return _read(_FOLDER)


def example_studies() -> dict[str, dict[str, Any]]:
    return _read(_FOLDER / "studies")


@cache
def _read(folder: Path) -> dict[str, dict[str, Any]]:
    paths = sorted(folder.glob("*.json"), key=lambda path: path.stem)
    return {path.stem: json.loads(path.read_bytes()) for path in paths}
