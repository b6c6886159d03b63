"""Limits, estimates, idempotency keys and expiry."""

import re
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from physics import soliton
from serving import Service, endless, free_port, until

LARGE = {"grid": {"points": [1024, 1024], "length": 40}, "output": {"snapshots": 2}}


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    """The API alone, with the default limits but for a short queue, in 2 GB of address space."""
    settings = {"broker_url": f"redis://127.0.0.1:{free_port()}", "max_queued_jobs": 4}
    within = ["sh", "-c", 'ulimit -v 2000000; MALLOC_ARENA_MAX=2 exec "$@"', "sh"]
    with Service(tmp_path_factory.mktemp("capped"), "api", within=within, **settings) as api:
        yield api


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    limits = {"max_memory_bytes": "450MB", "max_steps": 10**7, "max_wall_seconds": 2}
    with Service(tmp_path_factory.mktemp("strict"), **limits) as service:
        yield service


def psi(formula):
    return soliton(initial={"psi": formula})


OVER_LIMIT = {
    "spec size": (soliton(name="x" * 2_000_000), 413, r"has 200\d{4} bytes.* limit is 1000000"),
    "formula length": (psi("x+" * 400_000 + "x"), 422, "800001 characters; the limit is 10000"),
    "formula depth": (psi("(" * 60 + "x" + ")" * 60), 422, "51 deep and the limit is 50"),
    "memory": (soliton(grid={"points": [10**4] * 3, "length": 1}), 422, r"needs \d+ TB of memory"),
    "thin box": (
        soliton(
            grid={"points": [8, 8, 8], "length": [1, 1e-9, 1e-9]},
            equation={"gravity": {"g": 1, "boundary": "open"}},
        ),
        422,
        "of memory, and the limit is",
    ),
    "disk": (soliton(2**17, output={"snapshots": 10**6}), 422, "2.097 TB, and the limit is 1 TB"),
    "steps": (
        soliton(method={"name": "ss2", "step": 1e-10}),
        422,
        r"\d{10} steps.* 1000000000;",
    ),
    "many bad fields": ({f"a{n}": 0 for n in range(60_000)}, 422, "required"),
}


@pytest.mark.parametrize("name", OVER_LIMIT)
def test_a_refusal_gives_the_number_and_the_limit(capped, name):
    spec, status, words = OVER_LIMIT[name]
    reply = capped.http.post("/v1/jobs", json=spec)
    assert reply.status_code == status
    assert re.search(words, reply.json()["detail"])
    assert len(reply.content) < 50_000


def test_a_body_of_unknown_length_is_cut_off(capped):
    pieces = (b" " * 100_000 for _ in range(30))
    reply = capped.http.post("/v1/studies", content=pieces)
    assert (reply.status_code, "at least" in reply.json()["detail"]) == (413, True)


def test_a_study_is_held_to_the_limits_member_by_member(capped):
    def refusal(vary):
        return capped.http.post("/v1/studies", json={"spec": soliton(), "vary": vary}).json()

    huge = {f"parameters.a{n}": list(range(10)) for n in range(12)}
    assert "makes 1000000000000 members" in refusal(huge)["detail"]
    (error,) = refusal({"grid.points": [[64], [4000] * 3], "output.snapshots": [2]})["errors"][:1]
    assert (error["path"], "of memory" in error["message"]) == ("vary.grid.points.1", True)


