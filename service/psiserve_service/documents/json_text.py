"""JSON, without Python's habit of keeping the last of two equal keys."""

import json
import re
from typing import Any

from psiserve_service.documents.refusals import advice_for, repeated, unreadable

_STRUCTURE = re.compile(r'("(?:[^"\\]|\\.)*+")(\s*+:)?|[{}]')


def read_json(text: str) -> Any:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        advice = advice_for(text[max(error.pos - 24, 0) : error.pos + 8].replace("\t", " "))
        raise unreadable(f"this is not valid JSON at {place}: {error.msg}{advice}") from None
    except (RecursionError, ValueError):
        raise unreadable("this is nested too deeply, or has a number that is too long") from None
    _refuse_repeats(text)
    return document


def _refuse_repeats(text: str) -> None:
    keys: list[set[str]] = []
    for match in _STRUCTURE.finditer(text):
        if match[0] == "{":
            keys.append(set())
        elif match[0] == "}":
            keys.pop()
        elif match[2]:
            if (key := json.loads(match[1])) in keys[-1]:
                raise repeated(key, text.count("\n", 0, match.start()) + 1)
            keys[-1].add(key)
