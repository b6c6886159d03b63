"""Holds specs and studies to the limits in the settings."""

import json

from psiserve_numerics.errors import FieldProblem, SpecError
from psiserve_numerics.run.cost import Cost
from psiserve_numerics.spec.study import StudySpec
from psiserve_worker.shared.settings import Settings


def require_modest_study(study: StudySpec, settings: Settings) -> None:
    """Each member is stored with its whole spec, so a large one must not be multiplied."""
    longest = (max(len(json.dumps(value)) for value in values) for values in study.vary.values())
    total = study.size * (len(json.dumps(study.spec)) + sum(longest))
    if total > (limit := 100 * settings.max_spec_bytes):
        message = f"its specs take {size(total)}, and the limit is {size(limit)}; split the study"
        raise SpecError([FieldProblem("vary", message)])


def excesses(cost: Cost, settings: Settings) -> list[FieldProblem]:
    problems = []
    if cost.memory_bytes > settings.memory_limit:
        message = (
            f"this job needs {size(cost.memory_bytes)} of memory, and the limit is "
            f"{size(settings.memory_limit)}; use fewer points, fewer checks or a fixed-step "
            "splitting, or raise PSISERVE_MAX_MEMORY_BYTES"
        )
        problems.append(FieldProblem("grid.points", message))
    if cost.disk_bytes > settings.max_disk_bytes:
        message = (
            f"this job stores {size(cost.disk_bytes)}, and the limit is "
            f"{size(settings.max_disk_bytes)}; store fewer snapshots or samples, or raise "
            "PSISERVE_MAX_DISK_BYTES"
        )
        problems.append(FieldProblem("output.snapshots", message))
    if cost.steps and cost.steps > settings.max_steps:
        message = (
            f"this makes {cost.steps} steps, and the limit is {settings.max_steps}; use a longer "
            "step, end sooner, or raise PSISERVE_MAX_STEPS"
        )
        problems.append(FieldProblem("method.step", message))
    return problems


def size(count: int) -> str:
    power = min((len(str(count)) - 1) // 3, 4)
    return f"{count / 1000**power:.4g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"