def test_a_full_queue_says_when_to_retry_and_still_knows_its_keys(capped):
    def post(key, spec):
        return httpx.post(f"{capped.url}/v1/jobs", json=spec, headers={"Idempotency-Key": key})

    with ThreadPoolExecutor(6) as pool:
        (first,) = {reply.json()["id"] for reply in pool.map(post, ["k"] * 6, [soliton()] * 6)}
    study = {"spec": soliton(), "vary": {"time.end": [1, 2, 3]}}
    twice = [
        capped.http.post("/v1/studies", json=study, headers={"Idempotency-Key": "s"}) for _ in "ab"
    ]
    assert twice[0].json() == twice[1].json()
    full = post("another", soliton())
    assert (full.status_code, int(full.headers["Retry-After"]) > 0) == (429, True)
    assert re.search("4 jobs are queued.* limit of 4", full.json()["detail"])
    again = post("k", dict(reversed(soliton().items())))
    assert (again.status_code, again.json()["id"]) == (202, first)
    assert post("k", soliton(end=2)).json()["errors"][0]["path"] == "Idempotency-Key"
    capped.http.delete(f"/v1/jobs/{first}")
    assert post("k", soliton()).status_code == 410
    assert post("another", soliton()).status_code == 202


def test_the_estimate_foretells_the_store_and_queues_nothing(strict):
    spec = soliton(4096, 400, method={"name": "ss4", "step": 0.01}, output={"snapshots": 50})
    before = strict.http.get("/v1/jobs").json()["jobs"]
    estimate = strict.http.post("/v1/estimate", json=spec).json()
    assert len(strict.http.get("/v1/jobs").json()["jobs"]) == len(before)
    job = strict.finish(spec)
    files = (path for path in strict.folder(job["links"]["self"]).rglob("*") if path.is_file())
    assert estimate["disk_bytes"] == pytest.approx(sum(f.stat().st_size for f in files), rel=0.05)
    assert (estimate["warnings"], estimate["seconds"] > 0) == ([], True)
    huge = strict.http.post("/v1/estimate", json=soliton(grid={"points": [9999] * 3, "length": 1}))
    assert huge.json()["memory_bytes"] > 16 * 9999**3
    assert huge.json()["seconds"] is None
    assert {warning["code"] for warning in huge.json()["warnings"]} == {
        "over_limit",
        "storage_full",
    }


@pytest.mark.slow
def test_jobs_that_do_not_fit_together_take_turns_and_time_runs_out(strict):
    def all_slots_are_ready():
        paths = [strict.submit(endless()) for _ in range(3)]
        statuses = {strict.job(path, wait=0.3)["status"] for path in paths}
        for path in paths:
            strict.http.delete(path)
        return statuses == {"running"}

    until(all_slots_are_ready)
    large = {**endless(), **LARGE}
    first = strict.submit(large)
    until(lambda: strict.job(first)["status"] == "running")
    assert strict.finish(soliton())["status"] == "succeeded"
    second = strict.submit({**large, "time": {"end": 0.01}})
    first, second = (strict.job(path, wait=100) for path in (first, second))
    assert (first["error"]["code"], second["status"]) == ("time_limit", "succeeded")
    assert "the limit is 2 s" in first["error"]["message"]
    assert second["started_at"] >= first["finished_at"]
    assert f"job {second['id']}: waits for memory" in strict.log()
    assert strict.http.get(first["links"]["snapshot"]).is_success


def test_a_hopeless_job_is_foreseen_and_fails_at_once(service):
    spec = soliton(256, 20, equation={"potential": "1e12*x**2"}, method="auto")
    (warning,) = service.http.post("/v1/estimate", json=spec).json()["warnings"]
    assert warning["code"] == "stiff"
    job = service.finish(spec)
    assert job["error"]["code"] == "too_many_steps"
    assert "equation.potential forces short steps" in job["error"]["message"]
    assert "stiff" in [warning["code"] for warning in job["warnings"]]


@pytest.mark.slow
def test_too_many_adaptive_steps_fail_and_old_results_expire(tmp_path):
    with Service(
        tmp_path, slots=1, small_job_points=0, max_steps=100, expire_days=2 / 86400
    ) as service:
        job = service.finish(soliton(end=1000))
        path = job["links"]["self"]
        assert (job["error"]["code"], "limit is 100" in job["error"]["message"]) == (
            "too_many_steps",
            True,
        )
        assert service.folder(path).exists()
        until(lambda: service.http.get(path).status_code == 410)
        until(lambda: not service.folder(path).exists())
