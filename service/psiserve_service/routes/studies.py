"""Studies: parameter sweeps and comparisons of methods."""

import logging
from functools import partial
from typing import Literal

from fastapi import APIRouter, BackgroundTasks, Response
from starlette.concurrency import run_in_threadpool

from psiserve_service.backend import BackendOf, Id, Wait
from psiserve_service.bodies import Document, Key, documented_body
from psiserve_service.examples import example_studies
from psiserve_service.pictures.stored import study_png
from psiserve_service.problems import documented
from psiserve_service.routes.jobs import SUBMISSION
from psiserve_service.routes.results import DRAWING, offers
from psiserve_service.study_table import label_of, study_csv
from psiserve_service.submission import Submission
from psiserve_worker.shared.ledger.records import ACTIVE, StudyRecord

router = APIRouter(prefix="/v1/studies", tags=["studies"], responses=documented(422))
ONE_STUDY = documented(404, 410)

_log = logging.getLogger(__name__)


@router.post(
    "",
    status_code=202,
    responses=SUBMISSION,
    openapi_extra=documented_body("StudySpec", example_studies()),
)
def create_study(
    document: Document,
    backend: BackendOf,
    response: Response,
    later: BackgroundTasks,
    key: Key = None,
) -> StudyRecord:
    """Validate every member, and then queue them all as ordinary jobs."""
    study_id = Submission(backend).add_study(document, key)
    later.add_task(backend.wake_slots)
    response.headers["Location"] = f"/v1/studies/{study_id}"
    return backend.studies.get(study_id)


@router.get(
    "/{id}", response_model=StudyRecord, responses=ONE_STUDY | offers("text/csv", "image/png")
)
async def get_study(
    id: Id, backend: BackendOf, wait: Wait = 0, format: Literal["json", "csv", "png"] = "json"
) -> StudyRecord | Response:
    """The members and their summaries: as JSON, as a table, or as a figure of the step and the
    energy error against time. The first 8 digits of the id are enough."""
    study_id = await run_in_threadpool(backend.studies.complete, id)
    async for study in backend.watch(partial(backend.studies.get, study_id), wait):
        if study.status not in ACTIVE:
            break
    if format == "csv":
        return Response(study_csv(study), media_type="text/csv")
    if format == "png":
        members = [(label_of(m), backend.settings.job_folder(m.job_id)) for m in study.members]
        return Response(await DRAWING.run(study_png, members), media_type="image/png")
    return study


@router.post("/{id}/cancel", responses=ONE_STUDY)
def cancel_study(id: Id, backend: BackendOf) -> StudyRecord:
    """Cancel every member that has not ended."""
    backend.studies.cancel(id)
    return backend.studies.get(id)


@router.delete("/{id}", status_code=204, responses=ONE_STUDY)
def delete_study(id: Id, backend: BackendOf) -> None:
    """Remove the study, its members and their data."""
    study = backend.studies.get(id)
    folders = [backend.settings.job_folder(member.job_id) for member in study.members]
    folders.append(backend.settings.study_folder(study.id))
    backend.delete(partial(backend.studies.delete, study.id), folders)
    _log.info("study %s: deleted", study.id)
