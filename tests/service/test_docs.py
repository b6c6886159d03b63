"""The code in the README and the manual runs."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from psiserve_numerics.spec.method import METHODS
from psiserve_service.examples import example_specs
from psiserve_worker.settings import Settings

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_curl_example(service, tmp_path):
    (script,) = (block for block in blocks("README.md", "sh") if "curl" in block)
    script = script.replace("http://127.0.0.1:8000", service.url)
    reply = subprocess.check_output(["bash", "-ec", script], cwd=tmp_path)
    assert json.loads(reply)["warnings"] == []
    x = (np.arange(256) - 128) * 40 / 256
    assert abs(np.load(tmp_path / "psi.npy") - np.exp(1j * x) / np.cosh(x - 2)).max() < 1e-6


def test_the_python_example(service):
    (code,) = blocks("README.md", "python")
    code = code.replace("http://127.0.0.1:8000", service.url)
    assert "[]\n(11, 96, 96)" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_the_spec_and_the_study_in_the_manual(client):
    job = client.submit(json.loads(blocks("docs/spec.md", "json")[0])).wait(100)
    assert job.state["warnings"] == []
    study = client.submit_study(json.loads(blocks("docs/http-api.md", "json")[-1]))
    assert study.wait(100).status == "succeeded"


@pytest.mark.parametrize("name", example_specs())
def test_each_example_runs_without_a_warning(client, name):
    spec = example_specs()[name]
    if len(spec["grid"]["points"]) > 1:  # a tenth of the way
        start = spec["time"].get("start", 0)
        time = {"start": start, "end": 0.9 * start + 0.1 * spec["time"]["end"]}
        spec = {**spec, "time": time, "output": {"snapshots": 2}}
    assert client.submit(spec).wait(100).state["warnings"] == []


def test_the_manual_lists_every_method():
    page = (ROOT / "docs/methods.md").read_text()
    assert [name for name in METHODS if f"| `{name}`" not in page] == []


def test_the_manual_lists_every_setting():
    text = (ROOT / "docs/deployment.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in text] == []
