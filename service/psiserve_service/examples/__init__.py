"""Ready specs: the JSON files in this folder, each named after its file."""

import json
from functools import cache
from importlib.resources import files
from typing import Any


@cache
def example_specs() -> dict[str, dict[str, Any]]:
    entries = sorted(files(__name__).iterdir(), key=lambda entry: entry.name)
    return {
        entry.name.removesuffix(".json"): json.loads(entry.read_bytes())
        for entry in entries
        if entry.name.endswith(".json")
    }
