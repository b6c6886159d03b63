"""Specs as people write them."""

import json
import math

import jsonschema
import pytest

from psiserve_numerics import SpecError
from psiserve_numerics.spec import read_spec
from psiserve_service.documents import read_document
from psiserve_service.examples import example_specs

CLEAN = {
    "name": "Größe",
    "tags": ["2024", "no"],
    "grid": {"points": [2048], "length": 8 * math.pi},
    "equation": {"contact": -1, "potential": "max(x, 0)"},
    "initial": {"psi": "sech(x)"},
    "time": {"start": 10, "end": 4 * math.pi},
    "method": {"name": "ifc", "tolerance": 1e-9, "gauge": False},
}
YAML = """\
# a comment
name: Größe
tags: [2024, no]
grid: {points: 2048.0, length: 8*pi}
equation:
  contact: -1
  potential: max(x, 0)  # a ramp
initial: {psi: sech(x)}
time: {start: 010, end: 4*pi}
method: {name: IFC, tolerance: 1e-9, gauge: False}
"""
TOML = """\
name = "Größe"
tags = ["2024", "no"]
initial.psi = "sech(x)"
[grid]
points = "2^11"
length = "8*pi"
[equation]
contact = -1
potential = "max(x, 0)"
[time]
start = 10
end = "4*np.pi"
[method]
name = "Ifc"
tolerance = 1e-9
gauge = false
"""
JSON = json.dumps({"$schema": "schema.json", **CLEAN}, ensure_ascii=False, indent=1)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("text", [JSON, YAML, TOML], ids=["json", "yaml", "toml"])
def test_each_form_gives_the_clean_spec(text, encoding, newline):
    assert read_spec(read_document(text.replace("\n", newline).encode(encoding))) == read_spec(
        CLEAN
    )


def test_another_code_page_is_not_guessed():
    with pytest.raises(SpecError, match=r"line 2 .* save it as UTF-8"):
        read_document(YAML.replace("Größe", "Пучок").encode("cp1251"))


def test_yaml_has_aliases_and_may_begin_with_a_brace():
    text = b"{a: &same {contact: 2}, b: *same}"
    assert read_document(text, ".yml") == {"a": {"contact": 2}, "b": {"contact": 2}}


BOMB = "a0: &a0 [0]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 38))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (JSON.replace('"end"', '"start"'), "'start' appears twice, again on line 23"),
        (YAML + "name: b\n", "'name' appears twice, again on line 11"),
        (TOML + "gauge = true\n", r"line 17.*given twice"),
        (JSON.replace("-1,", "-1,5,"), "line 15.*decimals with a point"),
        (YAML.replace("-1", "-1,5"), "equation.contact: at character 3.*decimals with a point"),
        (YAML.replace("4*pi", "12,5"), "line 9.*decimals with a point"),
        (TOML.replace("-1", "-1,5"), "line 8.*decimals with a point"),
        (TOML.replace('"8*pi"', "8*pi"), "line 6.*in quotes"),
        (YAML.replace("8*pi", "8pi"), "grid.length.0: .*at character 2.*as in 2\\*x"),
        (YAML.replace("8*pi", "8*L"), "grid.length.0: .*under parameters"),
        (YAML.replace("8*pi", "1/0"), "grid.length.0: .*finite"),
        (YAML.replace("2048.0", "2048.5"), "grid.points.0: .*integer"),
        (YAML.replace("010", "1:30"), "time.start"),
        (YAML.replace("  contact", "\tcontact"), "line 6.*spaces, not tabs"),
        (YAML.replace("\n", ""), "--data-binary"),
        (YAML + "---\n" + YAML, "several documents"),
        ("a: !!python/object:os.system x", "has a tag"),
        (BOMB, "too many values"),
        ("a: " + "[" * 10**5, "nest"),
    ],
    ids=lambda value: value[-24:],
)
def test_what_is_ambiguous_is_pointed_at(text, words):
    with pytest.raises(SpecError, match=words):
        read_spec(read_document(text.encode()))


def test_the_service_takes_each_format_with_any_content_type(http):
    for text, kind in ((YAML, "application/x-www-form-urlencoded"), (TOML, "application/json")):
        reply = http.post("/v1/estimate", content=text, headers={"Content-Type": kind})
        assert reply.json() == http.post("/v1/estimate", json=CLEAN).json()
        assert reply.status_code == 200


def test_the_schema_accepts_good_specs_and_catches_slips(http):
    schema = http.get("/v1/schema").json()
    jsonschema.Draft202012Validator.check_schema(schema)
    is_valid = jsonschema.Draft202012Validator(schema).is_valid
    short = {**CLEAN, "grid": {"points": 64, "length": "8*pi"}, "method": "ssa"}
    for spec in (json.loads(JSON), short, *example_specs().values()):
        assert is_valid(spec)
    assert all(is_valid(read_spec(s).model_dump(mode="json")) for s in example_specs().values())
    for slip in ({"grid": {"points": [3], "length": 1}}, {"time": {"ned": 1}}, {"method": "rk4"}):
        assert not is_valid(CLEAN | slip)
