"""Request bodies. They are read whatever their content type, since `curl -d` mislabels them."""

from typing import Annotated, Any

from fastapi import Depends, Request


async def _body(request: Request) -> bytes:
    return await request.body()


Body = Annotated[bytes, Depends(_body)]


def documented_body(schema: str, examples: dict[str, Any]) -> dict[str, Any]:
    """The OpenAPI entry of a JSON body."""
    content = {
        "schema": {"$ref": f"#/components/schemas/{schema}"},
        "examples": {name: {"value": value} for name, value in examples.items()},
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}
