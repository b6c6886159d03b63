"""Fields reduced for pictures, and the routes and commands that draw them."""

import io
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.io import loadmat

from physics import soliton
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.present.curves import charts_of
from psiserve_numerics.present.maps import density_histories
from psiserve_numerics.present.stored import Arrays, Labelled
from psiserve_numerics.present.view import view_of
from psiserve_service.pictures.stored import stored_views
from serving import psiserve


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


def reduced(psi, pieces=7):
    return view_of(Grid(psi.shape, (2.0, 3.0, 5.0)[: psi.ndim]), 0.0, np.array_split(psi, pieces))


def test_a_long_line_keeps_its_peak():
    psi = noise(100_003)
    psi[77_777] = 9j
    (line,) = reduced(psi).panels
    top = line.density.argmax()
    assert line.density.size <= 4096
    assert (line.density[top], line.phase[top]) == (81, np.pi / 2)
    assert line.axes["x"][top] == pytest.approx((77_777 - 50_001) * 2 / 100_003)


def test_a_large_plane_is_averaged_in_blocks():
    psi = noise(1200, 1000)
    (plane,) = reduced(psi).panels
    assert_allclose(plane.density, (abs(psi) ** 2).reshape(400, 3, 500, 2).mean(axis=(1, 3)))
    assert_allclose(plane.phase, np.angle(psi[1::3, ::2]))
    assert_allclose(plane.axes["x"], (np.arange(1, 1200, 3) - 600) / 600, atol=1e-15)


def test_a_volume_gives_slices_a_projection_and_spectra():
    psi = noise(15, 8, 6)
    psi[0, 0, 3] = 1e-6
    view, density = reduced(psi), abs(psi) ** 2
    planes = density[:, :, 3], density[:, 4], density[7], density.sum(axis=2) * 5 / 6
    for panel, expected, axes in zip(view.panels, planes, ("xy", "xz", "yz", "xy"), strict=True):
        assert_allclose(panel.density, expected)
        assert "".join(panel.axes) == axes
    assert np.argwhere(np.isnan(view.panels[0].phase)).tolist() == [[0, 0]]
    power = (abs(np.fft.fftn(psi)) ** 2).sum(axis=(0, 2))
    k, shares = view.spectra["y"]
    assert_allclose(k, np.arange(5) * 2 * np.pi / 3)
    assert_allclose(shares * power.sum(), [power[0], *(power[1:4] + power[:4:-1]), power[4]])


def test_a_field_whose_rows_span_several_chunks_is_viewed_whole(service):
    initial = {"psi": "exp(2i*x + 3i*y - 5i*z)*(2 + sin(y))"}
    grid = {"points": [8, 640, 512], "length": "2*pi"}
    job = service.finish({"grid": grid, "initial": initial, "time": {"end": 0}, "method": "ssa"})
    view = stored_views(service.folder(job["links"]["self"]), -1)[0]
    assert [k[shares.argmax()] for k, shares in view.spectra.values()] == pytest.approx([2, 3, 5])
    y = view.panels[2].axes["y"]
    assert_allclose(view.panels[2].density[:, 9], (2 + np.sin(y)) ** 2, atol=1e-3)


def test_a_coarse_preview_draws_an_absorber_that_is_thin_for_it(http):
    spec = {
        "grid": {"points": [2048, 2048], "length": 20.48},
        "equation": {"absorber": {"width": 0.04}},
        "initial": {"psi": "exp(-r**2)"},
        "time": {"end": 1},
    }
    preview = http.post("/page/preview", json=spec).raise_for_status().json()
    assert preview["notices"][0]["code"] == "coarse_preview"
    assert list(preview["views"][0]["panels"][0]["backdrop"]) == ["loss"]


def test_the_history_of_a_very_long_line_reads_only_some_rows():
    points, times = 2**21, np.arange(300.0)
    arrays = {
        "psi": Labelled(("time", "x"), np.broadcast_to(times[:, None], (300, points))),
        "time": Labelled(("time",), times),
        "x": Labelled(("x",), np.arange(float(points))),
    }
    spec = {"grid": {"points": [points], "length": [points]}}
    (history,) = density_histories(Arrays(arrays, {"spec": spec}))
    shown = history.axes["time"]
    assert (len(shown), shown[0], shown[-1]) == (64, 0, 299)
    assert_allclose(history.values[7], shown**2)


def test_long_diagnostics_are_thinned_and_keep_their_extremes(service, http):
    short = http.get(service.finish(soliton())["links"]["diagnostics"]).json()
    series = {name: np.repeat(values, 3000, axis=0) for name, values in short.items()}
    series["max_density"][[12_345, 23_456]] = 7, 0.5
    chart = next(chart for chart in charts_of(series) if chart.label == "peak density")
    ((_, values),) = chart.curves.values()
    assert (values.size <= 2002, values.max(), values.min()) == pytest.approx((True, 7, 0.5))


@pytest.mark.slow
@pytest.mark.parametrize("points", [[32], [32, 12], [12, 10, 8]])
def test_a_snapshot_as_mat_and_png(service, http, points):
    spec = {"name": "$\\frac{ 漢", "grid": {"points": points, "length": 9}, "time": {"end": 0.1}}
    path = service.finish({**spec, "initial": {"psi": "exp(i*x - r**2)"}})["links"]["snapshot"]

    def fetch(**query):
        return io.BytesIO(http.get(path, params=query).raise_for_status().content)

    saved = loadmat(fetch(format="mat"))
    assert_array_equal(saved["psi"].reshape(points), np.load(fetch()))
    assert (saved["t"], saved["x"].shape) == (0.1, (points[0], 1))
    linear, log = (np.array(Image.open(fetch(format="png", scale=s))) for s in ("linear", "log"))
    assert (linear != log).mean() > 0.005


@pytest.mark.slow
def test_plot_draws_a_job_a_store_and_a_zip_alike(service, client, tmp_path):
    job = client.submit(soliton(output={"snapshots": 3})).wait()
    job.download(tmp_path / "a.zarr")
    job.save(tmp_path / "b.zip")

    def plot(*arguments):
        result = psiserve("plot", *arguments, "--json", cwd=tmp_path, url=service.url)
        assert result.returncode == 0, result.stderr
        with Image.open(tmp_path / json.loads(result.stdout)["path"]) as image:
            return getattr(image, "n_frames", 1), image.tobytes()

    still = plot(job.id)
    assert still == plot("a.zarr") == plot("b.zip") != plot("a.zarr", "--diagnostics")
    assert plot("a.zarr", "--out", "film.gif")[0] == 3
