"""What a study's members differ in, and what came of each."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter, ValidationError

from psiserve_numerics.units.system import split
from psiserve_numerics.validation import Number
from psiserve_worker.shared.ledger.records import MemberRecord

ALWAYS = ("energy", "max_density", "mass")
_NUMBERS = TypeAdapter(list[Number])


def describe(value: Any) -> str:
    """A varied value in few characters: `ss4 step=0.01` for a method."""
    if isinstance(value, Mapping) and value:
        return " ".join(
            describe(v) if k == "name" else f"{k}={describe(v)}" for k, v in value.items()
        )
    return value if isinstance(value, str) else json.dumps(value)


def label_of(values: Mapping[str, Any]) -> str:
    return ", ".join(
        describe(value)
        if path == "method"
        else f"{path.removeprefix('parameters.')} = {describe(value)}"
        for path, value in values.items()
    )


@dataclass(frozen=True)
class Varied:
    """One key's distinct values, in the order in which they were given."""

    key: str
    words: list[str]
    # If all are numbers, or formulas for one.
    numbers: list[float] | None
    # Of each member's value.
    indices: list[int]
    # The one that all the numbers end in.
    unit: str = ""

    @property
    def label(self) -> str:
        return f"{self.key} ({self.unit})" if self.unit else self.key


def varied_keys(members: Sequence[MemberRecord]) -> list[Varied]:
    found = []
    for key in members[0].values if members else ():
        words = [describe(member.values[key]) for member in members]
        distinct = {word: member.values[key] for word, member in zip(words, members, strict=True)}
        parts = (split(v) if isinstance(v, str) else (v, "") for v in distinct.values())
        sizes, units = zip(*parts, strict=True)
        try:
            numbers = _NUMBERS.validate_python(sizes) if len(set(units)) == 1 else None
        except ValidationError:
            numbers = None
        places = {word: n for n, word in enumerate(distinct)}
        indices = [places[word] for word in words]
        found.append(Varied(key, list(distinct), numbers, indices, units[0] if numbers else ""))
    return found


def outcomes(members: Sequence[MemberRecord]) -> dict[str, list[float | None]]:
    """For each member: its measures, its chemical potential, and then what every job has."""
    rows = [
        {**(summary.final or {}), "chemical_potential": summary.chemical_potential}
        if summary
        else {}
        for summary in (member.summary for member in members)
    ]
    names = dict.fromkeys(name for row in rows for name in row if name not in ALWAYS)
    names.pop("chemical_potential", None)
    ordered = (*names, "chemical_potential", *ALWAYS)
    return {name: [row.get(name) for row in rows] for name in ordered}
