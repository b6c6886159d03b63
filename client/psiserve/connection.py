"""HTTP to the service: it rides out a restart, and turns problem documents into errors."""

import ipaddress
import logging
import math
import time
import urllib.request
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import httpx

from psiserve.errors import ServiceError

# A service that has never answered more likely has another address than a restart under way.
_FIRST_CONTACT_SECONDS = 10
_PASSING = (None, 502, 503, 504)

_log = logging.getLogger("psiserve")


class Connection:
    def __init__(self, url: str, token: str | None, retry_seconds: float) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._token = token = (token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise ServiceError("A token holds only printable ASCII; check how it was copied.", 401)
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._retry_seconds, self._has_answered = retry_seconds, False
        try:
            self.proxy = _proxy_for(httpx.URL(self.url))
        except httpx.InvalidURL as error:
            raise ServiceError(f"{url!r} is not a URL: {error}") from None
        try:
            transport = httpx.HTTPTransport(proxy=self.proxy)
        except (ImportError, ValueError, httpx.InvalidURL):
            raise ServiceError(
                f"The proxy for {self.url} cannot be used. Set http_proxy and https_proxy to an "
                "HTTP proxy, or add the host to no_proxy."
            ) from None
        self._http = httpx.Client(
            base_url=self.url,
            headers=self.headers,
            timeout=httpx.Timeout(1900, connect=10),
            transport=transport,
        )

    def json(self, method: str, path: str, deadline: float = math.inf, **options: Any) -> Any:
        """No retry begins after the `deadline`, on the monotonic clock."""
        timeout = httpx.Timeout(120, connect=10)
        response = self._send(
            method, path, deadline, httpx.Response.read, timeout=timeout, **options
        )
        return _parsed(response)

    def create(self, path: str, body: bytes | IO[bytes], **parameters: str) -> Any:
        """However often this is sent, the service acts on it once."""
        headers = {"Idempotency-Key": uuid.uuid4().hex}
        options = {"content": body, "headers": headers, "params": parameters}
        return _parsed(self._send("POST", path, math.inf, httpx.Response.read, **options))

    def download(self, path: str, file: IO[bytes], **parameters: str) -> None:
        def save(response: httpx.Response) -> None:
            file.seek(0)
            file.truncate()
            file.writelines(response.iter_bytes())

        self._send("GET", path, math.inf, save, params=parameters)

    def impatient(self) -> "Connection":
        """Another to the same service, which tries nothing twice."""
        return Connection(self.url, self._token, retry_seconds=0)

    def close(self) -> None:
        self._http.close()

    def _send(
        self,
        method: str,
        path: str,
        deadline: float,
        consume: Callable[[httpx.Response], object],
        **options: Any,
    ) -> httpx.Response:
        pause, give_up = 0.1, None
        while True:
            try:
                return self._send_once(method, path, consume, options)
            except ServiceError as error:
                if method == "DELETE" and give_up and error.status in (404, 410):
                    return httpx.Response(204)  # the earlier try got through
                patience = min(
                    self._retry_seconds, math.inf if self._has_answered else _FIRST_CONTACT_SECONDS
                )
                is_first, give_up = not give_up, give_up or time.monotonic() + patience
                if error.status not in _PASSING or time.monotonic() + pause > min(
                    give_up, deadline
                ):
                    raise
                if is_first:
                    _log.warning("%s Trying again for up to %g s.", error, patience)
            time.sleep(pause)
            pause = min(1.5 * pause, 2)

    def _send_once(
        self,
        method: str,
        path: str,
        consume: Callable[[httpx.Response], object],
        options: dict[str, Any],
    ) -> httpx.Response:
        if hasattr(options.get("content"), "seek"):
            options["content"].seek(0)
        try:
            with self._http.stream(method, path, **options) as response:
                self._has_answered = True
                if not response.is_success:
                    raise _refusal(response)
                consume(response)
                return response
        except httpx.TransportError as error:
            way = " through the environment's proxy" if self.proxy else ""
            raise ServiceError(
                f"Cannot reach psiserve at {self.url}{way}: {error}. Is `psiserve serve` running "
                "there?"
            ) from None


def _proxy_for(url: httpx.URL) -> str | None:
    """The environment's, except for this machine, which a proxy would take to mean itself."""
    is_local = url.host == "localhost"
    with suppress(ValueError):
        is_local = ipaddress.ip_address(url.host).is_loopback
    proxies = {} if is_local else urllib.request.getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or urllib.request.proxy_bypass(url.netloc.decode()):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _parsed(response: httpx.Response) -> Any:
    try:
        return response.json() if response.content else None
    except ValueError:
        raise ServiceError(f"What answers at {response.url} is not psiserve.") from None


def _refusal(response: httpx.Response) -> ServiceError:
    response.read()
    if response.headers.get("content-type") != "application/problem+json":
        message = f"{response.url} answered {response.status_code} {response.reason_phrase}."
        return ServiceError(message, response.status_code)
    problem = response.json()
    fields = {error["path"]: error["message"] for error in problem["errors"]}
    return ServiceError(problem["detail"], response.status_code, fields)
