"""Studies: parameter sweeps and comparisons of methods."""

import logging
from functools import lru_cache, partial
from typing import Annotated, Literal

from fastapi import APIRouter, BackgroundTasks, Path, Request, Response
from starlette.concurrency import run_in_threadpool

from psiserve_service.backend import Backend, BackendOf, Id, Wait
from psiserve_service.bodies import Document, Key, documented_body
from psiserve_service.examples import example_studies
from psiserve_service.lists import Cursor, Ignored, Limit, Listing
from psiserve_service.pictures.stored import study_png
from psiserve_service.problems import documented
from psiserve_service.ranges import whole_or_part
from psiserve_service.routes.jobs import SUBMISSION
from psiserve_service.routes.results import BYTES, DRAWING, WHOLE_OR_PART, offers
from psiserve_service.submission import Submission
from psiserve_service.sweeps.store import StudyStore
from psiserve_service.sweeps.table import study_csv
from psiserve_worker.shared.ledger.records import ACTIVE, StudyInBrief, StudyRecord
from psiserve_worker.shared.store.reader import NoResultError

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


class StudyPage(Listing):
    studies: list[StudyInBrief]
    next: str | None


@router.get("")
def list_studies(
    backend: BackendOf, ignored: Ignored, limit: Limit = 50, cursor: Cursor = None
) -> StudyPage:
    """List studies, newest first."""
    found, following = backend.studies.page(limit, int(cursor) if cursor else None)
    return StudyPage(studies=found, next=str(following) if following else None, warnings=ignored)


@router.get(
    "/{id}", response_model=StudyRecord, responses=ONE_STUDY | offers("text/csv", "image/png")
)
async def get_study(
    id: Id, backend: BackendOf, wait: Wait = 0, format: Literal["json", "csv", "png"] = "json"
) -> StudyRecord | Response:
    """The members and their summaries: as JSON, as a table, or as a figure of the outcome and
    the steps. The first 8 digits of the id are enough."""
    study_id = await run_in_threadpool(backend.studies.complete, id)
    async for study in backend.watch(partial(backend.studies.get, study_id), wait):
        if study.status not in ACTIVE:
            break
    if format == "csv":
        return Response(study_csv(study), media_type="text/csv")
    if format == "png":
        png = await DRAWING.run(study_png, study.members, backend.folders_of(study), outcome=True)
        return Response(png, media_type="image/png")
    return study


@router.get("/{id}/zarr/{key:path}", response_class=Response, responses=ONE_STUDY | WHOLE_OR_PART)
@router.head("/{id}/zarr/{key:path}", include_in_schema=False)
def study_zarr_key(
    id: Id, key: Annotated[str, Path(examples=["zarr.json"])], backend: BackendOf, request: Request
) -> Response:
    """One key of a Zarr store that stacks the members, once they have all ended."""
    if (counts := backend.studies.counts(id)).keys() & set(ACTIVE):
        raise NoResultError("The study has members that have not ended. Wait, or cancel it.")
    store = _stacked(backend, id, sum(counts.values()))
    return whole_or_part(request, store.read(key), BYTES, {"Cache-Control": "no-store"})


@lru_cache(maxsize=4)
def _stacked(backend: Backend, study_id: str, _members: int) -> StudyStore:
    """A study that has ended changes only if a member is deleted."""
    study = backend.studies.get(study_id)
    return StudyStore(study.members, backend.folders_of(study))


@router.post("/{id}/cancel", responses=ONE_STUDY)
def cancel_study(id: Id, backend: BackendOf) -> StudyRecord:
    """Cancel every member that has not ended."""
    backend.studies.cancel(id)
    return backend.studies.get(id)


@router.delete("/{id}", status_code=204, responses=ONE_STUDY)
def delete_study(id: Id, backend: BackendOf) -> None:
    """Remove the study, its members and their data."""
    study = backend.studies.get(id)
    folders = [*backend.folders_of(study), backend.settings.study_folder(study.id)]
    backend.delete(partial(backend.studies.delete, study.id), folders)
    _log.info("study %s: deleted", study.id)
