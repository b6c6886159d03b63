"""Measures through the real service: the store, the exports, the pictures and a notebook."""

import csv
import io
import json
import shutil
import sys
from pathlib import Path

import h5py
import nbformat
import numpy as np
import pytest
import xarray
from nbclient import NotebookClient
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from physics import soliton
from psiserve_numerics import simulate
from psiserve_numerics.present.curves import charts_of, measure_charts
from psiserve_numerics.present.netcdf import netcdf_bytes
from psiserve_numerics.present.stored import Arrays
from psiserve_numerics.present.view import snapshot_views
from psiserve_numerics.result import stored
from psiserve_numerics.spec.model import read_spec, written_equation
from serving import Service, psiserve

MEASURE = {
    "Passed_2": "integral(density*(x > 0))",
    "probe": "at(at(psi, y, 0), x, 1.5)",
    "never": "log(-mean(density))",
    "line": "integral(density, y)",
    "spectrum": "shells(abs(fourier(psi))**2)",
    "film": "psi*exp(i*t)",
}
SPEC = {
    "name": "<i>cloud</i> $x",
    "grid": {"points": [48, 40], "length": 16},
    "equation": {"potential": "r**2/2"},
    "initial": {"psi": "exp(-r**2/2 + x)"},
    "time": {"end": 1},
    "method": {"name": "rkn4", "step": 0.01},
    "output": {"snapshots": 3, "samples": 601, "measure": MEASURE},
}


@pytest.fixture(scope="module")
def job_id(service):
    return service.finish(SPEC)["id"]


@pytest.fixture(scope="module")
def result():
    return simulate(SPEC)


def test_every_way_to_a_dataset_gives_the_same(client, job_id, result, tmp_path):
    job = client.job(job_id)
    assert job.state["summary"]["final"] == pytest.approx(result.summary.final)
    expected = result.dataset()
    assert expected.film.dims == ("sample", "x", "y")
    for data in (
        job.dataset(),
        xarray.open_zarr(job.download(tmp_path / "job.zarr")),
        xarray.open_zarr(result.save(tmp_path / "result.zarr")),
        xarray.load_dataset(job.save(tmp_path / "job.nc")),
        xarray.load_dataset(result.save(tmp_path / "result.nc")),
    ):
        xarray.testing.assert_allclose(
            data.drop_vars(["density", "density_yx"], errors="ignore"), expected, atol=1e-12
        )
        middle = data.sel(sample_time=0.5, method="nearest").sel(axis=0)
        assert float(middle.centre) == pytest.approx(np.cos(0.5))
    with h5py.File(tmp_path / "job.nc") as file:
        assert_allclose(file["density"], np.abs(file["psi"]) ** 2)
        assert_allclose(file["psi"], result.psi, atol=1e-12)
        assert json.loads(file.attrs["spec"])["name"] == SPEC["name"]


@pytest.mark.parametrize("points", [[12, 10], [12, 10, 8], [24, 512, 256]])
def test_netcdf_has_a_density_laid_out_for_paraview(tmp_path, points):
    grid, psi = {"points": points, "length": 9}, "exp(x/9 - y**2/9 - r/5)"
    spec = {"grid": grid, "initial": {"psi": psi}, "time": {"end": 0.1}, "output": {"snapshots": 2}}
    result = simulate({**spec, "method": {"name": "ss2", "step": 0.1}})
    path = result.save(tmp_path / "result.nc")
    assert path.stat().st_size <= netcdf_bytes(stored(result))
    with h5py.File(path) as file:
        assert_allclose(file["density"], np.abs(result.psi) ** 2)
        turned = file["density_" + "zyx"[-len(points) :]]
        assert_allclose(turned, [np.abs(psi.T) ** 2 for psi in result.psi])
        assert file["time"].attrs.get_id("axis").dtype == "S1"


def test_measures_in_json_and_csv(http, job_id, result):
    path, expected = f"/v1/jobs/{job_id}/diagnostics", result.diagnostics
    listed = http.get(path).json()
    assert (set(listed["never"]), "line" in listed) == ({None}, False)
    assert_allclose(listed["probe.imag"], expected["probe"].imag, atol=1e-12)
    rows = list(csv.DictReader(io.StringIO(http.get(path, params={"format": "csv"}).text)))
    assert_allclose([float(row["Passed_2"]) for row in rows], expected["Passed_2"])
    header, *lines = http.get(path, params={"measure": "line"}).text.splitlines()
    t, x, values = np.loadtxt(lines, delimiter=",").T.reshape(3, 601, 48)
    assert (header, t[300, 0], x[0, 24]) == ("sample_time,x,line", 0.5, 0)
    assert_allclose(values, expected["line"], atol=1e-12)
    assert "did you mean 'line'" in http.get(path, params={"measure": "lien"}).json()["detail"]


def test_a_measure_larger_than_a_chunk_is_stored_whole_and_counted(service, client, http):
    spec = soliton(
        output={"snapshots": 2, "samples": 3, "measure": {"slope": "derivative(psi, x)"}}
    )
    spec |= {"grid": {"points": [600, 500], "length": 40}, "time": {"end": 1e-3}}
    job = client.submit(spec).wait()
    assert_allclose(job.dataset().slope, simulate(spec).diagnostics["slope"], atol=1e-10)
    files = (service.data_dir / "jobs" / job.id).glob("result.zarr/*/c.*")
    estimate = http.post("/v1/estimate", json=spec).json()["disk_bytes"]
    assert estimate == pytest.approx(sum(path.stat().st_size for path in files), rel=0.01)
    refused = http.post("/v1/jobs", json=soliton(output={"measure": {"m": "1 + integrl(psi)"}}))
    assert refused.json()["detail"].startswith("output.measure.m: at character 5")


