"""Every error as an RFC 9457 problem document."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from psiserve_numerics.errors import FieldProblem, SpecError
from psiserve_numerics.spec.base import printable
from psiserve_worker.ledger.records import DeletedError, UnknownError
from psiserve_worker.store.reader import NoResultError

MEDIA_TYPE = "application/problem+json"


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
    match error:
        case SpecError():
            return problem(422, str(error), error.problems)
        case UnknownError() | NoResultError():
            return problem(404, str(error))
        case DeletedError():
            return problem(410, str(error))
        case HTTPException():
            return problem(error.status_code, error.detail, headers=error.headers)
    return problem(500, "The service met an unexpected error. Its log has the details.")


def answer_errors_with_problems(app: FastAPI) -> None:
    expected = (SpecError, UnknownError, NoResultError, DeletedError, HTTPException)
    for kind in (*expected, RequestValidationError, Exception):
        app.add_exception_handler(kind, _explain)
