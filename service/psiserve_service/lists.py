"""Lists say so if they ignored a query parameter, since a misspelt filter looks like none."""

from typing import Annotated

from fastapi import Depends, Query, Request
from pydantic import BaseModel, Field

from psiserve_numerics.report import Notice
from psiserve_numerics.validation import choices


class Listing(BaseModel):
    warnings: list[Notice] = Field(
        [], exclude_if=lambda found: not found, description="Present if a parameter was ignored."
    )


async def _ignored(request: Request) -> list[Notice]:
    known = [parameter.alias for parameter in request.scope["route"].dependant.query_params]
    return [
        Notice(
            code="unknown_parameter",
            message=f"{name!r:.60} was ignored; "
            + (choices(name, known) if known else "this list takes no parameters"),
        )
        for name in request.query_params
        if name not in known
    ]


Limit = Annotated[int, Query(ge=1, le=1000)]
Cursor = Annotated[
    str | None, Query(pattern=r"^[0-9]{1,9}$", description="The `next` of the page before.")
]
Ignored = Annotated[list[Notice], Depends(_ignored)]
