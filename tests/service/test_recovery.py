"""Real processes are killed, frozen and stopped; each job still gives the undisturbed result."""

import os
import re
import signal
import socket
import time

import httpx
import pytest
import xarray

from psiserve_worker.shared.broker import QUEUE, Broker
from psiserve_worker.shared.settings import Settings
from servers import QUIET, redis_command
from serving import Service, alive, endless, free_port, running, until
from undisturbed import assert_undisturbed

SETTINGS = {"lease_seconds": 1.5, "checkpoint_seconds": 0.1, "small_job_points": 0, "threads": 1}
# It takes a few seconds.
SPEC = {
    "grid": {"points": [96, 80], "length": 16},
    "equation": {"contact": 3, "potential": "r**2/2 + 0.2*x*sin(t)"},
    "initial": {"psi": "exp(-(x - 1)**2/2 - y**2/2)"},
    "time": {"end": 60},
    "method": {"name": "auto", "tolerance": 1e-5},
    "output": {
        "snapshots": 41,
        "samples": 121,
        "measure": {
            "overlap": "integral(conj(psi0)*psi)",
            "line": "mean(density, y)",
            "all": "density",
        },
    },
}


def fragile_service(folder, **settings):
    return Service(folder, **SETTINGS | settings)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with fragile_service(tmp_path_factory.mktemp("recovery")) as started:
        yield started


def checkpoints(service, path):
    return sorted(service.folder(path).glob("checkpoint-*"), key=lambda p: int(p.stem[11:]))


def stored(service, path):
    return len(list(service.folder(path).glob("result.zarr/psi/c.*")))


def past_a_checkpoint(service, spec=SPEC):
    """Submit, and wait until there is work both before and after a checkpoint."""
    path = service.submit(spec)
    until(lambda: stored(service, path) > 1)
    early = set(checkpoints(service, path))
    until(lambda: set(checkpoints(service, path)) - early)
    before = stored(service, path)
    until(lambda: stored(service, path) > before)
    return path


def assert_resumed(service, path):
    line = rf"job {service.folder(path).name}: resumed at [1-9]"
    until(lambda: re.search(line, service.log()), seconds=30)
    assert assert_undisturbed(service, path)["attempts"] > 1
    until(lambda: [p.name for p in service.folder(path).iterdir()] == ["result.zarr"])


def kill_while_writing(service, path, name):
    """A pipe in the draft's place holds the worker in mid-write."""
    process = service.computing_process(path)
    process.suspend()
    (staging,) = service.folder(path).glob("attempt-*")
    pipe = staging / f"{socket.gethostname()}-{process.pid}-{name()}"
    os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as reader:
        process.resume()
        until(lambda: reader.read(1000))
        process.kill()


def test_a_kill_of_the_computing_process(service):
    path = past_a_checkpoint(service)
    service.computing_process(path).kill()
    assert_resumed(service, path)


@pytest.mark.slow
def test_a_kill_in_mid_snapshot(service):
    path = past_a_checkpoint(service)
    kill_while_writing(service, path, lambda: f"result.zarr-psi-c.{stored(service, path) + 1}.0.0")
    assert_resumed(service, path)


@pytest.mark.slow
def test_a_kill_in_mid_checkpoint(service):
    path = past_a_checkpoint(service)

    def next_but_one():
        return f"checkpoint-{int(checkpoints(service, path)[-1].stem[11:]) + 2}.npz"

    kill_while_writing(service, path, next_but_one)
    assert_resumed(service, path)


