"""Answers a request for part of some bytes, after RFC 9110."""

import re
from collections.abc import Mapping

from fastapi import HTTPException, Request, Response

_RANGE = re.compile(r"bytes=([0-9]{0,30})-([0-9]{0,30})", re.IGNORECASE)


def whole_or_part(
    request: Request, data: bytes, media_type: str, headers: Mapping[str, str]
) -> Response:
    """Several ranges at once, or one with a condition, get the whole, as the standard allows."""
    headers, size = {**headers, "Accept-Ranges": "bytes"}, len(data)
    asked = _RANGE.fullmatch(request.headers.get("Range", ""))
    first, last = (int(n) if n else None for n in asked.groups()) if asked else (None, None)
    is_valid = (first, last) != (None, None) and (first is None or last is None or first <= last)
    if not is_valid or request.method != "GET" or "If-Range" in request.headers:
        return Response(data, 200, headers, media_type)
    start = max(size - (last or 0), 0) if first is None else first
    stop = size if first is None or last is None else min(last + 1, size)
    if start >= size:
        message = f"The range lies outside these {size} bytes."
        raise HTTPException(416, message, {"Content-Range": f"bytes */{size}"})
    headers["Content-Range"] = f"bytes {start}-{stop - 1}/{size}"
    return Response(data[start:stop], 206, headers, media_type)
