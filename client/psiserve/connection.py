"""HTTP to the service, with its problem documents turned into errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx

from psiserve.errors import ServiceError


class Connection:
    def __init__(self, url: str, token: str | None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        token = (token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise ServiceError("A token holds only printable ASCII; check how it was copied.")
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        try:
            self._http = httpx.Client(
                base_url=self.url, headers=self.headers, timeout=httpx.Timeout(120, connect=10)
            )
        except httpx.InvalidURL as error:
            raise ServiceError(f"{url!r} is not a URL: {error}") from None

    def json(self, method: str, path: str, **options: Any) -> Any:
        with self.stream(method, path, **options) as response:
            return response.json() if response.read() else None

    @contextmanager
    def stream(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, path, **options) as response:
                if not response.is_success:
                    raise _refusal(response)
                yield response
        except httpx.TransportError as error:
            raise ServiceError(
                f"Cannot reach psiserve at {self.url}: {error}. Is `psiserve serve` running there?"
            ) from None

    def close(self) -> None:
        self._http.close()


def _refusal(response: httpx.Response) -> ServiceError:
    response.read()
    if response.headers.get("content-type") != "application/problem+json":
        message = f"{response.url} answered {response.status_code} {response.reason_phrase}."
        return ServiceError(message, response.status_code)
    problem = response.json()
    fields = {error["path"]: error["message"] for error in problem["errors"]}
    return ServiceError(problem["detail"], response.status_code, fields)
