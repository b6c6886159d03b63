"""The initial state of a spec, before it is submitted."""

import math
from dataclasses import dataclass

from psiserve_numerics import SimulationError, simulate
from psiserve_numerics.present.view import View, snapshot_views
from psiserve_numerics.report import Notice
from psiserve_numerics.result import stored
from psiserve_numerics.run.cost import cost_of
from psiserve_numerics.spec import Spec
from psiserve_numerics.spec.initial import Expression, RandomField
from psiserve_numerics.spec.method import FixedSplitting
from psiserve_numerics.spec.output import OutputSpec
from psiserve_numerics.spec.sources import sources_of
from psiserve_worker.shared.inputs import Inputs

_MOST_POINTS, _MOST_SEARCHED_POINTS = 2**21, 2**18
_MOST_BYTES = 1_500_000_000


@dataclass(frozen=True)
class Preview:
    views: list[View]
    notices: list[Notice]


def no_preview(reason: str) -> Preview:
    message = f"There is no preview, since {reason}. The job can still be submitted."
    return Preview([], [Notice(code="no_preview", message=message)])


def preview_of(spec: Spec, inputs: Inputs) -> Preview:
    points = _points(spec)
    brief = spec.model_copy(
        update={
            "grid": spec.grid.model_copy(update={"points": points}),
            "time": spec.time.model_copy(update={"start": spec.time.start, "end": spec.time.start}),
            "method": FixedSplitting(name="ss2", step=1e100),
            "output": OutputSpec(),
            "checks": (),
        }
    )
    if cost_of(brief).memory_bytes > _MOST_BYTES:
        return no_preview("the grid is too large")
    try:
        result = simulate(brief, fields=inputs.load(spec), threads=1)
        views, notices = snapshot_views(stored(result), 0), result.warnings
    except SimulationError as error:
        views, notices = [], [Notice(code=error.code, message=error.message)]
    if points == spec.grid.points:
        return Preview(views, notices)
    message = f"This preview has only {list(points)} points; the job's own grid may do better."
    return Preview(views, [Notice(code="coarse_preview", message=message), *notices])


def _points(spec: Spec) -> tuple[int, ...]:
    """Fewer than the spec's, where that is quicker and shows the same field."""
    points = list(spec.grid.points)
    if not (isinstance(spec.initial, RandomField) or any(sources_of(spec))):
        most = _MOST_POINTS if isinstance(spec.initial, Expression) else _MOST_SEARCHED_POINTS
        while math.prod(points) > most:
            points[points.index(max(points))] //= 2
    return tuple(points)
