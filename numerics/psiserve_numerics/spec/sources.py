"""Arrays that a spec names instead of holding: uploads, and snapshots of earlier jobs."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from psiserve_numerics.errors import FieldProblem, SpecError
from psiserve_numerics.field.arrays import Array, Real
from psiserve_numerics.field.coordinates import Coordinates
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.parser import FormulaLimits
from psiserve_numerics.report import Notice
from psiserve_numerics.spec.initial import Continuation, GivenField, GroundState, Initial
from psiserve_numerics.spec.model import Spec, read_spec
from psiserve_numerics.validation import numbers_may_use, printable

_INITIAL: TypeAdapter[Initial] = TypeAdapter(Initial)


@dataclass(frozen=True)
class Source:
    path: str
    id: str
    # Of a job; an upload has none.
    snapshot: int | None = None

    @property
    def is_psi(self) -> bool:
        return self.path.startswith("initial.id")


@dataclass(frozen=True)
class About:
    """What is known of a source without reading it. Only a snapshot has a grid and a time."""

    shape: tuple[int, ...]
    is_real: bool
    grid: Grid | None = None
    time: float | None = None
    coordinates: tuple[Coordinates | None, ...] = ()
    # The name that it had in its file, if that says that it is a density, a phase or the like.
    not_psi: str | None = None
    # Of a snapshot, whose `shape` is that of each.
    components: tuple[str, ...] = ()
    # Of its lengths and its times, if it names them.
    units: tuple[str, str] | None = None


class NoSourceError(LookupError):
    """The message says why, and what to do."""


Describe = Callable[[Source], About]


def sources_of(spec: Spec) -> Iterator[Source]:
    equations = {"equation": spec.equation}
    if isinstance(spec.initial, GroundState) and spec.initial.equation:
        equations["initial.equation"] = spec.initial.equation
    for path, equation in equations.items():
        for location, upload in equation.uploads():
            yield Source(".".join(map(str, (path, *location))), upload)
    if isinstance(spec.initial, GivenField | Continuation):
        yield from _initial_sources(spec.initial)


def given_potential(spec: Spec, fields: Mapping[str, Array]) -> Real | None:
    """If it is an array, which the result then keeps. A list gives one for each component."""
    ids = {at[1]: upload for at, upload in spec.equation.uploads()}
    arrays = {place: np.asarray(fields[upload].real) for place, upload in ids.items()}
    if not arrays or "field" in arrays:
        return arrays.get("field")
    places = range(len(spec.components or ()))
    return np.array([arrays.get(n, np.zeros(spec.grid.points)) for n in places])


def _initial_sources(initial: GivenField | Continuation) -> list[Source]:
    if isinstance(initial.id, tuple):
        return [Source(f"initial.id.{n}", each) for n, each in enumerate(initial.id)]
    return [Source("initial.id", initial.id, getattr(initial, "snapshot", None))]


def read_sourced_spec(
    data: Spec | Mapping[str, Any], describe: Describe, limits: FormulaLimits | None = None
) -> Spec:
    """`read_spec`, and also check that each source is there and fits. Raises `SpecError`."""
    spec = read_spec(_with_start(data, describe), limits)
    problems = []
    for source in sources_of(spec):
        try:
            problem = _misfit(source, describe(source), spec)
        except NoSourceError as error:
            problem = FieldProblem(source.path, printable(str(error)))
        if problem:
            problems.append(problem)
    if problems:
        raise SpecError(problems)
    return spec


def _with_start(data: Any, describe: Describe) -> Any:
    """This comes first, since the rest of a spec is checked against its span."""
    if isinstance(data, Spec) and isinstance(data.initial, Continuation):
        data = data.model_dump(exclude_unset=True)
    time = data.get("time") if isinstance(data, Mapping) else None
    if not isinstance(time, Mapping) or "start" in time:
        return data
    with suppress(ValidationError), numbers_may_use(data.get("parameters")):
        if isinstance(initial := _INITIAL.validate_python(data.get("initial")), Continuation):
            try:
                start = describe(*_initial_sources(initial)).time
            except NoSourceError as error:
                raise SpecError([FieldProblem("initial.id", printable(str(error)))]) from None
            return {**data, "time": {**time, "start": start or 0.0}}
    return data


def _misfit(source: Source, about: About, spec: Spec) -> FieldProblem | None:
    grid, names = spec.grid.build(), spec.components or ()
    shape, points = list(about.shape), list(grid.points)
    is_whole = source.path == "initial.id"
    if about.components and not (is_whole and about.components == names):
        given = json.dumps(about.components)
        if is_whole:
            return FieldProblem("components", f"the earlier job's are {given}; give the same")
        return FieldProblem(source.path, f"this has the components {given}; give just one field")
    if is_whole and source.snapshot is None and shape == [len(names), *points]:
        shape = points
    if source.snapshot is not None and len(shape) == len(points):
        if spec.units and about.units not in (None, (spec.units.length, spec.units.time)):
            message = f"the earlier job's are {' and '.join(about.units or ())}; give the same"
            return FieldProblem("units", message)
        earlier = about.grid or grid
        if earlier.walls != grid.walls:
            words = json.dumps([earlier.wall(axis) or "periodic" for axis in range(len(shape))])
            message = f"the earlier job's is {words}, and walls move the points; keep its walls"
            return FieldProblem("grid.boundary", message)
        if np.allclose(earlier.length, grid.length, rtol=1e-12, atol=0):
            return None
        message = f"the earlier job's box is {list(earlier.length)}; only its points can change"
        return FieldProblem("grid.length", message)
    if shape != points:
        remedy = "transpose it" if shape[::-1] == points else "make them agree"
        message = f"this field has the shape {shape} and grid.points is {points}; {remedy}"
        first = "component, " * (is_whole and bool(names))
        return FieldProblem(source.path, f"{message}. Fields are indexed [{first}x, y, z]")
    if not source.is_psi and not about.is_real:
        return FieldProblem(source.path, "a potential must be real, and this field is complex")
    if source.is_psi and about.not_psi:
        return FieldProblem(
            source.path,
            f"its file calls this field {about.not_psi!r:.60}, which is not ψ. Upload ψ itself, "
            "the square root of the density times exp(i·phase). To take the values as they are, "
            "upload the file again with that name as the variable",
        )
    return None


def misplaced(spec: Spec, describe: Describe) -> list[Notice]:
    """A warning, if the grid stretches or squeezes a source that came with coordinates."""
    grid, found = spec.grid.build(), []
    for source in sources_of(spec):
        given = describe(source).coordinates[-len(grid.points) :]
        for name, its, step, n in zip(grid.axes, given, grid.spacing, grid.points, strict=False):
            if its and not its.have_step(step, n):
                found.append(
                    f"Along {name}, the field of {source.path} came with points {its.step:.6g} "
                    f"apart, and those of the grid are {step:.6g} apart. So it is "
                    f"{step / its.step:.4g} times as wide here. A grid.length of "
                    f"{its.step * n:.8g} along {name} would keep its size."
                )
    message = " ".join([*found, "If its coordinates have other units, this may be as you meant."])
    return [Notice(code="coordinates_differ", message=message)] if found else []
