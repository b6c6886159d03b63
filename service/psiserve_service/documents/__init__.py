"""Reads the text of a spec, from a file or a request: JSON, YAML or TOML, told from the content."""

import json
import re
import tomllib
from contextlib import suppress
from typing import Any

from psiserve_service.documents.json_text import read_json
from psiserve_service.documents.refusals import advice_for, unreadable
from psiserve_service.documents.yaml_text import read_yaml

_TOML_LINE = re.compile(r"""\[+\s*[A-Za-z"][\w ."-]*\]|[\w"$][\w ."-]*=""")
# Whole words of high bytes, a piece of UTF-8, or a byte that Windows-1252 lacks.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3\xce\xcf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")


def encoding_of(start: bytes) -> str:
    """UTF-8, 16 or 32, by a byte-order mark or else by where the zeros are."""
    return json.detect_encoding(start)


def read_document(data: bytes, label: str = "") -> Any:
    """Raises `SpecError`. `label`, a file's name or a content type, only tells YAML from JSON."""
    text = _decode(data).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    lines = (line.strip() for line in text.split("\n"))
    first = next((line for line in lines if line and not line.startswith("#")), "")
    if not first:
        raise unreadable("there is no spec here, only blank lines or comments" + _curl_advice(text))
    if _TOML_LINE.match(first):
        document = _read_toml(text)
    elif text.lstrip().startswith(("{", "[", "/")) and not re.search(r"ya?ml\b", label.lower()):
        document = read_json(text)
    else:
        document = read_yaml(text, _curl_advice(text))
    if isinstance(document, dict):
        document.pop("$schema", None)  # which is for editors
    return document


def _decode(data: bytes) -> str:
    with suppress(UnicodeDecodeError):
        return data.decode(encoding_of(data))
    if foreign := _NOT_WESTERN.search(data):
        line = data.count(b"\n", 0, foreign.start()) + 1
        raise unreadable(f"line {line} is in neither UTF-8 nor Windows-1252; save it as UTF-8")
    return data.decode("cp1252")


def _curl_advice(text: str) -> str:
    if not text or "\n" in text:
        return ""
    return ". It is all on one line; `curl -d @FILE` does that, and --data-binary does not"


def _read_toml(text: str) -> Any:
    try:
        return json.loads(json.dumps(tomllib.loads(text), default=str))  # a date becomes text
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        advice = advice_for(text.split("\n")[int(place[1]) - 1]) if place else ""
        if "overwrite" in str(error) or "twice" in str(error):
            advice = "; this key is given twice, so keep one"
        raise unreadable(f"this is not valid TOML: {error}{advice}{_curl_advice(text)}") from None
    except (RecursionError, ValueError):
        raise unreadable("this is nested too deeply, or has a number that is too long") from None
