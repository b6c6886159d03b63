"""The service and its clients on machines that are not a clean box with one user."""

import fcntl
import http.server
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import psutil
import pytest
import sqlalchemy as sa
from numpy.testing import assert_allclose

import psiserve_numerics
from physics import exact_soliton, soliton
from psiserve import Client, ServiceError
from psiserve_service.stack import embedded_broker
from psiserve_service.stack.supervisor import Stack
from psiserve_worker.shared.folder import AttemptFolder
from psiserve_worker.shared.ledger.database import connect
from psiserve_worker.shared.settings import Settings, SetupError
from serving import Service, environment, free_port, psiserve, running, until

ROOT = Path(__file__).parents[2]
WITHOUT_UNIX = """
import os, signal, sys
for name in "register_at_fork fork killpg sched_getaffinity sysconf getuid posix_fadvise".split():
    os.__dict__.pop(name, None)
del signal.SIGHUP, signal.SIGKILL
sys.modules.update(dict.fromkeys("fcntl resource termios pwd grp".split()))
"""


def python(code, **options):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=environment(), **options)


def put_first(monkeypatch, folder, **modules):
    """Every process that starts from now on finds these modules before any others."""
    for name, code in modules.items():
        (folder / f"{name}.py").write_text(code)
    monkeypatch.setenv("PYTHONPATH", str(folder))


