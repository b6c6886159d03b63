"""Whether the service is alive and ready, and its metrics."""

from typing import Literal

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel

from psiserve_service.access import require_access
from psiserve_service.backend import BackendOf
from psiserve_service.problems import documented
from psiserve_service.routes.results import offers
from psiserve_worker.shared.disk import room

router = APIRouter(tags=["service"])

_SOON = {"Retry-After": "1"}


class Health(BaseModel):
    status: Literal["ok"]


@router.get("/healthz")
async def health() -> Health:
    """Answers whenever the API process is alive."""
    return Health(status="ok")


@router.get("/readyz", responses=documented(503))
def readiness(backend: BackendOf) -> Health:
    """Answers 200 if a job would run now: there is a ledger, a broker, a worker and disk space."""
    backend.upkeep.oldest_queued()
    if backend.broker.waiting() is None:
        raise HTTPException(
            503, "The broker cannot be reached. Jobs are accepted, and wait.", _SOON
        )
    if not backend.broker.has_worker():
        raise HTTPException(503, "No worker is ready. Jobs are accepted, and wait.", _SOON)
    if not room(backend.settings.data_dir):
        raise HTTPException(503, "The disk is full, so jobs would fail. Delete some.")
    return Health(status="ok")


@router.get(
    "/metrics",
    response_class=Response,
    responses=offers("text/plain") | documented(401, 403),
    dependencies=[Depends(require_access)],
)
def metrics(request: Request) -> Response:
    """For Prometheus."""
    return Response(generate_latest(request.app.state.metrics), media_type=CONTENT_TYPE_LATEST)
