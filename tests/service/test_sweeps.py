"""A study's outcome against what it varies: in its table, its plots and its dataset."""

import csv
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from physics import soliton
from psiserve import ServiceError
from psiserve_service.sweeps.plots import outcome_plots
from psiserve_worker.shared.ledger.records import MemberRecord
from serving import endless

# In a trap of frequency w, the ground state has μ = w/2 and ⟨x²⟩ = 1/(2w).
TRAPPED = {
    "parameters": {"w": 1},
    "grid": {"points": 64, "length": "16/sqrt(w)"},
    "equation": {"potential": "w**2*x**2/2"},
    "initial": {"kind": "ground_state", "mass": 1},
    "time": {"end": 0},
    "output": {"measure": {"spread": "integral(x**2*density)"}},
}


def plots_of(study):
    return outcome_plots([MemberRecord(**member) for member in study.state["members"]])


def test_ground_states_against_one_key_and_two(client):
    w, mass = np.array([4, 1, 2]), np.array([1, 2, 3])
    line = client.submit_study({"spec": TRAPPED, "vary": {"parameters.w": [4, 1, "1 + 1"]}}).wait()
    header, *rows = csv.reader(io.StringIO(line.csv()))
    assert header[1:11] == [
        *("status", "mean_step", "energy_error", "error_estimate", "reversal_error"),
        *("reference_error", "refinement_error", "solve_seconds", "notices", "job_id"),
    ]
    assert_allclose([float(row[header.index("chemical_potential")]) for row in rows], w / 2)
    spread, potential = plots_of(line)
    assert (spread.label, spread.across) == ("spread", "parameters.w")
    assert_allclose(*potential.curves.values(), [[1, 2, 4], [0.5, 1, 2]])

    vary = {"parameters.w": w.tolist(), "initial.mass": mass.tolist()}
    plane = client.submit_study({"spec": TRAPPED, "vary": vary}).wait()
    assert_allclose(plots_of(plane)[0].values, mass / (2 * np.sort(w)[:, None]))
    assert plane.png().startswith(b"\x89PNG")
    data = plane.dataset()
    assert data.psi.dims == (*vary, "time", "x")
    assert_allclose(data.final_spread, mass / (2 * w[:, None]))
    one = data.sel({"parameters.w": 4, "initial.mass": 2, "time": 0})
    assert_allclose(abs(one.psi) ** 2, 4 / np.sqrt(np.pi) * np.exp(-4 * one.x**2), atol=1e-8)


def test_members_that_differ_in_size_or_fail_are_filled_up(client):
    vary = {"method": ["auto", {"name": "ss2", "step": 0.1}], "grid.points": [128, 256]}
    vary["initial.psi"] = ["sech(x)", "1/x"]
    study = client.submit_study({"spec": soliton(), "vary": vary}).wait()
    data = study.dataset()
    assert data["method"].values.tolist() == ["auto", "ss2 step=0.1"]
    assert data.status.values.ravel().tolist() == ["succeeded", "failed"] * 4
    for job, place in zip(study.jobs(), np.ndindex(2, 2, 2), strict=True):
        stacked = data.isel(dict(zip(vary, place, strict=True)))
        if job.status == "failed":
            assert stacked.psi.isnull().all() and stacked.final_mass.isnull()
            continue
        for name, own in job.dataset().variables.items():
            values, inside = stacked[name].values.copy(), tuple(map(slice, own.shape))
            assert_array_equal(values[inside], own, name)
            assert np.isnan(values).sum() in (values.size - own.size, 0)
    (chart, *_) = plots_of(study)
    assert (chart.across, len(chart.curves)) == ("grid.points", 4)


def test_a_study_that_has_not_ended_has_no_dataset_yet(client):
    study = client.submit_study({"spec": endless(), "vary": {"name": ["a"]}})
    with pytest.raises(ServiceError, match="Wait, or cancel it"):
        study.dataset()
    assert study.cancel().dataset().status.values.tolist() == ["cancelled"]


def test_jobs_are_found_by_name_date_and_study_and_studies_are_listed(client, http):
    before = client.submit(soliton(end=0, name="Größe_1 of 100%")).wait()
    vary = {"name": ["GRÖSSE_2", "größe-3"]}
    first, second = (
        client.submit_study({"spec": soliton(end=0), "vary": vary}).wait() for _ in range(2)
    )

    def names(**query):
        return [job.state["name"] for job in client.jobs(**query)]

    assert names(name="größe_") == ["GRÖSSE_2", "GRÖSSE_2", "Größe_1 of 100%"]
    assert names(name="0%") == ["Größe_1 of 100%"]
    members = client.jobs(study=first.id[:8])
    assert [job.state["study_values"] for job in members] == [
        {"name": n} for n in vary["name"][::-1]
    ]
    since, until = before.state["created_at"], members[-1].state["created_at"]
    assert names(since=since, until=until) == ["Größe_1 of 100%"]
    assert names(since="2999-01-01") == names(until="2000-01-01") == []

    page = http.get("/v1/studies", params={"limit": 1}).json()
    (newest,) = page["studies"]
    assert (newest["id"], newest["varied"], newest["counts"]) == (
        second.id,
        ["name"],
        {"succeeded": 2},
    )
    assert (
        http.get("/v1/studies", params={"cursor": page["next"]}).json()["studies"][0]["id"]
        == first.id
    )
    second.delete()
    assert client.studies(limit=1)[0]["id"] == first.id
