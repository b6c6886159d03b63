"""What the web page asks for beyond the API. These routes are not public, and may change.

What is normal for the page, such as a slip in a spec, is a 200 here: browsers log all else as an
error.
"""

import base64
import dataclasses
import json
import uuid
from contextlib import suppress
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool

from psiserve_numerics.errors import SpecError
from psiserve_numerics.spec import read_spec
from psiserve_numerics.spec.defaults import without_defaults
from psiserve_service.access import has_token
from psiserve_service.backend import BackendOf, Id
from psiserve_service.bodies import Body, Document
from psiserve_service.documents import read_document
from psiserve_service.pictures.preview import no_preview, preview_of
from psiserve_service.pictures.stored import diagnostics_charts, snapshot_view
from psiserve_service.process_pool import GaveUpError, ProcessPool
from psiserve_service.routes.estimates import estimate
from psiserve_service.routes.results import DRAWING
from psiserve_service.submission import Submission
from psiserve_worker.shared.inputs import Inputs
from psiserve_worker.shared.store.reader import NoResultError

router = APIRouter(prefix="/page", include_in_schema=False)
open_router = APIRouter(prefix="/page", include_in_schema=False)

_PREVIEWING = ProcessPool(at_once=1, seconds=40)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {
            "shape": value.shape,
            "doubles": base64.b64encode(value.astype("<f8").tobytes()).decode(),
        }
    if isinstance(value, BaseModel):
        return value.model_dump()
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _reply(content: Any) -> Response:
    return Response(json.dumps(content, default=_plain), media_type="application/json")


@open_router.get("/access")
def access(request: Request, backend: BackendOf) -> dict[str, bool]:
    given = request.headers.get("authorization", "").removeprefix("Bearer ")
    tokens = backend.settings.tokens
    return {"needs_token": bool(tokens) and not has_token(given, tokens)}


@router.post("/read")
def read_text(body: Body) -> Response:
    """A spec's text as JSON."""
    try:
        document = read_document(body)
        return _reply({"document": json.loads(json.dumps(document), parse_constant=str)})
    except SpecError as error:
        return _reply({"errors": error.problems})


@router.post("/check")
def check(document: Document, backend: BackendOf) -> Response:
    try:
        return _reply({"estimate": estimate(document, backend)})
    except SpecError as error:
        return _reply({"errors": error.problems})


@router.post("/preview")
async def preview(document: Document, backend: BackendOf) -> Response:
    spec = await run_in_threadpool(Submission(backend).read, document)
    inputs = Inputs(backend.settings, uuid.uuid4().hex)
    try:
        await run_in_threadpool(inputs.hold, [spec])
        return _reply(await _PREVIEWING.run(preview_of, spec, inputs))
    except GaveUpError as error:
        return _reply(no_preview(str(error)))
    finally:
        await run_in_threadpool(inputs.release)


@router.get("/jobs/{id}/spec")
def spec_to_edit(id: Id, backend: BackendOf) -> dict[str, Any]:
    spec, read = backend.jobs.get(id).spec, Submission(backend).read
    try:
        return without_defaults(spec, read)
    except SpecError:  # such as for a source that has been deleted
        return without_defaults(spec, read_spec)


@router.get("/jobs/{id}/outline")
def outline(id: Id, backend: BackendOf) -> dict[str, int]:
    """Enough to tell whether there is anything new to show."""
    with suppress(NoResultError):
        store = backend.store(id)
        return {"snapshots": store.psi.shape[0], "revision": store.attributes["revision"]}
    return {"snapshots": 0, "revision": 0}


@router.get("/jobs/{id}/views/{n}")
async def view(id: Id, n: int, backend: BackendOf) -> Response:
    folder = await run_in_threadpool(backend.job_folder, id)
    with suppress(NoResultError):  # `auto` may have just withdrawn it
        return _reply(await DRAWING.run(snapshot_view, folder, n))
    return _reply(None)


@router.get("/jobs/{id}/charts")
async def charts(id: Id, backend: BackendOf) -> Response:
    folder = await run_in_threadpool(backend.job_folder, id)
    with suppress(NoResultError):
        return _reply(await DRAWING.run(diagnostics_charts, folder))
    return _reply([])
