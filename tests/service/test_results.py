"""Results, read as users read them."""

import csv
import io

import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from physics import soliton
from problems import PROBLEMS
from psiserve import JobError, ServiceError
from psiserve_numerics import simulate


def cloud(points, **more):
    return {
        "grid": {"points": points, "length": 14},
        "equation": {"contact": 1},
        "initial": {"psi": "exp(-r**2 + x + i*x/3)*(1 + r*x/9)"},
        "time": {"end": 0.01},
        "method": {"name": "ss2", "step": 0.005},
        "output": {"snapshots": 3},
        **more,
    }


@pytest.mark.parametrize("points", [[33], [611, 480], [9, 6, 7], [4, 300_001]])
def test_every_way_of_reading_gives_what_simulate_gives(service, http, client, points, tmp_path):
    job = client.submit(cloud(points)).wait(100)
    expected = simulate(cloud(points))
    remote = xarray.open_zarr(f"{service.url}/v1/jobs/{job.id}/zarr")
    assert remote.psi.dims == ("time", *"xyz"[: len(points)])
    assert remote.centre.dims == ("sample", "axis")
    assert np.prod(remote.psi.encoding["chunks"]) * 16 <= 2**22
    assert_array_equal(remote.psi[0], expected.psi[0])
    assert_allclose(remote.psi, expected.psi, atol=1e-13)
    for name, values in {**expected.coordinates, **expected.diagnostics}.items():
        assert_allclose(remote[name], values, atol=1e-9)
    assert remote.attrs["format_version"] == 1
    assert remote.attrs["spec"] == job.state["spec"]
    assert remote.attrs["summary"] == job.state["summary"]

    copy = job.download(tmp_path / "copy")
    xarray.testing.assert_identical(xarray.open_zarr(copy), remote)
    xarray.testing.assert_identical(xarray.open_zarr(copy, consolidated=False), job.dataset())
    assert_array_equal(zarr.open_array(f"{job.zarr_url}/time", mode="r")[:], expected.time)
    for n in (0, 1, -1):
        field = np.load(io.BytesIO(http.get(f"/v1/jobs/{job.id}/snapshots/{n}").content))
        assert_array_equal(field, remote.psi[n])


def test_long_series_span_chunks(http, client):
    output = {"snapshots": 601, "diagnostics": "every_step"}
    job = client.submit(soliton(256, method={"name": "ss2", "step": 1 / 1200}, output=output))
    data = job.wait(100).dataset()
    assert_allclose(data.time, np.linspace(0, 1, 601))
    assert_allclose(data.sample_time, np.linspace(0, 1, 1201))
    path = job.state["links"]["diagnostics"]
    as_json = http.get(path).json()
    rows = list(csv.DictReader(io.StringIO(http.get(f"{path}?format=csv").text)))
    assert set(as_json) == {*data.data_vars, "sample_time"} - {"psi"}
    assert_array_equal(as_json["width"], data.width)
    assert_array_equal([float(row["width_x"]) for row in rows], data.width[:, 0])
    assert_array_equal([float(row["energy"]) for row in rows], data.energy)


@pytest.mark.slow
def test_a_reader_never_sees_a_partial_snapshot(service, client):
    """A plane wave has a known value at every point of each of its two chunks."""
    spec = {
        "grid": {"points": [540, 500], "length": 2 * np.pi},
        "initial": {"psi": "exp(i*(x + y))"},
        "time": {"end": 1000},
        "method": {"name": "ss2", "step": 0.1},
        "output": {"snapshots": 1001, "diagnostics": "every_step"},
    }
    job = client.submit(spec)
    service.wait_for_snapshots(job.state["links"]["self"], 1)
    counts = set()
    while len(counts) < 8:
        data = xarray.open_zarr(job.zarr_url)
        x, y, t = data.x.values, data.y.values, data.time.values
        assert abs(data.psi[-1].values - np.exp(1j * (x[:, None] + y - t[-1]))).max() < 1e-9
        assert_allclose(t, np.arange(t.size))
        assert_allclose(data.mass, 4 * np.pi**2)
        assert data.attrs["status"] == "running"
        counts.add(t.size)
    job.delete()


def test_a_restart_resets_the_store(client):
    spec = {**PROBLEMS["rogue wave"], "method": {"name": "auto", "tolerance": 1e-6}}
    data = client.submit(spec).wait(100).dataset()
    assert data.attrs["revision"] == data.attrs["summary"]["choices"]["passes"] - 1 > 0
    assert_allclose(data.time, [0, 3, 6, 9, 12])
    assert (np.diff(data.sample_time) > 0).all()
    assert_allclose(data.psi, simulate(spec).psi, atol=1e-6)


def test_missing_things_answer_404(service, http):
    path = service.finish(soliton(end=0))["links"]["self"]
    assert http.head(f"{path}/zarr/psi/c.0.0").headers["content-length"] == str(512 * 16)
    keys = [".zgroup", "psi", "psi/c.1.0", "", "%2e%2e/%2e%2e/%2e%2e/ledger.sqlite", "%00"]
    for tail in ("snapshots/1", "snapshots/-2", *(f"zarr/{key}" for key in keys)):
        assert http.get(f"{path}/{tail}").status_code == 404, tail


def test_the_clients_errors_carry_the_explanation(client):
    with pytest.raises(ServiceError, match="did you mean 'contact'") as refused:
        client.submit(soliton(equation={"contcat": np.float32(1)}))
    assert (refused.value.status, list(refused.value.fields)) == (422, ["equation.contcat"])
    with pytest.raises(JobError, match="x = 0") as failed:
        client.submit(soliton(initial={"psi": "1/x"})).wait(100)
    assert failed.value.code == "invalid_initial"
    assert client.job(failed.value.job_id).status == "failed"


@pytest.mark.parametrize(
    ("asked", "status", "part"),
    [
        ("bytes=16-47", 206, slice(16, 48)),
        ("bytes=16-", 206, slice(16, None)),
        ("bytes=16-99999999", 206, slice(16, None)),
        ("bytes=-16", 206, slice(-16, None)),
        ("bytes=-99999999", 206, slice(None)),
        ("bytes=0-1,4-5", 200, slice(None)),
        ("bytes=5-4", 200, slice(None)),
        ("bytes=99999999-", 416, None),
        ("bytes=-0", 416, None),
    ],
)
def test_part_of_a_key(service, http, asked, status, part):
    job = service.finish(soliton(end=0))
    whole = (service.folder(job["links"]["self"]) / "result.zarr/psi/c.0.0").read_bytes()
    reply = http.get(f"{job['links']['zarr']}/psi/c.0.0", headers={"Range": asked})
    assert reply.status_code == status
    if part:
        assert reply.content == whole[part]
    if status != 200:
        span = part and range(len(whole))[part]
        where = f"{span[0]}-{span[-1]}" if span else "*"
        assert reply.headers["Content-Range"] == f"bytes {where}/{len(whole)}"
