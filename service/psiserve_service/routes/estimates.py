"""What a spec would cost."""

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict

from psiserve_numerics.observe.foresight import foreseen
from psiserve_numerics.report import Notice
from psiserve_numerics.run.cost import cost_of
from psiserve_numerics.spec.sources import misplaced
from psiserve_service.backend import BackendOf
from psiserve_service.bodies import Document, documented_body
from psiserve_service.examples import example_specs
from psiserve_service.limits import excesses, size
from psiserve_service.problems import documented
from psiserve_service.submission import Submission
from psiserve_worker.shared.disk import room

router = APIRouter(tags=["jobs"], responses=documented(413, 422))


class Estimate(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    memory_bytes: int
    """The worker's peak. `auto` takes less if it can work on a coarser grid."""
    disk_bytes: int
    """The result store."""
    seconds: float | None
    """Rough, for one core. Null unless the step is fixed."""
    warnings: list[Notice]
    """Why the job would be refused, would fail, or may never end."""


@router.post("/v1/estimate", openapi_extra=documented_body("Spec", example_specs()))
def estimate(document: Document, backend: BackendOf) -> Estimate:
    """Validate a spec and say what it would cost. Nothing is queued."""
    settings = backend.settings
    submission = Submission(backend)
    spec = submission.read(document)
    cost = cost_of(spec)
    warnings = [
        Notice(code="over_limit", message=f"{problem.path}: {problem.message}")
        for problem in excesses(cost, settings)
    ]
    if cost.disk_bytes > (free := room(settings.data_dir)):
        message = (
            f"The job stores {size(cost.disk_bytes)}, and the disk has room for {size(free)}. "
            "Delete old jobs, or store fewer snapshots."
        )
        warnings.append(Notice(code="storage_full", message=message))
    return Estimate(
        memory_bytes=cost.memory_bytes,
        disk_bytes=cost.disk_bytes,
        seconds=cost.seconds,
        warnings=[*warnings, *misplaced(spec, submission.describe), *foreseen(spec)],
    )
