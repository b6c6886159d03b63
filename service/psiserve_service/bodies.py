"""Request bodies. They are read whatever their content type, since `curl -d` mislabels them."""

from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Depends, Header, HTTPException, Request
from starlette.requests import ClientDisconnect

from psiserve_service.backend import BackendOf
from psiserve_service.documents import read_document


async def pieces(request: Request, limit: int, setting: str) -> AsyncIterator[bytes]:
    """The body as it arrives, and never more than `limit` bytes of it."""
    declared, received = int(request.headers.get("content-length", 0)), 0
    if declared <= limit:
        try:
            async for piece in request.stream():
                if (received := received + len(piece)) > limit:
                    break
                yield piece
        except ClientDisconnect:
            raise HTTPException(400, "The request was cut short.") from None
    if max(declared, received) > limit:
        raise HTTPException(
            413,
            f"The request has {declared or f'at least {received}'} bytes, and the limit is "
            f"{int(limit)}. Shorten it, or raise {setting}.",
        )


async def _body(request: Request, backend: BackendOf) -> bytes:
    limit = backend.settings.max_spec_bytes
    return b"".join([piece async for piece in pieces(request, limit, "PSISERVE_MAX_SPEC_BYTES")])


Body = Annotated[bytes, Depends(_body)]


def _document(request: Request, body: Body) -> Any:
    return read_document(body, request.headers.get("content-type", ""))


Document = Annotated[Any, Depends(_document)]
Key = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=r"^[ -~]{1,255}$",
        description="A request that repeats this key and its body gets what the first created.",
    ),
]


def documented_body(schema: str, examples: dict[str, Any]) -> dict[str, Any]:
    """The OpenAPI entry of a JSON body."""
    content = {
        "schema": {"$ref": f"#/components/schemas/{schema}"},
        "examples": {name: {"value": value} for name, value in examples.items()},
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}
