"""What can be run."""

from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel

from psiserve_numerics.spec.method import METHODS
from psiserve_numerics.spec.schema import SpecSchemas, spec_schema
from psiserve_service.examples import example_specs, example_studies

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


@router.get("/v1/methods")
def list_methods() -> Methods:
    methods = []
    for name, entry in METHODS.items():
        fields = entry.part.model_json_schema(schema_generator=SpecSchemas)["properties"]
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


@router.get("/v1/schema")
def get_schema() -> dict[str, Any]:
    """The JSON Schema of a spec, for editors. A spec that passes it can still be refused."""
    return spec_schema()