@pytest.mark.slow
def test_a_damaged_newest_checkpoint(service):
    path = past_a_checkpoint(service)
    process = service.computing_process(path)
    process.suspend()
    too_early = set(checkpoints(service, path)[:-1])
    while len(set(checkpoints(service, path)) - too_early) < 2:
        process.resume()
        time.sleep(0.05)
        process.suspend()
    process.kill()
    newest = checkpoints(service, path)[-1]
    content = bytearray(newest.read_bytes())
    content[len(content) // 2] ^= 1
    newest.write_bytes(content)
    assert_resumed(service, path)
    assert "is unusable" in service.log()


@pytest.mark.slow
def test_a_kill_during_a_check(service):
    path = service.submit({**SPEC, "checks": ["reversal"]})
    until(lambda: service.job(path)["progress"]["stage"] == "reversal")
    before = set(checkpoints(service, path))
    until(lambda: set(checkpoints(service, path)) - before)
    service.computing_process(path).kill()
    assert_resumed(service, path)
    assert 0 < service.job(path)["summary"]["reversal_error"] < 1e-4


@pytest.mark.slow
def test_a_worker_frozen_past_its_lease_changes_nothing_when_it_wakes(service):
    path = past_a_checkpoint(service)
    frozen = service.computing_process(path)
    frozen.suspend()
    try:
        until(lambda: service.job(path)["attempts"] == 2, seconds=30)
        before = stored(service, path)
        until(lambda: stored(service, path) > before + 2)
    finally:
        frozen.resume()
    assert_resumed(service, path)
    assert "attempt 1 is no longer wanted" in service.log()


@pytest.mark.slow
def test_a_kill_of_the_api_disturbs_no_job(service):
    path = past_a_checkpoint(service)
    service.part("psiserve_service").kill()
    service.http.close()
    service.http = httpx.Client(base_url=service.url, timeout=120)
    assert_undisturbed(service, path)


@pytest.mark.slow
def test_a_kill_of_the_worker(service):
    path = past_a_checkpoint(service)
    service.part("psiserve_worker").kill()
    assert_resumed(service, path)


@pytest.mark.slow
def test_a_job_that_keeps_killing_its_worker_fails_with_a_reason(tmp_path):
    with fragile_service(tmp_path, slots=1, max_attempts=2, checkpoint_seconds=100) as service:
        path = service.submit(endless())
        for attempt in (1, 2):
            service.wait_for_snapshots(path, 2)
            service.computing_process(path, attempt).kill()
        job = service.job(path, wait=30)
        assert (job["status"], job["error"]["code"]) == ("failed", "worker_lost")
        assert "memory" in job["error"]["message"]
        store = service.folder(path) / "result.zarr"
        until(lambda: xarray.open_zarr(store).attrs["status"] == "failed")


@pytest.mark.slow
def test_a_kill_of_everything_and_then_two_sigterms(tmp_path):
    """The kill uses up all but the last loss, so neither SIGTERM may count as one."""
    spec = {**SPEC, "checks": ["reversal"]}
    with fragile_service(tmp_path, slots=1) as service:
        path = past_a_checkpoint(service, spec)
        family = service.descendants()
        service.process.kill()
        for process in alive(family):
            process.kill()
    for attempt, everyone in ((2, False), (3, True)):
        with fragile_service(tmp_path, slots=1, max_attempts=2, checkpoint_seconds=100) as service:
            until(lambda n=attempt, s=service: s.job(path)["attempts"] == n, seconds=30)
            before, family = checkpoints(service, path), service.descendants()
            service.process.terminate()
            for process in alive(family) if everyone else []:
                process.terminate()
            assert service.process.wait(25) == 0
            assert checkpoints(service, path) != before
    with fragile_service(tmp_path, slots=1, max_attempts=2) as service:
        assert_resumed(service, path)
        assert service.log().count("fell silent") == 1


@pytest.mark.slow
def test_a_step_that_outlasts_the_grace_period_is_not_held_against_the_job(tmp_path):
    with fragile_service(tmp_path, slots=1, max_attempts=1, grace_seconds=0.3) as service:
        path = service.submit(endless())
        service.wait_for_snapshots(path, 1)
        process = service.computing_process(path)
        # Nobody reads this pipe, so the step that writes to it never ends.
        name = f"result.zarr-psi-c.{stored(service, path) + 10}.0"
        os.mkfifo(service.folder(path) / f"attempt-1/{socket.gethostname()}-{process.pid}-{name}")
        until(lambda: stored(service, path) == int(name.split(".")[2]))
        time.sleep(0.3)
        service.part("psiserve_worker").send_signal(signal.SIGTERM)
        until(lambda: service.job(path)["status"] == "queued")
        process.kill()


@pytest.mark.slow
def test_a_broker_that_is_killed_emptied_absent_or_repeats_itself(tmp_path):
    port = free_port()
    redis, url = redis_command("--bind", "127.0.0.1", "--port", port), f"redis://127.0.0.1:{port}"
    brief = {**SPEC, "time": {"end": 1}}
    with (
        running(redis, **QUIET) as first,
        fragile_service(tmp_path, broker_url=url, slots=1) as service,
    ):
        paths = [past_a_checkpoint(service), service.submit(brief)]
        first.kill()
        assert "broker" in service.http.get("/readyz").json()["detail"]
        paths.append(service.submit(brief))
        with running(redis, **QUIET):
            broker = Broker(Settings(broker_url=url))
            until(lambda: broker.waiting() is not None)
            broker.wake(QUEUE, 6)
            until(lambda: service.job(paths[2])["status"] != "queued", seconds=30)
            assert [assert_undisturbed(service, path)["attempts"] for path in paths] == [1, 1, 1]
            broker.close()
            service.process.terminate()
            service.process.wait(60)
