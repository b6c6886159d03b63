"""A study: one spec, run for every combination of the values of some fields."""

import copy
import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from pydantic import Field, PlainValidator, TypeAdapter

from psiserve_numerics.errors import FieldProblem, SpecError
from psiserve_numerics.spec.model import Spec, read_spec
from psiserve_numerics.spec.output import MOST_TIMES, USUAL_SAMPLES
from psiserve_numerics.validation import Section, printable, validated

_MOST_PROBLEMS = 20


def _listed(given: Any) -> Any:
    """A range stays one, so that a study is counted before anything is written out."""
    if not isinstance(given, str):
        return _LIST.validate_python(given)
    ends = re.fullmatch(r"\s*(-?[0-9]{1,18})\s+to\s+(-?[0-9]{1,18})\s*", given)
    if not ends or int(ends[1]) > int(ends[2]):
        raise ValueError('expected a list of values, or rising whole numbers as in "1 to 100"')
    return range(int(ends[1]), int(ends[2]) + 1)


_List = Annotated[list[Any], Field(min_length=1)]
_LIST = TypeAdapter(_List)
_Values = Annotated[Sequence[Any], PlainValidator(_listed, json_schema_input_type=_List | str)]


class StudySpec(Section):
    """One job for each combination of the values in `vary`, the last key varying fastest."""

    spec: dict[str, Any]
    """The spec that the members share. It may leave out what `vary` sets."""
    vary: Annotated[dict[str, _Values], Field(min_length=1)]
    """Lists of values by the dotted path of a field, such as {"equation.contact": [-1, -2]}. Whole
    numbers may be given as in {"seed": "1 to 100"}."""

    @cached_property
    def size(self) -> int:
        return math.prod(map(len, self.vary.values()))


@dataclass(frozen=True)
class Member:
    values: dict[str, Any]
    spec: Spec


def read_study(data: Mapping[str, Any], most_members: int) -> StudySpec:
    """Check a study's form and size, but not yet its members. Raises `SpecError`."""
    study = validated(StudySpec, data)
    if study.size > most_members:
        count = study.size if study.size < 10**30 else "countless"
        message = f"this makes {count} members and the limit is {most_members}; split the study"
        raise SpecError([FieldProblem("vary", message)])
    return study


def read_members(study: StudySpec, read: Callable[[Any], Spec] = read_spec) -> list[Member]:
    """Validate every member with `read`. Raises `SpecError`, with paths into the study."""
    members, refused = [], 0
    problems: dict[str, FieldProblem] = {}
    for picks in itertools.product(*(range(len(values)) for values in study.vary.values())):
        chosen = dict(zip(study.vary, picks, strict=True))
        values = {path: study.vary[path][n] for path, n in chosen.items()}
        try:
            spec = read(_with_values(study.spec, values))
            members.append(Member(values, _with_shared_samples(spec) if "seed" in values else spec))
        except SpecError as error:
            for problem in error.problems:
                located = _locate(problem, chosen, values)
                problems.setdefault(located.path, located)
            refused += 1
            if max(len(problems), refused) >= _MOST_PROBLEMS:
                break
    if problems:
        raise SpecError(list(problems.values()))
    return members


def _with_shared_samples(spec: Spec) -> Spec:
    """A mean needs all paths at the same times, which steps that adapt would not give."""
    output, time = spec.output, spec.time
    if output.samples is not None or not output.measure or getattr(spec.method, "step", None):
        return spec
    count = 1 + (USUAL_SAMPLES if output.diagnostics == "every_step" else output.diagnostics)
    shared = output.model_copy(update={"samples": min(count, MOST_TIMES)})
    return spec if any(shared.problems_over(time)) else spec.model_copy(update={"output": shared})


def _with_values(spec: dict[str, Any], values: dict[str, Any]) -> dict[str, Any]:
    result = dict(spec)
    # Short paths first, so that "method.step" can change what "method" sets.
    for path in sorted(values, key=lambda path: path.count(".")):
        *parents, last = path.split(".")
        holder: Any = result
        for name in parents:
            key = _key(holder, name, path)
            child = holder.get(key) if isinstance(holder, dict) else holder[key]
            if name == "method" and isinstance(child, str):
                child = {"name": child}
            holder[key] = {} if child is None else copy.copy(child)
            holder = holder[key]
        holder[_key(holder, last, path)] = values[path]
    return result


def _key(holder: Any, name: str, path: str) -> Any:
    if isinstance(holder, dict):
        return name
    if isinstance(holder, list) and name in map(str, range(len(holder))):
        return int(name)
    message = f"the spec has nothing called {name!r} there; vary the whole field instead"
    raise SpecError([FieldProblem(printable(path), message)])


def _locate(problem: FieldProblem, chosen: dict[str, int], values: dict[str, Any]) -> FieldProblem:
    """Blame the varied value that holds the bad field, or else the shared spec."""
    for path in sorted(chosen, key=len, reverse=True):
        if f"{problem.path}.".startswith(f"{path}."):
            inside = problem.path.removeprefix(path)
            return FieldProblem(f"vary.{path}.{chosen[path]}{inside}", problem.message)
    member = ", ".join(f"{path} = {value!r:.80}" for path, value in values.items())
    return FieldProblem(f"spec.{problem.path}", printable(f"{problem.message} (with {member})"))
