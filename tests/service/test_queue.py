"""Several users of one service: none of them can make the others wait for long."""

import time

import pytest

from physics import soliton
from serving import Service, endless, psiserve, until
from undisturbed import assert_undisturbed

# It takes about a second.
BRIEF = soliton(2048, end=100, method={"name": "ss6", "step": 0.02}, output={"snapshots": 2})


def seconds_for_a_brief_job(service):
    began = time.monotonic()
    assert service.finish(BRIEF)["status"] == "succeeded"
    return time.monotonic() - began


def running_jobs(service):
    return service.http.get("/v1/jobs", params={"status": "running"}).json()["jobs"]


@pytest.mark.slow
def test_a_long_job_leaves_the_quick_slot_and_goes_on_from_its_checkpoint(tmp_path):
    with Service(tmp_path, slots=1, small_job_seconds=0.5, threads=1) as service:
        blocker = service.submit(endless())
        until(lambda: running_jobs(service))
        long = service.submit({**BRIEF, "time": {"end": 300}, "output": {"snapshots": 30}})
        large = service.submit(soliton(2**20))
        until(lambda: (job := service.job(long))["attempts"] and job["status"] == "queued")
        assert service.finish(soliton())["status"] == "succeeded"

        progress = service.job(long)["progress"]
        assert (progress["queue_position"], 0 < progress["fraction"] < 1) == (1, True)
        shown = psiserve("status", service.folder(large).name, url=service.url).stdout
        assert "queued, number 2" in shown
        for path in (large, blocker):
            service.http.post(f"{path}/cancel")
        assert assert_undisturbed(service, long)["attempts"] == 2
        assert f"resumed at {progress['fraction']:.0%}" in service.log()


@pytest.mark.slow
@pytest.mark.parametrize("crowd", ["brief members", "long members", "long jobs"])
def test_a_brief_job_gets_through_a_crowd(tmp_path, crowd):
    with Service(tmp_path) as service:
        if crowd == "long jobs":
            for _ in range(20):
                service.submit(endless())
        else:
            spec = BRIEF if crowd == "brief members" else endless()
            study = {"spec": spec, "vary": {"name": list(map(str, range(1000)))}}
            assert service.http.post("/v1/studies", json=study).status_code == 202
        until(lambda: len(running_jobs(service)) == 3)
        assert max(seconds_for_a_brief_job(service) for _ in range(2)) < 20
        assert service.http.get("/v1/jobs", params={"status": "queued"}).json()["jobs"]
