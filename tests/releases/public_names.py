"""Prints, one to a line, what a program can name in the psiserve that is on the path.

The argument is the URL of its service. Any release can run this, so it knows none of their insides.
"""

import inspect
import io
import json
import re
import runpy
import sys
from contextlib import redirect_stdout, suppress

import httpx

import psiserve
import psiserve_numerics


def arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values(), 1):
        yield f"{name} takes {argument.name}"
        if argument.kind is not argument.KEYWORD_ONLY:
            yield f"{name} takes {argument.name} in place {place}"
        if argument.default is not argument.empty:
            yield f"{name} takes {argument.name}={argument.default!r}"


def python_names(package):
    for name in package.__all__:
        yield f"{package.__name__}.{name}"
        if name == "Spec":  # its fields are those of the schema, and the rest is not public
            continue
        yield from arguments(name, export := getattr(package, name))
        for member, value in inspect.getmembers(export):
            if not member.startswith("_"):
                yield f"{name}.{member}"
                if inspect.isfunction(value):
                    yield from arguments(f"{name}.{member}", value)


def help_on(*command):
    sys.argv = ["psiserve", *command, "--help"]
    with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        runpy.run_module("psiserve", run_name="__main__")
    return text.getvalue()


def command_names():
    commands = re.findall(r"^  (\w+)  ", help_on(), re.MULTILINE)
    for command in [[], *([each] for each in commands)]:
        for flag in re.findall(r"^  (?:-\w, )?(--[\w-]+)", help_on(*command), re.MULTILINE):
            yield " ".join(["psiserve", *command, flag])


def fields(path, schema, document, above=()):
    """The dotted path of each field in a JSON Schema, and the words and the default that it has."""
    if (reference := schema.get("$ref")) and reference not in above:
        target = document
        for key in reference.split("/")[1:]:
            target = target[key]
        yield from fields(path, target, document, (*above, reference))
    for word in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{path} can be {json.dumps(word)}"
    # The default of an object is that of each field, and it may gain fields.
    if not isinstance(schema.get("default"), dict | None):
        yield f"{path} defaults to {json.dumps(schema['default'])}"
    for name, part in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from fields(f"{path}.{name}", part, document, above)
    for part in *schema.get("anyOf", ()), *schema.get("oneOf", ()), schema.get("items"):
        if part:
            yield from fields(path, part, document, above)


def http_names(http):
    document, spec = http.get("/openapi.json").json(), http.get("/v1/schema").json()
    yield from fields("spec", spec, spec)
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            yield (route := f"{verb.upper()} {path}")
            for parameter in operation.get("parameters", ()):
                yield (name := f"{route} with {parameter['name']}")
                yield from fields(name, parameter["schema"], document)
            for status, reply in operation["responses"].items():
                for kind, content in reply.get("content", {}).items():
                    yield (name := f"{route} gives {status} {kind}")
                    yield from fields(name, content["schema"], document)
    for kind, examples in http.get("/v1/examples").json().items():
        yield from (f"{kind}: {example['name']}" for example in examples)


if __name__ == "__main__":
    with httpx.Client(base_url=sys.argv[1], trust_env=False) as service:
        names = {*http_names(service), *python_names(psiserve), *python_names(psiserve_numerics)}
    print(*sorted(names | set(command_names())), sep="\n")