@pytest.mark.slow
def test_the_ledger_on_sqlite_3_34(tmp_path, monkeypatch):
    if not (library := os.environ.get("OLD_SQLITE")):
        pytest.skip("OLD_SQLITE does not name the libsqlite3.so of release 3.34")
    # Python may be linked to a few functions that came later, which it then finds in its own.
    sqlite3.connect(":memory:").close()  # so that its own is loaded
    own = next(part.path for part in psutil.Process().memory_maps() if "libsqlite3" in part.path)
    monkeypatch.setenv("LD_PRELOAD", f"{library} {own}")
    assert python("import sqlite3; print(sqlite3.sqlite_version)").stdout.startswith("3.34")
    tests = [ROOT / "tests/service" / f"test_{name}.py" for name in ("ledger", "stored_formats")]
    command = [sys.executable, "-m", "pytest", "-q", "-k", "not postgresql and not unfit", *tests]
    result = subprocess.run([*command, f"--basetemp={tmp_path}/t"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    with Service(tmp_path / "data", slots=1, small_job_points=0) as service:
        assert service.finish(soliton(tags=["a"]))["status"] == "succeeded"


@pytest.mark.slow
def test_an_account_with_no_home_and_an_installation_that_it_cannot_write(tmp_path, monkeypatch):
    """Files stand where the caches' folders would, since permissions do not stop root."""
    package = tmp_path / "installed/psiserve_numerics"
    source = Path(psiserve_numerics.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in (package / "field/kernels/__pycache__", tmp_path / "home"):
        blocked.touch()
    put_first(monkeypatch, package.parent)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    with Service(tmp_path / "data", slots=1, small_job_points=0) as service:
        job = service.finish(soliton())
        assert service.http.get(job["links"]["snapshot"], params={"format": "png"}).is_success
    assert {".nbi", ".wisdom"} <= {path.suffix for path in tmp_path.glob("data/cache/**/*")}
    result = python(f"from psiserve_numerics import *; simulate({soliton()})")
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.slow
@pytest.mark.parametrize("command", [["run", "soliton"], ["serve", "--port=0"]])
def test_a_solver_that_does_not_load_stops_the_service(tmp_path, monkeypatch, command):
    put_first(monkeypatch, tmp_path, pyfftw="raise ImportError('libfftw3 is missing')")
    result = psiserve(*command, cwd=tmp_path)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, "libfftw3 is missing" in line, "Install" in line) == (3, True, True)


def test_a_broker_that_does_not_start_is_quoted(tmp_path, monkeypatch):
    command = [*embedded_broker.broker_command(tmp_path / "socket"), "--dir", str(tmp_path)]
    (tmp_path / "dump.rdb").write_bytes(b"REDIS9999 from a later release")
    monkeypatch.setattr("psiserve_service.stack.supervisor.broker_command", lambda _: command)
    settings = Settings(data_dir=tmp_path, broker_url=None, database_url=None)
    with pytest.raises(SetupError, match=r"broker cannot start\..*loading the DB"), Stack(settings):
        pass


@pytest.mark.slow
def test_run_ignores_proxies_and_brokers_that_are_meant_for_other_programs(tmp_path, monkeypatch):
    nobody = f"127.0.0.1:{free_port()}"
    monkeypatch.delenv("NO_PROXY", raising=False)
    for name, value in {
        "no_proxy": "",
        "http_proxy": f"http://{nobody}",
        "all_proxy": f"socks5://{nobody}",
        "CELERY_BROKER_URL": f"redis://{nobody}",
        "CELERY_BROKER_READ_URL": f"redis://{nobody}",
        "CELERY_RESULT_BACKEND": f"redis://{nobody}",
        "CELERY_CONFIG_MODULE": "of_another_program",
    }.items():
        monkeypatch.setenv(name, value)
    (tmp_path / "dump.rdb").write_bytes(b"REDIS9999 from a later release")
    result = psiserve("run", "soliton", cwd=tmp_path)
    assert result.returncode == 0, result.stderr


@contextmanager
def proxy_to(service):
    """Whatever host is asked for, it answers with the service's reply."""

    class Forward(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            reply = service.http.get(urlsplit(self.path).path)
            self.send_response_only(reply.status_code)
            self.send_header("Content-Length", len(reply.content))
            self.end_headers()
            self.wfile.write(reply.content)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Forward) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.mark.parametrize("variable", ["http_proxy", "all_proxy"])
def test_a_dataset_comes_through_the_proxy_that_the_client_uses(service, monkeypatch, variable):
    job_id = service.finish(soliton())["id"]
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with proxy_to(service) as proxy:
        monkeypatch.setenv(variable, proxy)
        with Client("http://lab.invalid", retry_seconds=0) as client:
            data = client.job(job_id).dataset()
        assert_allclose(data.psi[-1], exact_soliton(data.x, 1), atol=1e-6)
    monkeypatch.setenv(variable, "gopher://127.0.0.1")
    with pytest.raises(ServiceError, match="no_proxy"):
        Client("http://lab.invalid")


@pytest.mark.slow
def test_clients_and_simulate_need_nothing_of_unix(service, tmp_path, monkeypatch):
    put_first(monkeypatch, tmp_path, sitecustomize=WITHOUT_UNIX)
    assert python("import fcntl").returncode == 1
    plane = {**soliton(), "grid": {"points": [64, 64], "length": 40}, "time": {"end": 0.1}}
    result = python(f"from psiserve_numerics import *; simulate({plane}, threads=2)")
    assert result.returncode == 0, result.stderr

    def call(*words):
        result = psiserve(*words, cwd=tmp_path, url=service.url)
        assert result.returncode == 0, result.stderr
        return result.stdout

    job_id = json.loads(call("run", "soliton", "--out=kept.zarr", "--json"))["id"]
    for words in (["plot", job_id], ["status", job_id], ["list"], ["delete", job_id]):
        call(*words)
    for words in (["run", "soliton"], ["serve"], ["api"], ["worker"]):
        result = psiserve(*words, cwd=tmp_path)
        (line,) = result.stderr.splitlines()
        assert (result.returncode, "needs Linux or macOS" in line) == (3, True)


def test_the_drive_is_told_to_empty_its_cache_where_fsync_does_not(tmp_path, monkeypatch):
    """As on macOS, whose command is imitated."""
    flushed = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda file, _: flushed.append(os.fstat(file).st_ino))
    folder = AttemptFolder(tmp_path / "job", 1)
    folder.write("checkpoint", b"1", durable=True)
    folder.write("chunk", b"2")
    folder.sync()
    assert flushed == [path.stat().st_ino for path in (tmp_path / "job/checkpoint", tmp_path)]
    engine = connect(Settings(data_dir=tmp_path, database_url=None))
    with engine.connect() as connection:
        assert connection.scalar(sa.text("PRAGMA fullfsync")) == 1
    engine.dispose()


@pytest.mark.slow
def test_make_serve_takes_a_port(tmp_path):
    port = free_port()
    command = ["make", "--dry-run", "--old-file=.venv/installed", "serve", f"PORT={port}"]
    line = subprocess.check_output([*command, "--silent"], cwd=ROOT, text=True)
    with running(line.split(), cwd=ROOT, env=environment(data_dir=tmp_path)):
        url = f"http://127.0.0.1:{port}/healthz"
        assert until(lambda: answers(url))


def answers(url):
    try:
        return httpx.get(url, trust_env=False).is_success
    except httpx.TransportError:
        return False
