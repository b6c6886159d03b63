"""The spec's JSON Schema, as editors want it."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from psiserve_numerics.spec.model import Spec

_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class SpecSchemas(GenerateJsonSchema):
    """Pydantic keeps its own names for bounds that follow a validator."""

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        return {_BOUNDS.get(key, key): part for key, part in super().generate_inner(schema).items()}


def spec_schema() -> dict[str, Any]:
    schema = Spec.model_json_schema(schema_generator=SpecSchemas)
    schema["properties"]["$schema"] = {"type": "string", "description": "Where this schema is."}
    for name in ("points", "length"):
        field = schema["$defs"]["GridSpec"]["properties"][name]
        each = field.pop("items")
        del field["type"]
        field["anyOf"] = [{"type": "array", "items": each, "minItems": 1, "maxItems": 3}, each]
    boundary = schema["$defs"]["GridSpec"]["properties"]["boundary"]["anyOf"]
    boundary.insert(0, boundary[0]["items"])
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
