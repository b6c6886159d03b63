"""What can be run, and whether the service is alive."""

from typing import Any, Literal

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from psiserve_numerics.spec.method import METHODS
from psiserve_service.backend import BackendOf
from psiserve_service.examples import example_specs, example_studies
from psiserve_service.problems import documented

router = APIRouter(tags=["service"])


class Method(BaseModel):
    name: str
    description: str
    order: int | None
    fields: dict[str, Any]
    """The JSON Schema of each field that the method takes."""


class Methods(BaseModel):
    methods: list[Method]


class Example(BaseModel):
    name: str
    spec: dict[str, Any]


class ExampleStudy(BaseModel):
    name: str
    study: dict[str, Any]


class Examples(BaseModel):
    examples: list[Example]
    studies: list[ExampleStudy]


class Health(BaseModel):
    status: Literal["ok"]


@router.get("/v1/methods")
def list_methods() -> Methods:
    methods = []
    for name, entry in METHODS.items():
        fields = entry.part.model_json_schema()["properties"]
        del fields["name"]
        methods.append(
            Method(name=name, description=entry.description, order=entry.order, fields=fields)
        )
    return Methods(methods=methods)


@router.get("/v1/examples")
def list_examples() -> Examples:
    """Specs and studies that can be submitted as they are."""
    return Examples(
        examples=[Example(name=name, spec=spec) for name, spec in example_specs().items()],
        studies=[ExampleStudy(name=name, study=s) for name, s in example_studies().items()],
    )


@router.get("/healthz")
async def health() -> Health:
    """Answers whenever the API process is alive."""
    return Health(status="ok")


@router.get("/readyz", responses=documented(503))
def readiness(backend: BackendOf) -> Health:
    """Answers 200 if a job would run now: the ledger, the broker and a worker are all there."""
    backend.jobs.page(None, None, 1, None)
    if backend.broker.waiting() is None:
        raise HTTPException(503, "The broker cannot be reached. Jobs are accepted, and wait.")
    if not backend.broker.has_worker():
        raise HTTPException(503, "No worker is ready. Jobs are accepted, and wait.")
    return Health(status="ok")
