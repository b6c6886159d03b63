"""Prometheus metrics. Those of jobs are read from the ledger, so they cover every worker."""

import time
from collections.abc import Iterator
from contextlib import suppress

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy.exc import SQLAlchemyError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from psiserve_service.backend import Backend
from psiserve_worker.shared.disk import room

_METHODS = ("GET", "HEAD", "POST", "DELETE")


class _ServiceState(Collector):
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def collect(self) -> Iterator[GaugeMetricFamily]:
        backend, has_ledger = self._backend, False
        with suppress(SQLAlchemyError):
            jobs = GaugeMetricFamily("psiserve_jobs", "Jobs in the ledger", labels=["status"])
            for status, count in backend.upkeep.counts().items():
                jobs.add_metric([status], count)
            age = time.time() - (backend.upkeep.oldest_queued() or time.time())
            yield jobs
            yield GaugeMetricFamily("psiserve_oldest_queued_seconds", "Its age", max(age, 0))
            has_ledger = True
        up = GaugeMetricFamily("psiserve_up", "Whether a part answers", labels=["part"])
        up.add_metric(["ledger"], has_ledger)
        up.add_metric(["broker"], backend.broker.waiting() is not None)
        up.add_metric(["worker"], backend.broker.has_worker())
        yield up
        free = room(backend.settings.data_dir)
        yield GaugeMetricFamily("psiserve_disk_room_bytes", "What jobs may still write", free)


def new_registry(backend: Backend) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_ServiceState(backend))
    ProcessCollector(registry=registry)
    return registry


class TimeRequests:
    """Labels are a route's name, never its path, which holds job ids."""

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        self._seconds = Histogram(
            "psiserve_http_request_seconds",
            "From a request until its reply begins",
            ["method", "route", "status"],
            buckets=(0.005, 0.025, 0.1, 0.5, 2.5, 10, 60),
            registry=registry,
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()

        def note(status: int) -> None:
            method = scope["method"] if scope["method"] in _METHODS else "other"
            route = getattr(scope.get("route"), "name", "other")
            self._seconds.labels(method, route, status).observe(time.perf_counter() - began)

        async def noting(message: Message) -> None:
            if message["type"] == "http.response.start":
                note(message["status"])
            await send(message)

        try:
            await self._app(scope, receive, noting)
        except Exception:
            if scope["type"] == "http":
                note(500)
            raise
