"""The life of a job, over HTTP, with a real broker and worker."""

import json

import pytest
import xarray
from numpy.testing import assert_allclose

from physics import exact_soliton, soliton
from psiserve_numerics.spec import read_spec
from psiserve_numerics.spec.method import METHODS
from serving import endless, until


def test_a_job_from_post_to_success(service, http):
    reply = http.post("/v1/jobs", json=soliton(name="<b>one</b>", tags=["a"], method="ifc"))
    assert (reply.status_code, reply.json()["status"]) == (202, "queued")
    job = service.job(reply.headers["Location"], wait=100)
    assert (job["status"], job["attempts"], job["name"]) == ("succeeded", 1, "<b>one</b>")
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    steps = job["summary"]["steps"]
    assert job["progress"] == {
        "fraction": 1,
        "stage": None,
        "t": 1,
        "steps": steps,
        "eta_seconds": None,
        "queue_position": None,
    }
    assert (job["warnings"], job["error"]) == ([], None)
    assert job["spec"]["method"]["tolerance"] == 1e-10
    assert service.finish(job["spec"])["spec"] == job["spec"]
    for name in set(job["links"]) - {"zarr", "cancel"}:
        assert http.get(job["links"][name]).status_code == 200


@pytest.mark.parametrize(
    ("body", "path", "words"),
    [
        (json.dumps(soliton(equation={"contcat": 1})), "equation.contcat", "'contact'"),
        (json.dumps(soliton(equation={"contact": float("nan")})), "equation.contact", "finite"),
        (json.dumps(soliton(equation={"extra": "k*psi"})), "equation.extra", "multiplier(k"),
        (json.dumps(soliton(name="\ud800")), "name", "unicode"),
        (json.dumps(soliton(equation={"\ud800": 1})), "equation", "unicode"),
        ('{"grid": 1,\n "grid": 2}', "", "'grid' appears twice"),
        ('{"grid":\n }', "", "line 2"),
        ("[]", "", "expected an object"),
        ("[" * 100_000, "", "nested"),
    ],
    ids=range(9),
)
def test_a_bad_spec_is_explained_and_queues_nothing(http, body, path, words):
    before = http.get("/v1/jobs?limit=1").json()["jobs"]
    reply = http.post("/v1/jobs", content=body)
    assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
    (error,) = reply.json()["errors"]
    assert error["path"] == path
    assert words in error["message"]
    after = http.get("/v1/jobs?limit=1").json()["jobs"]
    assert [job["id"] for job in after] == [job["id"] for job in before]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_usual_encoding_gives_the_same_spec(http, encoding):
    text = json.dumps(soliton(end=0, name="Schrödinger"), ensure_ascii=False, indent=1)
    reply = http.post("/v1/jobs", content=text.replace("\n", "\r\n").encode(encoding))
    assert reply.json()["name"] == "Schrödinger"


def test_a_failure_carries_its_reason_and_warnings_reach_the_job(service):
    job = service.finish(soliton(initial={"psi": "1/x"}))
    assert (job["status"], job["error"]["code"]) == ("failed", "invalid_initial")
    assert service.finish(soliton(64))["warnings"][0]["code"] == "under_resolved"


def test_listing_filters_and_pages(service, http):
    tag = "it's; 100% _ours_"
    ids = [service.finish(soliton(end=0, tags=[tag, "x"]))["id"] for _ in range(4)]
    failed = service.finish(soliton(initial={"psi": 0}, tags=[tag]))["id"]
    http.delete(f"/v1/jobs/{ids.pop(1)}")
    seen, query = [], {"tag": tag, "limit": 2}
    for _ in range(2):
        page = http.get("/v1/jobs", params=query).json()
        seen += [job["id"] for job in page["jobs"]]
        query["cursor"] = page["next"]
    assert (seen, page["next"]) == ([failed, *ids[::-1]], None)
    only = http.get("/v1/jobs", params={"tag": tag, "status": "failed"}).json()["jobs"]
    assert [job["id"] for job in only] == [failed]
    assert http.get("/v1/jobs?status=done").json()["errors"][0]["path"] == "status"


