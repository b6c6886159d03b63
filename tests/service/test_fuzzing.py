"""Schemathesis draws requests from the OpenAPI document; none may get a 5xx."""

import subprocess
import sys
from pathlib import Path

import pytest

from physics import soliton
from serving import Service, free_port

CONFIGURATION = """
parameters = { "query.wait" = 0 }

[[operations]]
include-tag = "results"
parameters = { id = "ID" }

[[operations]]
include-operation-id = "job_events"
parameters = { id = "ID" }
"""


@pytest.mark.slow
def test_no_request_gets_a_server_error(tmp_path):
    data = tmp_path / "data"
    with Service(data, slots=1, small_job_points=0) as service:
        job = service.finish(soliton())
    # With no worker, what it submits stays queued; so nothing may wait, and /readyz says 503.
    with Service(data, "api", broker_url=f"redis://127.0.0.1:{free_port()}") as api:
        (tmp_path / "schemathesis.toml").write_text(CONFIGURATION.replace("ID", job["id"]))
        options = "--checks=not_a_server_error --exclude-path=/readyz --seed=1 --max-examples=25"
        phases = "--phases=examples,fuzzing", "--suppress-health-check=all"
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{api.url}/openapi.json"]
        result = subprocess.run(
            [*command, *options.split(), *phases], cwd=tmp_path, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
        assert api.log().count("accepted") > 5
