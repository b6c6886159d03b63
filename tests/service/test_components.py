"""A mixture through the real service: the store, the exports, uploads, studies and pictures."""

import csv
import io

import h5py
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.io import loadmat

from psiserve import Client
from psiserve_numerics import simulate
from serving import psiserve

NAMES = ["up", "down"]


def rabi(points=(32, 24), **changes):
    """The ground state of a trap, of which the share sin²(w·t) has gone down."""
    return {
        "components": NAMES,
        "parameters": {"w": 1},
        "grid": {"points": points, "length": 12},
        "equation": {"potential": "r**2/2", "coupling": [[0, "w"], ["w", 0]]},
        "initial": {"psi": ["exp(-r**2/2)", 0], "mass": 1},
        "time": {"end": 1},
        "output": {"snapshots": 3, "samples": 5, "measure": {"gone": "integral(density_down)"}},
        **changes,
    }


@pytest.fixture(scope="module")
def job(service):
    with Client(service.url) as client:
        yield client.submit(rabi()).wait()


def test_every_way_to_a_dataset_names_the_components(job, tmp_path):
    result = simulate(rabi())
    for data in (
        job.dataset(),
        result.dataset(),
        xarray.open_zarr(job.download(tmp_path / "job.zarr")),
        xarray.open_zarr(result.save(tmp_path / "result.zarr")),
        xarray.load_dataset(job.save(tmp_path / "job.nc")),
    ):
        assert (data.psi.dims, list(data.component)) == (("time", "component", "x", "y"), NAMES)
        assert_allclose(data.psi, result.psi, atol=1e-12)
        share = np.sin(data.sample_time) ** 2
        assert_allclose(data.component_mass.sel(component="down"), share, atol=1e-6)
        assert_allclose(data.gone, share, atol=1e-6)
    with h5py.File(tmp_path / "job.nc") as file:
        assert_allclose(file["density_yx"][-1], (abs(result.psi[-1]) ** 2).sum(axis=0).T)


def test_the_csv_has_a_column_for_each_component(http, job):
    text = http.get(f"/v1/jobs/{job.id}/diagnostics", params={"format": "csv"}).text
    *_, last = csv.DictReader(io.StringIO(text))
    masses = [float(last[f"component_mass_{name}"]) for name in NAMES]
    assert masses == pytest.approx([np.cos(1) ** 2, np.sin(1) ** 2], abs=1e-6)


@pytest.mark.parametrize("points", [[32], [32, 24], [12, 10, 8]])
def test_a_snapshot_can_be_uploaded_again_in_each_format(client, http, points, tmp_path):
    first = client.submit(rabi(points)).wait()
    last = first.dataset().psi[-1].load()
    given = [last, last.transpose(..., "component"), tmp_path / "last.nc"]
    given[1].drop_vars("time").to_netcdf(given[2], engine="h5netcdf")
    for suffix in ("npy", "mat"):
        reply = http.get(f"/v1/jobs/{first.id}/snapshots/-1", params={"format": suffix})
        given.append(tmp_path / f"last.{suffix}")
        given[-1].write_bytes(reply.content)
    assert_array_equal(loadmat(given[-1])["psi"], last)
    again = rabi(points, initial={"kind": "field", "id": "last"}, time={"end": 0}, output={})
    for each in given:
        second = client.submit(again, fields={"last": each}).wait()
        assert_array_equal(second.dataset().psi[0], last)
        assert "coordinates_differ" not in str(second.state["warnings"])
    again["initial"]["id"] = ["b", "a"]
    swapped = client.submit(again, fields={"a": last.values[0], "b": last.values[1]}).wait()
    assert_array_equal(swapped.dataset().psi[0], last[::-1])


def test_each_component_has_its_own_array_as_a_potential(client):
    x = (np.arange(64) - 32) * 12 / 64
    spec = rabi([64], equation={"potential": [0, {"field": "trap"}]})
    spec["initial"] = {"psi": "exp(-x**2/2)"}
    data = client.submit(spec, fields={"trap": x**2 / 2}).wait().dataset()
    assert_array_equal(data.potential, [0 * x, x**2 / 2])
    assert_allclose(data.psi[-1, 1], np.exp(-(x**2) / 2 - 0.5j), atol=1e-5)


def test_a_mixture_continues_only_as_itself(client, http, job):
    later = rabi([48, 32], initial={"kind": "job", "id": job.id}, time={"end": 2})
    final = client.submit(later).wait().state["summary"]["final"]
    assert final["gone"] == pytest.approx(np.sin(2) ** 2, abs=1e-5)
    refused = http.post("/v1/jobs", json=later | {"components": ["down", "up"]})
    assert (refused.status_code, refused.json()["detail"][:11]) == (422, "components:")


@pytest.mark.parametrize(
    ("equation", "start"),
    [
        ({"contact": [[1, 2], [3, 1]]}, "equation.contact.1.0: the matrix must be symmetric"),
        ({"coupling": [[0, "i"], ["i", 0]]}, "equation.coupling.1.0: the matrix must be Hermitian"),
        ({"potential": [1, 2, 3]}, "equation.potential: "),
    ],
)
def test_a_wrong_matrix_or_list_is_a_422(http, equation, start):
    refused = http.post("/v1/jobs", json=rabi(equation=equation))
    assert (refused.status_code, refused.json()["detail"][: len(start)]) == (422, start)


def test_a_study_keeps_the_components(client):
    study = client.submit_study({"spec": rabi([32]), "vary": {"parameters.w": [0.5, 1]}})
    data = study.wait().dataset()
    assert data.psi.dims == ("parameters.w", "time", "component", "x")
    masses = data.component_mass.sel(component="down")[:, -1]
    assert_allclose(masses, np.sin([0.5, 1]) ** 2, atol=1e-6)


def test_the_estimate_counts_every_component(service, http, job):
    files = (service.data_dir / "jobs" / job.id).glob("result.zarr/psi/c.*")
    one = rabi(components=None, equation={}, initial={"psi": 1}, output={"snapshots": 3})
    two = one | {"components": NAMES}
    sizes = [http.post("/v1/estimate", json=spec).json()["disk_bytes"] for spec in (one, two)]
    stored = sum(path.stat().st_size for path in files)
    assert stored / 2 <= sizes[1] - sizes[0] < stored / 2 + 2**17


@pytest.mark.slow
def test_pictures_have_a_band_for_each_component(service, http, job, tmp_path):
    picture = http.get(f"/v1/jobs/{job.id}/snapshots/0", params={"format": "png"}).content
    full, empty = np.array_split(np.asarray(Image.open(io.BytesIO(picture)).convert("L")), 2)
    assert abs(full[: len(empty)] - empty.astype(float)).mean() > 2
    for options in (["--out=film.gif"], ["--diagnostics", "--out=curves.png"]):
        assert psiserve("plot", job.id, *options, cwd=tmp_path, url=service.url).returncode == 0
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 3
