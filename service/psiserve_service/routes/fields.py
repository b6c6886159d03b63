"""Uploaded arrays, for an initial state or a potential."""

import hashlib
import logging
import uuid
from datetime import UTC, datetime
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from psiserve_numerics.errors import FieldProblem, SpecError
from psiserve_numerics.field.arrays import BadArrayError
from psiserve_numerics.validation import printable
from psiserve_service.array_files import convert
from psiserve_service.backend import BackendOf, Id
from psiserve_service.bodies import Key, pieces
from psiserve_service.lists import Ignored, Listing
from psiserve_service.problems import documented
from psiserve_service.process_pool import GaveUpError, ProcessPool
from psiserve_worker.shared.disk import require_room
from psiserve_worker.shared.uploads import FIELD, Upload

router = APIRouter(prefix="/v1/fields", tags=["fields"], responses=documented(422))

# Each can take several times its file's size in memory.
_CONVERTING = ProcessPool(at_once=2, seconds=1800)
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_TEXT = r"^[^\x00]{0,500}$"

_log = logging.getLogger(__name__)


class UploadList(Listing):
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
    limit = backend.settings.max_upload_bytes
    digest = hashlib.sha256(repr([key, variable]).encode())
    with backend.uploads.draft() as draft:
        received = draft / "received"
        with received.open("wb") as file:

            def take(piece: bytes) -> None:
                require_room(draft, len(piece))
                file.write(piece)
                digest.update(piece)

            async for piece in pieces(request, limit, "PSISERVE_MAX_UPLOAD_BYTES"):
                await run_in_threadpool(take, piece)
        try:
            about = await _CONVERTING.run(convert, received, draft / FIELD, variable or None, limit)
        except BadArrayError as error:
            raise SpecError([FieldProblem("file", printable(str(error)))]) from None
        except GaveUpError as error:
            message = f"it could not be read, since {error}; it is damaged or too large"
            raise SpecError([FieldProblem("file", message)]) from None
        upload_id = digest.hexdigest()[:32] if key else uuid.uuid4().hex
        upload = Upload(id=upload_id, name=name or None, created_at=datetime.now(UTC), **about)
        upload = await run_in_threadpool(backend.uploads.keep, draft, upload)
    _log.info("upload %s: accepted", upload.id)
    response.headers["Location"] = f"/v1/fields/{upload.id}"
    return upload


@router.get("")
def list_fields(backend: BackendOf, ignored: Ignored) -> UploadList:
    """List the uploads, newest first."""
    return UploadList(fields=backend.uploads.newest_first(), warnings=ignored)


@router.get("/{id}", responses=documented(404))
def get_field(id: Id, backend: BackendOf) -> Upload:
    return backend.uploads.get(id)


@router.delete("/{id}", status_code=204, responses=documented(404))
def delete_field(id: Id, backend: BackendOf) -> None:
    """Jobs that were already accepted still run."""
    backend.uploads.delete(id)
    _log.info("upload %s: deleted", id)