def test_events_report_progress_and_then_the_end(service, http):
    path = service.submit(endless())
    events = []
    with http.stream("GET", f"{path}/events") as reply:
        assert reply.headers["content-type"].startswith("text/event-stream")
        lines = filter(None, reply.iter_lines())
        for name, data in zip(lines, lines, strict=True):
            events.append((name.removeprefix("event: "), json.loads(data.removeprefix("data: "))))
            if events[-1][1]["progress"]["steps"]:
                http.post(f"{path}/cancel")
    *progress, (last, job) = events
    assert {name for name, _ in progress} == {"progress"}
    assert any(data["progress"]["eta_seconds"] for _, data in progress)
    assert (last, job["status"]) == ("end", "cancelled")


def test_cancel_stops_the_run_and_keeps_its_snapshots(service, http):
    path = service.submit(endless())
    service.wait_for_snapshots(path, 3)
    assert service.job(path, wait=0.05)["status"] == "running"
    assert http.post(f"{path}/cancel").status_code == 200
    job = service.job(path, wait=30)
    assert (job["status"], job["summary"]) == ("cancelled", None)
    data = xarray.open_zarr(f"{service.url}{path}/zarr")
    assert data.attrs["status"] == "cancelled"
    assert 3 <= data.sizes["time"] == job["progress"]["steps"] // 400 + 1
    assert_allclose(data.psi[-1], exact_soliton(data.x, data.time[-1]), atol=1e-6)
    assert http.post(f"{path}/cancel").json() == job


def test_behind_large_jobs_a_small_one_runs_and_a_large_one_waits(service, http):
    large = endless(grid={"points": [2**20], "length": 80_000})
    busy = [service.submit(large) for _ in range(2)]
    for path in busy:
        until(lambda path=path: service.job(path)["status"] == "running")
    waiting = service.submit(large)
    assert service.finish(soliton())["status"] == "succeeded"
    assert http.post(f"{waiting}/cancel").json()["status"] == "cancelled"
    for path in busy:
        http.delete(path)
    assert service.finish(soliton())["status"] == "succeeded"
    assert service.job(waiting)["attempts"] == 0
    assert http.get(f"{waiting}/diagnostics").status_code == 404


def test_deleting_a_running_job_removes_it_for_good(service, http):
    path = service.submit(endless())
    service.wait_for_snapshots(path, 2)
    assert http.delete(path).status_code == 204
    for tail in ("", "/events", "/zarr/zarr.json", "/zarr/psi/c.0.0", "/snapshots/0", "/download"):
        assert http.get(path + tail).status_code == 410
    assert http.delete(path).status_code == http.post(f"{path}/cancel").status_code == 410
    assert http.get("/v1/jobs/nothing").status_code == 404
    service.finish(soliton())
    assert not list((service.data_dir / "jobs").glob(f"*{path.split('/')[-1]}"))


def test_the_catalogue(http):
    methods = {method["name"]: method for method in http.get("/v1/methods").json()["methods"]}
    assert list(methods) == list(METHODS)
    assert "dop853" in methods["ifc"]["fields"]["tableau"]["enum"]
    examples = http.get("/v1/examples").json()["examples"]
    assert "soliton" in {example["name"] for example in examples}
    assert all(read_spec(example["spec"]).name for example in examples)
    assert http.get("/healthz").json() == {"status": "ok"}
    until(lambda: http.get("/readyz").is_success)


def test_the_openapi_document_is_whole(http):
    document = http.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    for reference in json.dumps(document).split('"$ref": "#/components/schemas/')[1:]:
        assert reference.split('"')[0] in schemas
    create = document["paths"]["/v1/jobs"]["post"]
    assert "soliton" in create["requestBody"]["content"]["application/json"]["examples"]
    assert "Job" in create["responses"]["202"]["content"]["application/json"]["schema"]["$ref"]
    assert set(create["responses"]["422"]["content"]) == {"application/problem+json"}


def test_a_list_reports_a_parameter_that_it_ignored(http):
    assert "warnings" not in http.get("/v1/jobs?status=failed&limit=1").json()
    (warning,) = http.get("/v1/jobs?staus=failed&limit=1").json()["warnings"]
    assert warning["code"] == "unknown_parameter"
    assert warning["message"].startswith("'staus' was ignored; did you mean 'status'?")
    (warning,) = http.get("/v1/fields?name=beam").json()["warnings"]
    assert "takes no parameters" in warning["message"]
