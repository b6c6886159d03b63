"""The command line."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
import yaml
from numpy.testing import assert_allclose

from physics import exact_soliton, soliton
from psiserve_worker.shared.settings import Settings
from servers import redis_command
from serving import (
    PSISERVE,
    Service,
    alive,
    endless,
    environment,
    free_port,
    psiserve,
    running,
    until,
)


@pytest.mark.slow
def test_ctrl_c_leaves_no_process_and_loses_no_job(tmp_path):
    with Service(tmp_path, slots=1, small_job_points=0) as first:
        paths = [first.submit(endless()), first.submit(soliton())]
        first.wait_for_snapshots(paths[0], 2)
        family = first.descendants()
        assert len(family) >= 4
        first.process.send_signal(signal.SIGINT)
        assert first.process.wait(60) == 0
        until(lambda: not alive(family), seconds=2)
    with Service(tmp_path) as second:
        assert second.job(paths[1], wait=100)["status"] == "succeeded"
        until(lambda: second.job(paths[0])["attempts"] == 2)


@pytest.mark.slow
def test_api_and_worker_run_against_an_outside_redis(tmp_path):
    port = free_port()
    settings = {"broker_url": f"redis://127.0.0.1:{port}/0", "slots": 1}
    redis = redis_command("--bind", "127.0.0.1", "--port", port)
    with Service(tmp_path, "api", **settings) as api:
        path = api.submit(soliton())
        assert "broker" in api.http.get("/readyz").json()["detail"]
        with (
            running(redis, stdout=subprocess.DEVNULL),
            running([*PSISERVE, "worker"], env=environment(data_dir=tmp_path, **settings)),
        ):
            assert api.job(path, wait=100)["status"] == "succeeded"


@pytest.mark.slow
def test_run_starts_a_service_of_its_own(tmp_path):
    (tmp_path / "spec.json").write_text(json.dumps(soliton(method="auto")))
    result = psiserve("run", "spec.json", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "100%" in result.stderr
    (folder,) = (tmp_path / "results").iterdir()
    assert folder.name in result.stdout
    figures = dict(line.split(maxsplit=1) for line in result.stdout.splitlines())
    assert max(float(figures[name]) for name in ("error_estimate", "grid_error_estimate")) < 1e-6
    data = xarray.open_zarr(folder)
    assert_allclose(data.psi[-1], exact_soliton(data.x, 1), atol=1e-6)


def test_run_reports_a_failed_job_and_keeps_what_it_stored(service, tmp_path):
    spec = soliton(end=100, method={"name": "ifc", "step": 1})
    (tmp_path / "spec.json").write_text(json.dumps(spec))
    result = psiserve("run", "spec.json", "--url", service.url, "--out", "kept", cwd=tmp_path)
    assert result.returncode == 1
    assert "diverged" in result.stderr
    assert xarray.open_zarr(tmp_path / "kept").attrs["status"] == "failed"


@pytest.mark.slow
def test_work_is_submitted_followed_fetched_and_removed(service, tmp_path):
    def call(*arguments, code=0):
        result = psiserve(*arguments, cwd=tmp_path, url=service.url)
        assert result.returncode == code, result.stderr
        return json.loads(result.stdout) if "--json" in arguments else result.stdout.strip()

    np.savez(tmp_path / "two.npz", a=np.ones(512), b=np.arange(512))
    initial = {"kind": "field", "id": "mine"}
    spec = soliton(end=0, initial=initial, name="red\x1b[31m\nline", tags=["by command"])
    (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec))
    job = call("submit", "spec.yaml", "--field", "mine=two.npz:b")
    assert call("status", job, "--wait", "--json")["status"] == "succeeded"
    assert call("list", "--tag", "by command").splitlines()[1].endswith("red?[31m?line")
    assert call("fetch", job[:8], "--out", "psi.npy", "--json") == {"path": "psi.npy"}
    assert_allclose(np.load(tmp_path / "psi.npy"), np.arange(512))

    (tmp_path / "study.json").write_text(json.dumps({"spec": endless(), "vary": {"name": ["a"]}}))
    study = call("submit", "study.json", "--json")["id"]
    assert call("cancel", study[:8], "--json") == [{"id": study, "status": "cancelled"}]
    assert "cancelled" in call("status", study, "--wait", code=1)
    assert call("delete", job, job[:8], study[:8]).count("deleted") == 2
    assert call("list", "--tag", "by command", "--json") == []


@pytest.mark.slow
def test_escape_codes_never_reach_the_terminal(service, tmp_path):
    code = "\x1b]0;title\x07\x9b2J"
    failing = soliton(end=100, method={"name": "ifc", "step": 1}, name=code, tags=[code])
    documents = {
        "key.json": soliton(**{code: 1}),
        "formula.json": soliton(equation={"potential": f"x + {code}"}),
        "failing.json": failing,
        "study.json": {"spec": failing, "vary": {"name": [code], "tags": [[code]]}},
    }
    for name, document in documents.items():
        (tmp_path / name).write_text(json.dumps(document))
    kept = ["run", "failing.json", "--out=kept"]
    others = [["submit", "key.json"], ["submit", "formula.json"], ["study", "study.json"]]
    results = [psiserve(*words, cwd=tmp_path, url=service.url) for words in (kept, *others)]
    # A store may come from anyone.
    metadata = json.loads((root := tmp_path / "kept/zarr.json").read_text())
    metadata["attributes"]["warnings"] = [{"code": "note", "message": code}]
    root.write_text(json.dumps(metadata))
    results += [psiserve(*words, cwd=tmp_path) for words in (["plot", "kept"], ["run", "key.json"])]
    assert [result.returncode for result in results] == [1, 2, 2, 1, 0, 2]
    shown = "".join(result.stdout + result.stderr for result in results) + service.log()
    assert shown.count("title") >= 5
    assert not re.findall(".*[\x1b\x07\x9b].*", shown)


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *PSISERVE[1:], "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split()[-1] for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "matplotlib", "xarray", "fastapi"}


@pytest.mark.parametrize(
    ("arguments", "settings", "code", "words"),
    [
        (["run", "absent.json"], {}, 2, "absent.json: No such file"),
        (["run", "bad.json"], {}, 2, "time: this field is required"),
        (["run", "soliton", "--out", "."], {}, 2, "already exists"),
        (["run", "soliton", "--url", "127.0.0.1:{free}"], {}, 3, "Cannot reach"),
        (["run", "solitron"], {}, 2, "did you mean 'soliton'"),
        (["status", "absent", "--url", "127.0.0.1:{taken}"], {}, 2, "no job absent"),
        (["list", "--status", "done", "--url", "127.0.0.1:{taken}"], {}, 2, "'succeeded'"),
        (["run", "soliton", "--out", "psi.mat"], {}, 2, "named like a file"),
        (["plot", "bad.json"], {}, 2, "not a result"),
        (["worker"], {}, 3, "PSISERVE_BROKER_URL"),
        (["serve", "--port", "{taken}"], {}, 3, "--port"),
        (["serve"], {"slots": "many"}, 2, "PSISERVE_SLOTS"),
    ],
)
def test_mistakes_get_a_message_and_no_traceback(
    service, tmp_path, arguments, settings, code, words
):
    (tmp_path / "bad.json").write_text("{}")
    ports = {"free": free_port(), "taken": service.url.rsplit(":", 1)[1]}
    result = psiserve(*(word.format(**ports) for word in arguments), cwd=tmp_path, **settings)
    assert (result.returncode, "Traceback" in result.stderr) == (code, False), result.stderr
    assert words in result.stderr


def test_the_compose_files_refer_only_to_what_they_define():
    """Their schema cannot check this."""
    root = Path(__file__).parents[2]
    base, cluster = (
        yaml.safe_load((root / f"docker-compose{name}.yml").read_text())
        for name in ("", ".cluster")
    )
    services, volumes = set(), set()
    for compose, address in ((base, "127.0.0.1:"), (cluster, "${PSISERVE_HEAD")):
        for name, service in compose["services"].items():
            assert name in services or service["healthcheck"]["test"][0] == "CMD"
        services |= set(compose["services"])
        volumes |= set(compose["volumes"])
        for service in compose["services"].values():
            assert set(service.get("depends_on", ())) <= services
            for volume in service.get("volumes", ()):
                source = volume.split(":")[0] if isinstance(volume, str) else volume["source"]
                assert source in volumes
                assert source != "shared" or volume["volume"]["nocopy"]
            assert all(port.startswith(address) for port in service.get("ports", ()))
            ours = {name for name in service.get("environment", ()) if name.startswith("PSISERVE_")}
            assert ours <= {*Settings().as_environment(), "PSISERVE_CACHE_DIR"}
