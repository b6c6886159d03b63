"""YAML, built from the parser's events.

PyYAML's own loader reads 1e-9 as text, 010 as 8 and 1:30 as 90, keeps the last of two equal keys,
and lets a few aliases stand for billions of values.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from psiserve_service.documents.refusals import advice_for, repeated, unreadable

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WHOLE = re.compile(r"[-+]?[0-9]{1,100}")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_TEXT_KEYS = {"name", "tags", "id", "field"}
_MOST_VALUES, _MOST_DEPTH = 200_000, 40


def read_yaml(text: str, last_advice: str) -> Any:
    try:
        return _Builder(yaml.parse(text, _LOADER)).document()
    except yaml.MarkedYAMLError as error:
        line, column = (mark.line, mark.column) if (mark := error.problem_mark) else (0, 0)
        advice = advice_for("".join(text.split("\n")[line : line + 1])) + last_advice
        place = f"line {line + 1}, column {column + 1}"
        raise unreadable(f"this is not valid YAML at {place}: {error.problem}{advice}") from None
    except (yaml.YAMLError, UnicodeError):
        raise unreadable("this is not JSON, YAML or TOML: it holds control characters") from None


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        # Each with the count of its values, and how deep they are nested.
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._count = self._deepest = 0

    def document(self) -> Any:
        starts = (e for e in self._events if isinstance(e, yaml.DocumentStartEvent))
        documents = (self._value(next(self._events), "", 0) for _ in starts)
        filled = [document for document in documents if document is not None]
        if len(filled) > 1:
            raise unreadable("this holds several documents, separated by ---; send one at a time")
        return filled[0] if filled else None

    def _value(self, event: Any, key: str, depth: int) -> Any:
        before, line = self._count, event.start_mark.line + 1
        is_alias = isinstance(event, yaml.AliasEvent)
        if is_alias and event.anchor not in self._anchors:
            raise unreadable(f"on line {line}, nothing is named &{event.anchor:.60}")
        value, count, height = self._anchors[event.anchor] if is_alias else (None, 1, 0)
        self._count, self._deepest = before + count, max(self._deepest, depth + height)
        if self._count > _MOST_VALUES or self._deepest > _MOST_DEPTH:
            raise unreadable(f"by line {line} this has too many values, or is nested too deeply")
        if is_alias:
            return value
        if event.tag not in (None, "tag:yaml.org,2002:str", "tag:yaml.org,2002:float"):
            raise unreadable(f"line {line} has a tag, with !; write plain numbers, text and lists")
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else _plain(event.value, key)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, key, depth + 1) for item in self._members()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before, self._deepest - depth
        return value

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._members():
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise unreadable(f"on line {line}, a key must be a plain name")
            if event.value in mapping:
                raise repeated(event.value, line)
            mapping[event.value] = self._value(next(self._events), event.value, depth)
            if event.value[:1].isdigit() and mapping[event.value] is None:
                raise unreadable(
                    f"on line {line}, a comma cuts off {event.value!r:.40}; write decimals with a "
                    "point, and put a formula that has commas in quotes"
                )
        return mapping


def _plain(text: str, key: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if key in _TEXT_KEYS:
        return text
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if len(text) < 100 and _DECIMAL.fullmatch(text) else text
