"""Studies: parameter sweeps and comparisons of methods."""

import logging
from contextlib import suppress
from functools import partial
from typing import Literal

from fastapi import APIRouter, BackgroundTasks, Response
from starlette.concurrency import run_in_threadpool

from psiserve_service.backend import Backend, BackendOf, Id, Wait
from psiserve_service.bodies import Body, Key, documented_body, ticket_for
from psiserve_service.documents import read_document
from psiserve_service.examples import example_studies
from psiserve_service.problems import documented
from psiserve_service.routes.jobs import SUBMISSION
from psiserve_service.routes.results import offers
from psiserve_service.study_table import describe, study_csv
from psiserve_service.submission import Submission
from psiserve_worker.ledger.records import ACTIVE, DeletedError, StudyRecord
from psiserve_worker.store.reader import NoResultError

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
    body: Body, backend: BackendOf, response: Response, later: BackgroundTasks, key: Key = None
) -> StudyRecord:
    """Validate every member, and then queue them all as ordinary jobs."""
    document, settings = read_document(body), backend.settings
    ticket = ticket_for(key, "studies", document)
    if (study_id := backend.intake.earlier(ticket)) is None:
        study_id = Submission(backend).add_study(document, ticket)
        _log.info("study %s: accepted", study_id)
        with suppress(OSError):  # it is only for a cache
            settings.study_folder(study_id).mkdir(parents=True)
        later.add_task(backend.publish, study_id=study_id)
    response.headers["Location"] = f"/v1/studies/{study_id}"
    return backend.studies.get(study_id)


@router.get(
    "/{id}", response_model=StudyRecord, responses=ONE_STUDY | offers("text/csv", "image/png")
)
async def get_study(
    id: Id, backend: BackendOf, wait: Wait = 0, format: Literal["json", "csv", "png"] = "json"
) -> StudyRecord | Response:
    """The members and their summaries: as JSON, as a table, or as a figure of the step and the
    energy error against time."""
    async for study in backend.watch(partial(backend.studies.get, id), wait):
        if study.status not in ACTIVE:
            break
    if format == "csv":
        return Response(study_csv(study), media_type="text/csv")
    if format == "png":
        return Response(await run_in_threadpool(_draw, study, backend), media_type="image/png")
    return study


def _draw(study: StudyRecord, backend: Backend) -> bytes:
    from psiserve_service.study_figure import study_png  # matplotlib is slow to import

    curves = []
    for member in study.members:
        label = ", ".join(
            describe(value) if path == "method" else f"{path} = {describe(value)}"
            for path, value in member.values.items()
        )
        with suppress(NoResultError, DeletedError):
            series = backend.store(member.job_id).diagnostics()
            if series["energy"].size > 1:
                curves.append((label, series))
    return study_png(curves)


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
