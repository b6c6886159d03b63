"""Request bodies. They are read whatever their content type, since `curl -d` mislabels them."""

from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request


async def _body(request: Request) -> bytes:
    # A browser lets any page post a form, and we read those too.
    origin = request.headers.get("origin")
    if origin is not None and origin.partition("://")[2] != request.headers.get("host"):
        raise HTTPException(403, "A page from another site cannot submit work.")
    return await request.body()


Body = Annotated[bytes, Depends(_body)]


def documented_body(schema: str, examples: dict[str, Any]) -> dict[str, Any]:
    """The OpenAPI entry of a JSON body."""
    content = {
        "schema": {"$ref": f"#/components/schemas/{schema}"},
        "examples": {name: {"value": value} for name, value in examples.items()},
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}
