"""Assembles the FastAPI app."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI
from pydantic.json_schema import models_json_schema

from psiserve_numerics.spec import Spec
from psiserve_numerics.spec.schema import SpecSchemas
from psiserve_numerics.spec.study import StudySpec
from psiserve_service.access import require_access
from psiserve_service.backend import Backend
from psiserve_service.metrics import TimeRequests, new_registry
from psiserve_service.problems import Problem, answer_errors_with_problems, documented
from psiserve_service.routes import (
    catalogue,
    estimates,
    fields,
    jobs,
    operations,
    page,
    page_data,
    results,
    studies,
)
from psiserve_worker.shared.broker import Broker
from psiserve_worker.shared.ledger.database import connect
from psiserve_worker.shared.ledger.intake import Intake
from psiserve_worker.shared.ledger.jobs import Jobs
from psiserve_worker.shared.ledger.queue import Queue
from psiserve_worker.shared.ledger.studies import Studies
from psiserve_worker.shared.ledger.upkeep import Upkeep
from psiserve_worker.shared.reconciler import reconciling
from psiserve_worker.shared.settings import Settings


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Adds the models that the routes read or write by hand."""
        document = super().openapi()
        _, schemas = models_json_schema(
            [(model, "validation") for model in (Spec, StudySpec, Problem)],
            ref_template="#/components/schemas/{model}",
            schema_generator=SpecSchemas,
        )
        document["components"]["schemas"].update(schemas["$defs"])
        return document


def create_app(settings: Settings, shutting_down: Callable[[], bool]) -> FastAPI:
    """`shutting_down` tells replies that are being held to end."""
    broker = Broker(settings)
    engine = connect(settings)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with reconciling(engine, settings, broker):
            yield
        broker.close()
        engine.dispose()

    app = _Api(
        title="psiserve",
        summary="Simulation as a service for Schrödinger-like equations",
        version=version("psiserve"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    intake = Intake(engine, settings.max_queued_jobs)
    app.state.backend = Backend(
        settings,
        intake,
        Queue(engine, settings),
        Jobs(engine),
        Studies(engine),
        Upkeep(engine),
        broker,
        shutting_down,
    )
    app.state.metrics = new_registry(app.state.backend)
    app.add_middleware(TimeRequests, registry=app.state.metrics)
    answer_errors_with_problems(app)
    for routes in (jobs, estimates, results, studies, fields, page_data):
        guard, refusals = [Depends(require_access)], documented(401, 403, 503)
        app.include_router(routes.router, dependencies=guard, responses=refusals)
    for router in (catalogue.router, operations.router, page.router, page_data.open_router):
        app.include_router(router)
    return app
