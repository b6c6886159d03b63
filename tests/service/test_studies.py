import csv
import io
import json

import pytest
import xarray
from matplotlib.image import imread
from numpy.testing import assert_allclose

from physics import exact_soliton, soliton
from psiserve_numerics.spec.study import read_members, read_study
from psiserve_service.examples import example_studies
from serving import endless, psiserve, until

SS2, SS4 = {"name": "ss2", "step": 0.01}, {"name": "ss4", "step": 0.01}


def test_a_study_gives_its_table_and_its_figure(service, client):
    vary = {"equation.contact": [-1, "-2 + 0*t"], "method": [SS2, SS4, "ifc"]}
    study = client.submit_study({"spec": soliton(checks=["reference"]), "vary": vary}).wait(100)
    members = study.state["members"]
    assert study.status == "succeeded"
    assert [member["values"] for member in members] == [
        {"equation.contact": contact, "method": method}
        for contact in vary["equation.contact"]
        for method in vary["method"]
    ]
    data = study.jobs()[0].dataset()
    error = float(abs(data.psi[-1] - exact_soliton(data.x, 1)).max())
    assert members[0]["summary"]["reference_error"] == pytest.approx(error, rel=1e-5)
    assert members[5]["summary"]["reference_error"] < 1e-7
    assert len(list((service.data_dir / "studies" / study.id).glob("*.npz"))) == 2

    rows = list(csv.DictReader(io.StringIO(study.csv())))
    assert [row["method"] for row in rows[:3]] == ["ss2 step=0.01", "ss4 step=0.01", "ifc"]
    assert [row["equation.contact"] for row in rows[2:4]] == ["-1", "'-2 + 0*t"]
    for name in ("mean_step", "energy_error", "reference_error", "solve_seconds"):
        assert float(rows[1][name]) == members[1]["summary"][name]
    picture = imread(io.BytesIO(study.png()))
    assert (picture[..., 0] != picture[..., 2]).sum() > 1000  # coloured curves


def test_members_that_differ_only_in_method_share_one_reference_run(service, client):
    """Each attempt that computes the reference replaces the file."""
    spec = soliton(2048, 80, end=10, checks=["reference"])
    methods = [{"name": "ss2", "step": step} for step in (0.01, 0.011, 0.012, 0.013)]
    study = client.submit_study({"spec": spec, "vary": {"method": methods}})
    folder, versions = service.data_dir / "studies" / study.id, set()
    while study.refresh().status != "succeeded":
        versions |= {path.stat().st_mtime_ns for path in folder.glob("reference-*.npz")}
    versions |= {path.stat().st_mtime_ns for path in folder.glob("reference-*.npz")}
    assert len(versions) == 1
    assert all(member["summary"]["reference_error"] > 0 for member in study.state["members"])


def test_a_member_takes_over_the_reference_from_one_that_stops(service, client):
    spec = soliton(2048, 80, end=30, checks=["reference"], method={"name": "ss2", "step": 0.01})
    study = client.submit_study({"spec": spec, "vary": {"name": ["a", "b"]}})
    (claim,) = until(lambda: list((service.data_dir / "studies" / study.id).glob("*.claim")))
    holder = claim.readlink().name.split("-")[0]
    client.job(holder).cancel()
    (other,) = (m for m in study.wait(100).state["members"] if m["job_id"] != holder)
    assert other["summary"]["reference_error"] > 0


def test_one_failure_stops_nothing_and_members_end_one_by_one(service, client, http):
    vary = {"time.end": [0, 40_000], "initial.psi": ["1/x", "sech(x)"], "name": ["$\\bad$"]}
    study = client.submit_study({"spec": endless(), "vary": vary})
    expected = ["failed", "succeeded", "failed", "running"]
    until(lambda: [member["status"] for member in study.refresh().state["members"]] == expected)
    jobs = study.jobs()
    assert (study.status, jobs[1].dataset().sizes["time"]) == ("running", 1)
    service.wait_for_snapshots(jobs[3].state["links"]["self"], 20)
    assert study.png().startswith(b"\x89PNG")
    assert (study.cancel().status, jobs[3].refresh().status) == ("failed", "cancelled")
    study.delete()
    for path in (f"/v1/studies/{study.id}", f"/v1/jobs/{jobs[1].id}"):
        assert http.get(path).status_code == 410
    assert not (service.data_dir / "jobs" / jobs[1].id).exists()


@pytest.mark.parametrize(
    ("vary", "path", "words"),
    [
        ({"equation.contact": [-1, "2x"]}, "vary.equation.contact.1", "2*x"),
        ({"equation.contcat": [-1]}, "vary.equation.contcat.0", "did you mean"),
        ({"method": [SS2, "ss4"]}, "vary.method.1.step", "required"),
        ({"grid.points.3": [8]}, "vary.grid.points.3.0", "nothing called '3'"),
        ({"grid.points": [[8], [8, 8, 8, 8]]}, "vary.grid.points.1", "at most 3"),
        ({"time.start": [0] * 40, "time.end": [1] * 40}, "vary", "1600 members"),
        ({"time.end": []}, "vary.time.end", "at least 1"),
    ],
)
def test_one_bad_member_queues_none(http, vary, path, words):
    reply = http.post("/v1/studies", json={"spec": soliton(tags=["never"]), "vary": vary})
    assert reply.status_code == 422
    assert words in {error["path"]: error["message"] for error in reply.json()["errors"]}[path]
    assert http.get("/v1/jobs?tag=never").json()["jobs"] == []


def test_paths_reach_into_lists_bare_names_and_missing_parts():
    vary = {"method.step": [0.1, 0.2], "method": ["ss2"], "grid.points.0": [8], "parameters.a": [3]}
    spec = soliton()
    first, second = (
        member.spec for member in read_members(read_study({"spec": spec, "vary": vary}, 10))
    )
    assert (first.method.step, second.method.step, second.method.name) == (0.1, 0.2, "ss2")
    assert (first.grid.points, first.parameters, spec) == ((8,), {"a": 3}, soliton())


@pytest.mark.parametrize("name", example_studies())
def test_the_example_studies_are_valid(name):
    assert len(read_members(read_study(example_studies()[name], 100))) >= 3


def test_the_study_command(service, tmp_path):
    study = {"spec": soliton(checks=["reversal"]), "vary": {"method": [SS2, "ifc"]}}
    (tmp_path / "study.json").write_text(json.dumps(study))
    result = psiserve("study", "study.json", "--out", "out", cwd=tmp_path, url=service.url)
    assert result.returncode == 0, result.stderr
    heading, first, *_ = result.stdout.splitlines()
    outcome, solver = "energy max_density mass", "mean step ΔE Δψ_rev seconds grid estimate"
    assert " ".join(heading.split()) == f"method status {outcome} {solver}"
    words = first.split()
    assert [*words[:3], *words[5:7]] == ["ss2", "step=0.01", "succeeded", "2.828427", "0.01"]
    assert_allclose(xarray.open_zarr(tmp_path / "out/member-1.zarr").mass, 8**0.5)
    assert (tmp_path / "out/figure.png").stat().st_size > 0
