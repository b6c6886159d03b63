"""Uploaded arrays, for an initial state or a potential."""

import errno
import hashlib
import json
import logging
import subprocess
import sys
import uuid
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import anyio
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool

from psiserve_numerics.errors import FieldProblem, SpecError
from psiserve_numerics.spec.base import printable
from psiserve_service.backend import BackendOf, Id
from psiserve_service.bodies import Key, pieces
from psiserve_service.problems import documented
from psiserve_worker.disk import require_room
from psiserve_worker.uploads import FIELD, Upload

router = APIRouter(prefix="/v1/fields", tags=["fields"], responses=documented(422))

# Each can take several times its file's size in memory.
_CONVERSIONS = anyio.CapacityLimiter(2)
_LONGEST_CONVERSION = 1800
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_TEXT = r"^[^\x00]{0,500}$"

_log = logging.getLogger(__name__)


class UploadList(BaseModel):
    fields: list[Upload]


@router.post(
    "",
    status_code=201,
    responses=documented(413, 507),
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def upload_field(
    request: Request,
    backend: BackendOf,
    response: Response,
    variable: Annotated[
        str | None, Query(pattern=_TEXT, description="Which array or column, if there are several.")
    ] = None,
    name: Annotated[str | None, Query(pattern=_TEXT, description="A label for people.")] = None,
    key: Key = None,
) -> Upload:
    """The body is a .npy, .npz, .mat, HDF5, CSV or TSV file, which is told from its content."""
    limit, digest = (
        backend.settings.max_upload_bytes,
        hashlib.sha256(repr([key, variable]).encode()),
    )
    with backend.uploads.draft() as draft:
        received = draft / "received"
        with received.open("wb") as file:

            def take(piece: bytes) -> None:
                require_room(draft, len(piece))
                file.write(piece)
                digest.update(piece)

            async for piece in pieces(request, limit, "PSISERVE_MAX_UPLOAD_BYTES"):
                await run_in_threadpool(take, piece)
        job = {"source": str(received), "target": str(draft / FIELD), "variable": variable or None}
        about = await anyio.to_thread.run_sync(
            _convert, job | {"most_bytes": limit}, limiter=_CONVERSIONS
        )
        await run_in_threadpool(Path.unlink, received)
        upload_id = digest.hexdigest()[:32] if key else uuid.uuid4().hex
        upload = Upload(id=upload_id, name=name or None, created_at=datetime.now(UTC), **about)
        upload = await run_in_threadpool(backend.uploads.keep, draft, upload)
    _log.info("upload %s: accepted", upload.id)
    response.headers["Location"] = f"/v1/fields/{upload.id}"
    return upload


def _convert(job: dict[str, Any]) -> dict[str, Any]:
    try:
        output = subprocess.check_output(
            [sys.executable, "-P", "-m", "psiserve_service.array_files"],
            input=json.dumps(job).encode(),
            timeout=_LONGEST_CONVERSION,
        )
        answer: dict[str, Any] = json.loads(output)
    except subprocess.SubprocessError:
        answer = {"refusal": "its reader gave up: the file is damaged, or too large for memory"}
    if "is_disk_full" in answer:
        raise OSError(errno.ENOSPC, "No space left on device")
    if "refusal" in answer:
        raise SpecError([FieldProblem("file", printable(answer["refusal"]))])
    return answer


@router.get("")
def list_fields(backend: BackendOf) -> UploadList:
    """List the uploads, newest first."""
    return UploadList(fields=backend.uploads.newest_first())


@router.get("/{id}", responses=documented(404))
def get_field(id: Id, backend: BackendOf) -> Upload:
    return backend.uploads.get(id)


@router.delete("/{id}", status_code=204, responses=documented(404))
def delete_field(id: Id, backend: BackendOf) -> None:
    """Jobs that were already accepted still run."""
    backend.uploads.delete(id)
    _log.info("upload %s: deleted", id)
