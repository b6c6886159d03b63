"""Who may submit and read jobs: holders of a token or, with no tokens set, any but other sites."""

import hmac
import ipaddress
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import SecretStr

from psiserve_service.backend import BackendOf

_BEARER = HTTPBearer(auto_error=False, description="Needed if PSISERVE_TOKENS is set.")


async def require_access(
    request: Request,
    backend: BackendOf,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)],
) -> None:
    settings = backend.settings
    if settings.tokens:
        if not has_token(bearer.credentials if bearer else "", settings.tokens):
            raise HTTPException(
                401,
                "This service needs a valid token. Send the header `Authorization: Bearer …`, or "
                "set PSISERVE_TOKEN for the client.",
                {"WWW-Authenticate": "Bearer"},
            )
    elif _is_from_another_site(request):
        raise HTTPException(403, "A page from another site cannot submit or read jobs.")
    elif not _is_our_name(request.headers.get("host", ""), settings.allowed_hosts):
        raise HTTPException(
            403,
            "Without tokens, this service does not answer to that host name. Set "
            "PSISERVE_TOKENS, or list the name in PSISERVE_ALLOWED_HOSTS.",
        )


def has_token(given: str, tokens: tuple[SecretStr, ...]) -> bool:
    return any(hmac.compare_digest(given.encode(), t.get_secret_value().encode()) for t in tokens)


def _is_from_another_site(request: Request) -> bool:
    """A browser lets any page post a form or embed an image. A link that is followed is fine."""
    headers = request.headers
    if (origin := headers.get("origin")) and origin.partition("://")[2] != headers.get("host"):
        return True
    is_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
    return headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_link


def _is_our_name(host: str, allowed: tuple[str, ...]) -> bool:
    """A site can point its own domain at us, and is then our origin. It cannot own an address, or
    a name without a dot."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if "." in name and not name.endswith(".localhost") and name not in map(str.lower, allowed):
            ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
