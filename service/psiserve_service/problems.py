"""Every error as an RFC 9457 problem document."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from sqlalchemy.exc import OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from starlette.exceptions import HTTPException

from psiserve_numerics.errors import FieldProblem, SpecError
from psiserve_numerics.validation import printable
from psiserve_service.process_pool import GaveUpError
from psiserve_worker.shared.disk import is_full_disk
from psiserve_worker.shared.ledger.intake import KeyReusedError, QueueFullError
from psiserve_worker.shared.ledger.records import DeletedError, UnknownError
from psiserve_worker.shared.store.reader import NoResultError

MEDIA_TYPE = "application/problem+json"

_log = logging.getLogger(__name__)


class Problem(BaseModel):
    """What went wrong. For a 422, `errors` lists each bad field and what would be valid."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldProblem] = []


def problem(
    status: int,
    detail: str,
    errors: Sequence[FieldProblem] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    title = HTTPStatus(status).phrase
    body = Problem(title=title, status=status, detail=printable(detail), errors=list(errors))
    return Response(body.model_dump_json(), status, headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI entries of these errors."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {s: {"description": HTTPStatus(s).phrase, "content": content} for s in statuses}


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        fields = [FieldProblem(str(e["loc"][-1]), printable(e["msg"])) for e in error.errors()]
        error = SpecError(fields)
    if isinstance(error, KeyReusedError):
        error = SpecError([FieldProblem("Idempotency-Key", str(error))])
    match error:
        case GaveUpError():
            return problem(503, f"The service gave up on this, since {error}. Ask for npy instead.")
        case QueueFullError():
            return problem(429, str(error), headers={"Retry-After": "10"})
        case OperationalError() | PoolTimeoutError():
            _log.warning("the ledger did not answer: %s", getattr(error, "orig", error))
            detail = "The ledger is out of reach, busy or on a full disk. Try again shortly."
            return problem(503, detail, headers={"Retry-After": "2"})
        case SpecError():
            return problem(422, str(error), error.problems)
        case UnknownError() | NoResultError():
            return problem(404, str(error))
        case DeletedError():
            return problem(410, str(error))
        case OSError() if is_full_disk(error):
            return problem(507, "The service's disk is full. Delete old jobs or uploads.")
        case OSError():
            _log.error("the data folder failed", exc_info=error)
        case HTTPException():
            return problem(error.status_code, error.detail, headers=error.headers)
    return problem(500, "The service met an unexpected error. Its log has the details.")


def answer_errors_with_problems(app: FastAPI) -> None:
    expected = (SpecError, UnknownError, NoResultError, DeletedError, HTTPException)
    refused = (
        KeyReusedError,
        QueueFullError,
        OperationalError,
        PoolTimeoutError,
        OSError,
        GaveUpError,
    )
    for kind in (*expected, *refused, RequestValidationError, Exception):
        app.add_exception_handler(kind, _explain)