@pytest.mark.slow
def test_a_released_store_is_selected_by_sample_time(tmp_path):
    archive = Path(__file__).parents[1] / "data/ledger-2-store-1-checkpoint-1.zip"
    shutil.unpack_archive(archive, tmp_path / "data")
    folder = next((tmp_path / "data/jobs").iterdir())
    plain = xarray.open_zarr(folder / "result.zarr").load()
    with Service(tmp_path / "data", "api", broker_url=f"redis+socket://{tmp_path}/none") as api:
        data = xarray.open_zarr(f"{api.url}/v1/jobs/{folder.name}/zarr").load()
    assert "sample_time" not in plain.coords
    xarray.testing.assert_equal(data.reset_coords(), plain)
    second = data.width.sel(sample_time=float(plain.sample_time[1]), axis=0)
    assert second == plain.width.sel(sample=1, axis=0)


def test_the_potential_and_the_absorber_lie_under_the_field(client):
    x = (np.arange(64) - 32) / 4
    spec = soliton(
        64, 16, equation={"potential": "t*x**2", "absorber": {"width": 2, "strength": 7}}
    )
    (panel,) = snapshot_views(stored(simulate(spec)), 5)[0].panels
    assert_allclose(panel.backdrop["potential"], x**2 / 2)
    assert (panel.backdrop["loss"][0], panel.backdrop["loss"][8:57].max()) == (7, 0)

    spec = soliton(
        end=0, equation={"potential": {"field": "v"}}, grid={"points": [8, 6, 5], "length": 9}
    )
    values = np.arange(240.0).reshape(8, 6, 5)
    data = client.submit(spec, fields={"v": values}).wait().dataset()
    panels = snapshot_views(Arrays.of(data), 0, (1, 2, 3))[0].panels
    for panel, cut in zip(panels, (values[:, :, 3], values[:, 2], values[1]), strict=False):
        assert_array_equal(panel.backdrop["potential"], cut)
    assert panels[0].title == "z = 1.8"


def test_rounding_noise_is_not_magnified():
    spec = {**SPEC, "initial": {"kind": "ground_state", "mass": 1}, "method": {"tolerance": 1e-10}}
    still = simulate({**spec, "output": {"measure": {"mean_x": "integral(x*density)"}}})
    charts = [*measure_charts(stored(still)), *charts_of(stored(still).diagnostics())]
    for chart in (each for each in charts if not each.is_log and each.label != "energy"):
        wobble = max(np.ptp(values) for _, values in chart.curves.values())
        assert wobble < 0.01 * np.ptp(chart.limits), chart.label


def test_the_equation_is_written_out():
    equation = {
        "contact": -1,
        "potential": "w*x",
        "loss": 0.5,
        "gravity": {"g": 2, "boundary": "open"},
    }
    assert written_equation(
        read_spec(soliton(equation=equation, parameters={"w": 3}, method="auto"))
    ) == [
        "i ∂ψ/∂t = −½ ∇²ψ + [−|ψ|² + Φ + (w*x) − i·0.5] ψ",
        "∇²Φ = 2·|ψ|², in open space",
        "w = 3",
    ]


@pytest.mark.slow
def test_plot_draws_a_measure_and_its_film(service, tmp_path):
    job_id = service.finish({**SPEC, "output": {"samples": 4, "measure": MEASURE}})["id"]

    def plot(*words):
        return psiserve("plot", job_id, *words, cwd=tmp_path, url=service.url)

    for words in (["--diagnostics"], ["--measure=line"], ["--measure=film", "--out=film.gif"]):
        drawn = plot(*words)
        assert (drawn.returncode, drawn.stderr) == (0, "")
        with Image.open(tmp_path / drawn.stdout.strip()) as image:
            assert getattr(image, "n_frames", 1) == (4 if "film" in words[0] else 1)
    assert "did you mean 'line'" in plot("--measure=lien").stderr


@pytest.mark.slow
def test_a_notebook_shows_summaries_and_pictures(service, job_id, tmp_path, monkeypatch):
    kernel = tmp_path / "kernels/ours"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    study = {"spec": soliton(), "vary": {"equation.contact": [-1, -2]}}
    cells = [
        f"from psiserve_numerics import simulate; result = simulate({SPEC}); result",
        f"from psiserve import Client; client = Client({service.url!r}); client.job({job_id!r})",
        f"study = client.submit_study({study}).wait(); client.close(); study",
        "result.plot(measure='line')",
        f"Client({service.url!r}).job({job_id!r}).plot(diagnostics=True)",
        "result.dataset().Passed_2.plot(x='sample_time')[0].axes.get_xlabel()",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, kernel_name="ours", timeout=120).execute()
    shown = [
        next(each["data"] for each in cell.outputs if each.output_type == "execute_result")
        for cell in notebook.cells
    ]
    for each, words in zip(shown, ("Passed_2", "&lt;i&gt;cloud", "equation.contact"), strict=False):
        assert words in each["text/html"] and "data:image/png;base64,iVBOR" in each["text/html"]
        assert len(each["text/plain"]) < 100
    assert all(each["image/png"].startswith("iVBOR") for each in shown[3:5])
    assert shown[5]["text/plain"] == "'sample_time'"
