"""What the client and the command line have done since commit 14c7c00."""

import csv
import io
import json
import uuid
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from PIL import Image
from scipy.io import loadmat

from psiserve import JobError, ServiceError
from psiserve_numerics import Spec

X = (np.arange(256) - 128) * 40 / 256
SOLITON = {
    "grid": {"points": [256], "length": 40},
    "equation": {"contact": -1},
    "initial": {"psi": "sech(x)"},
    "time": {"end": 1},
    "output": {"snapshots": 3},
}
ENDLESS = SOLITON | {"time": {"end": 1e5}, "method": {"name": "ss6", "step": 0.01}}
DIVERGING = SOLITON | {"equation": {"contact": -9}, "time": {"end": 100}}
DIVERGING |= {"method": {"name": "ifc", "step": 1}}
# The soliton's energy is −1/3, and an added constant potential V adds 2V.
STUDY = {"spec": SOLITON, "vary": {"equation.potential": [0, 1]}}


def assert_is_the_soliton(psi, t):
    assert_allclose(psi, np.exp(0.5j * t) / np.cosh(X), atol=1e-6)


def is_drawn(file):
    with Image.open(file) as picture:
        return np.asarray(picture.convert("L")).std() > 10


def saved(name, document):
    Path(name).write_text(json.dumps(document))
    return name


@pytest.fixture(scope="module")
def job(client):
    return client.submit(SOLITON | {"name": "kept", "tags": [uuid.uuid4().hex]}).wait(60)


def test_a_job_is_found_again(client, job):
    assert client.job(job.id).refresh().status == "succeeded"
    (listed,) = client.jobs(status="succeeded", tag=job.state["tags"][0], limit=5)
    assert (listed.id, listed.state["name"], listed.state["warnings"]) == (job.id, "kept", [])
    assert listed.state["summary"]["error_estimate"] < 1e-6


def test_its_store_is_read(job):
    for data in job.dataset(), *map(xarray.open_zarr, (job.zarr_url, job.download("job.zarr"))):
        assert_is_the_soliton(data.psi.sel(time=0.5), 0.5)
        assert_allclose(data.x, X)
        assert (data.sample_time[-1], data.attrs["status"]) == (1, "succeeded")
        expected = {"mass": 2, "max_density": 1, "kinetic_energy": 1 / 3, "energy": -1 / 3}
        expected |= {"contact_energy": -2 / 3, "width": np.pi / np.sqrt(12)}
        for name in ("gravity_energy", "external_energy", "local_energy", "centre", "momentum"):
            expected[name] = 0
        for name, value in (expected | {"spectral_tail": 0, "edge_mass": 0}).items():
            assert_allclose(data[name], value, atol=1e-5, err_msg=name)


def test_its_files_are_saved(job):
    assert_is_the_soliton(np.load(job.save("psi.npy", snapshot=1)), 0.5)
    matlab = loadmat(job.save("psi.mat"))
    assert_is_the_soliton(matlab["psi"].ravel(), matlab["t"].item())
    last = list(csv.DictReader(job.save("diagnostics.csv").read_text().splitlines()))[-1]
    assert (float(last["sample_time"]), float(last["mass"])) == pytest.approx((1, 2))
    assert is_drawn(job.save("psi.png"))


def test_a_spec_is_a_model_or_a_file_or_the_filled_one(client, job):
    for spec in Spec(**SOLITON), saved("spec.json", SOLITON), job.state["spec"]:
        assert_is_the_soliton(client.submit(spec).wait(60).dataset().psi[-1], 1)


def test_a_job_starts_from_an_array_or_from_another(client):
    spec = SOLITON | {"initial": {"kind": "field", "id": "mine"}}
    first = client.submit(spec, fields={"mine": 1 / np.cosh(X)}).wait(60)
    later = SOLITON | {"initial": {"kind": "job", "id": first.id}, "time": {"end": 2}}
    assert_is_the_soliton(client.submit(later).wait(60).dataset().psi[-1], 2)
    upload = client.upload(np.ones(8), name="ones")
    assert [each["shape"] for each in client.uploads() if each["id"] == upload] == [[8]]
    client.delete_upload(upload)
    assert upload not in [each["id"] for each in client.uploads()]


def test_a_study_gives_its_members_table_and_figure(client):
    study = client.study(client.submit_study(STUDY).id).wait(60)
    assert_allclose([job.dataset().energy[-1] for job in study.jobs()], [-1 / 3, 5 / 3], rtol=1e-6)
    rows = csv.DictReader(study.csv().splitlines())
    assert [(row["job_id"], row["status"]) for row in rows] == [
        (job.id, "succeeded") for job in study.jobs()
    ]
    assert is_drawn(io.BytesIO(study.png()))


def test_refusals_failures_and_cancels_are_raised(client):
    with pytest.raises(ServiceError) as refused:
        client.submit(SOLITON | {"time": {"end": "soon"}})
    assert (refused.value.status, list(refused.value.fields)) == (422, ["time.end"])
    with pytest.raises(JobError) as failed:
        client.submit(DIVERGING).wait(60)
    assert failed.value.code == "diverged"
    job = client.submit(ENDLESS)
    assert job.cancel().status == "cancelled"
    job.delete()
    with pytest.raises(ServiceError) as gone:
        client.job(job.id)
    assert gone.value.status == 410


def test_the_commands_run_and_study(command):
    assert "error_estimate" in command("run", saved("spec.json", SOLITON), "--out", "run.zarr")
    assert_is_the_soliton(xarray.open_zarr("run.zarr").psi[-1], 1)
    _, *rows = command("study", saved("study.json", STUDY), "--out", "study").splitlines()
    assert [row.split()[:2] for row in rows[:2]] == [["0", "succeeded"], ["1", "succeeded"]]
    assert is_drawn("study/figure.png")
    assert_is_the_soliton(xarray.open_zarr("study/member-0.zarr").psi[-1], 1)
    assert "diverged" in command("run", saved("diverging.json", DIVERGING), code=1)
    assert "time" in command("submit", saved("bad.json", SOLITON | {"time": {}}), code=2)


def test_the_commands_follow_fetch_and_remove_work(command):
    np.save("mine.npy", 1 / np.cosh(X))
    spec = SOLITON | {"initial": {"kind": "field", "id": "mine"}, "tags": [tag := uuid.uuid4().hex]}
    job = command("submit", saved("spec.json", spec), "--field", "mine=mine.npy").strip()
    assert command("status", job, "--wait", "--json")["status"] == "succeeded"
    assert "succeeded" in command("status", job)
    assert job in command("list", "--tag", tag, "--status", "succeeded", "--limit", "1")
    assert command("fetch", job, "--out", "t.npy", "--snapshot", "1", "--json") == {"path": "t.npy"}
    assert_is_the_soliton(np.load("t.npy"), 0.5)
    endless = command("submit", saved("endless.json", ENDLESS), "--json")["id"]
    assert command("cancel", endless, "--json") == [{"id": endless, "status": "cancelled"}]
    assert command("delete", job, endless).count("deleted") == 2
    assert command("list", "--tag", tag, "--json") == []


def test_the_command_plot_draws_a_job_and_its_zip(command, job):
    command("plot", job.id, "--snapshot", "0", "--log", "--out", "first.png")
    command("plot", str(job.save("job.zip")), "--out", "film.gif")
    assert is_drawn("first.png")
    with Image.open("film.gif") as film:
        assert film.n_frames == 3


def test_the_command_plot_draws_diagnostics(command, job):
    command("plot", job.id, "--diagnostics", "--out", "diagnostics.png")
    assert is_drawn("diagnostics.png")
