"""What the web page asks for beyond the API. These routes are not public, and may change.

What is normal for the page, such as a slip in a spec, is a 200 here: browsers log all else as an
error.
"""

import base64
import dataclasses
import json
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, StringConstraints
from starlette.concurrency import run_in_threadpool

from psiserve_numerics.errors import SpecError
from psiserve_numerics.present.maps import measures_with_axes
from psiserve_numerics.present.plots import in_units
from psiserve_numerics.spec import read_spec
from psiserve_numerics.spec.defaults import without_defaults
from psiserve_numerics.spec.model import written_equation
from psiserve_service.access import has_token
from psiserve_service.backend import Backend, BackendOf, Id
from psiserve_service.bodies import Body, Document
from psiserve_service.documents import read_document
from psiserve_service.pictures.preview import no_preview, preview_of
from psiserve_service.pictures.stored import measures_at, plots_over_time, stored_views, study_png
from psiserve_service.process_pool import GaveUpError, ProcessPool
from psiserve_service.routes.estimates import estimate
from psiserve_service.routes.results import DRAWING
from psiserve_service.submission import Submission
from psiserve_service.sweeps.members import label_of
from psiserve_service.sweeps.overlay import overlay, shared_units
from psiserve_service.sweeps.plots import outcome_plots
from psiserve_worker.shared.inputs import Inputs
from psiserve_worker.shared.store.reader import NoResultError

router = APIRouter(prefix="/page", include_in_schema=False)
open_router = APIRouter(prefix="/page", include_in_schema=False)

_MOST_OVERLAID = 20
_JobId = Annotated[str, StringConstraints(pattern=r"^\w{1,64}$")]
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
        lines = written_equation(Submission(backend).read(document))
        return _reply({"estimate": estimate(document, backend), "equation": lines})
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


@router.get("/jobs/{id}/equation")
def equation(id: Id, backend: BackendOf) -> list[str]:
    return written_equation(read_spec(backend.jobs.get(id).spec))


@router.get("/jobs/{id}/outline")
def outline(id: Id, backend: BackendOf) -> dict[str, Any]:
    """Enough to tell whether there is anything new to show, and the figures at the start."""
    with suppress(NoResultError):
        store = backend.store(id)
        samples = store.variables["sample_time"].shape[0]
        return {
            "snapshots": store.psi.shape[0],
            "samples": samples,
            "revision": store.attributes["revision"],
            "with_axes": measures_with_axes(store),
            "start": {name: store.row(name, 0).tolist() for name in ("energy", "width") if samples},
        }
    return {"snapshots": 0, "samples": 0, "revision": 0, "with_axes": [], "start": {}}


async def _drawn(id: str, backend: Backend, work: Callable[..., Any], *more: Any) -> Response:
    folder = await run_in_threadpool(backend.job_folder, id)
    with suppress(NoResultError):  # `auto` may have just withdrawn it
        return _reply(await DRAWING.run(work, folder, *more))
    return _reply(None)


@router.get("/jobs/{id}/views/{n}")
async def view(
    id: Id, n: int, backend: BackendOf, through: Annotated[list[int] | None, Query()] = None
) -> Response:
    return await _drawn(id, backend, stored_views, n, through or ())


@router.get("/jobs/{id}/samples/{n}")
async def sample(id: Id, n: int, backend: BackendOf) -> Response:
    return await _drawn(id, backend, measures_at, n)


@router.get("/jobs/{id}/charts")
async def charts(id: Id, backend: BackendOf) -> Response:
    return await _drawn(id, backend, plots_over_time)


@router.get("/overlay")
async def overlaid(
    backend: BackendOf, job: Annotated[list[_JobId], Query(max_length=_MOST_OVERLAID)]
) -> Response:
    def labelled() -> list[tuple[str, Path]]:
        records = [backend.jobs.get(job_id) for job_id in dict.fromkeys(job)]
        labels = [label_of(each.study_values or {}) or each.name or "" for each in records]
        return [
            (
                label if label and labels.count(label) == 1 else f"{each.id[:8]} {label}".strip(),
                backend.settings.job_folder(each.id),
            )
            for label, each in zip(labels, records, strict=True)
        ]

    return _reply(await DRAWING.run(overlay, await run_in_threadpool(labelled)))


@router.get("/studies/{id}/outcomes")
def outcomes(id: Id, backend: BackendOf) -> Response:
    study = backend.studies.get(id)
    return _reply(in_units(outcome_plots(study.members), shared_units(backend.folders_of(study))))


@router.get("/studies/{id}/steps")
async def steps(id: Id, backend: BackendOf) -> Response:
    study = await run_in_threadpool(backend.studies.get, id)
    png = await DRAWING.run(study_png, study.members, backend.folders_of(study), outcome=False)
    return Response(png, media_type="image/png")
