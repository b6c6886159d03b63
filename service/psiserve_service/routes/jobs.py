"""Creating, watching, cancelling and deleting jobs."""

import logging
import math
import time
from collections.abc import AsyncIterator
from datetime import datetime
from functools import partial
from typing import Annotated

from fastapi import APIRouter, BackgroundTasks, Query, Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from psiserve_service.backend import ID_LENGTH, BackendOf, Id, Wait
from psiserve_service.bodies import Document, Key, documented_body
from psiserve_service.examples import example_specs
from psiserve_service.lists import Cursor, Ignored, Limit, Listing
from psiserve_service.problems import documented
from psiserve_service.submission import Submission
from psiserve_worker.shared.ledger.jobs import Search
from psiserve_worker.shared.ledger.records import ACTIVE, DeletedError, JobRecord, Status

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=documented(422))
ONE_JOB = documented(404, 410)
SUBMISSION = documented(410, 413, 429, 507)

_KEEP_ALIVE_SECONDS = 15
_log = logging.getLogger(__name__)


class Job(JobRecord):
    """A simulation and its state."""

    links: dict[str, str]
    """Paths on this server: self, events, cancel, zarr, diagnostics, snapshot and download."""

    @classmethod
    def of(cls, record: JobRecord) -> "Job":
        path = f"/v1/jobs/{record.id}"
        names = ("events", "cancel", "zarr", "diagnostics", "download")
        links = {"self": path, "snapshot": f"{path}/snapshots/-1"}
        return cls.model_construct(**dict(record), links=links | {n: f"{path}/{n}" for n in names})


class JobPage(Listing):
    jobs: list[Job]
    next: str | None


@router.post(
    "",
    status_code=202,
    responses=SUBMISSION,
    openapi_extra=documented_body("Spec", example_specs()),
)
def create_job(
    document: Document,
    backend: BackendOf,
    response: Response,
    later: BackgroundTasks,
    key: Key = None,
) -> Job:
    """Validate a spec and queue it."""
    job_id = Submission(backend).add_job(document, key)
    later.add_task(backend.wake_slots)
    job = Job.of(backend.jobs.get(job_id))
    response.headers["Location"] = job.links["self"]
    return job


@router.get("")
def list_jobs(
    backend: BackendOf,
    ignored: Ignored,
    status: Status | None = None,
    tag: Annotated[str | None, Query(pattern=r"^[^\x00]{1,100}$")] = None,
    name: Annotated[
        str | None, Query(pattern=r"^[^\x00]{0,500}$", description="A part of it, in any case.")
    ] = None,
    since: Annotated[datetime | None, Query(description="Created then or later.")] = None,
    until: Annotated[datetime | None, Query(description="Created before then.")] = None,
    study: Annotated[str | None, Query(pattern=r"^[\w-]{1,64}$")] = None,
    limit: Limit = 50,
    cursor: Cursor = None,
) -> JobPage:
    """List jobs, newest first. A time without a zone is in UTC, and a date is its first instant."""
    search = Search(name, since, until, study and backend.studies.complete(study))
    before = int(cursor) if cursor else None
    records, following = backend.jobs.page(status, tag, limit, before, search)
    return JobPage(
        jobs=list(map(Job.of, records)),
        next=str(following) if following else None,
        warnings=ignored,
    )


@router.get("/{id}", response_model=Job, responses=ONE_JOB)
async def get_job(id: Id, backend: BackendOf, wait: Wait = 0) -> Response:
    """The first 8 digits of the id are enough."""
    job_id = id if len(id) == ID_LENGTH else await run_in_threadpool(backend.jobs.complete, id)
    async for record in backend.watch(partial(backend.jobs.get, job_id), wait, is_brief=True):
        if record.status not in ACTIVE:
            break
    return Response(Job.of(record).model_dump_json(), media_type="application/json")


@router.get(
    "/{id}/events",
    response_class=StreamingResponse,
    responses={**ONE_JOB, 200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}},
)
async def job_events(id: Id, backend: BackendOf) -> Response:
    """Server-sent events: `progress` with the status, progress and warnings whenever they change,
    then `end` with the whole job, or `deleted`."""
    read = partial(backend.jobs.get, id)
    await run_in_threadpool(read)

    async def events() -> AsyncIterator[str]:
        sent, sent_at = "", 0.0
        try:
            async for record in backend.watch(read, math.inf, is_brief=True):
                news = record.model_dump_json(include={"status", "progress", "warnings"})
                if news != sent or time.monotonic() > sent_at + _KEEP_ALIVE_SECONDS:
                    sent, sent_at = news, time.monotonic()
                    yield f"event: progress\ndata: {news}\n\n"
                if record.status not in ACTIVE:
                    yield f"event: end\ndata: {Job.of(record).model_dump_json()}\n\n"
                    return
        except DeletedError:
            yield "event: deleted\ndata: {}\n\n"

    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(), media_type="text/event-stream", headers=headers)


@router.post("/{id}/cancel", responses=ONE_JOB)
def cancel_job(id: Id, backend: BackendOf) -> Job:
    """Stop a job and keep what it has stored. A running job ends after its current step; one that
    has ended stays as it is."""
    backend.jobs.cancel(id)
    return Job.of(backend.jobs.get(id))


@router.delete("/{id}", status_code=204, responses=ONE_JOB)
def delete_job(id: Id, backend: BackendOf) -> None:
    """Remove a job and its data, stopping it if need be."""
    job = backend.jobs.get(id)
    backend.delete(partial(backend.jobs.delete, job.id), [backend.settings.job_folder(job.id)])
    _log.info("job %s: deleted", job.id)
