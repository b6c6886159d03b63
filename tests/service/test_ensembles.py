"""Studies over a seed, and physical units, through the real service."""

import csv
import io
import json

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from problems import problem
from psiserve import Client
from psiserve_numerics import simulate
from psiserve_numerics.spec.study import read_members, read_study
from psiserve_service.examples import example_studies
from serving import psiserve

MEASURE = {"n": "mean(density)", "probe": "at(psi, x, 0)", "line": "density"}
NOISY = problem([16], "16 um", 0, "2 ms", 2, loss="rate", noise={"additive": 1})
NOISY |= {"parameters": {"rate": "500 Hz"}, "method": {"name": "ss2", "step": 0.1}}
NOISY |= {"units": {"length": "um", "time": "ms", "particle": "87 amu"}}
NOISY["output"] |= {"samples": 5, "measure": MEASURE}
VARY = {"seed": "1 to 5", "parameters.rate": ["1 kHz", "2 kHz"]}


@pytest.fixture(scope="module")
def study(service):
    with Client(service.url) as client:
        yield client.submit_study({"spec": NOISY, "vary": VARY}).wait()


def test_the_dataset_has_the_mean_and_the_standard_error_of_each_measure(study):
    data = study.dataset().load()
    assert_array_equal(data.psi[2, 0], simulate(NOISY | {"seed": 3, "parameters": {"rate": 1}}).psi)
    for name in (*MEASURE, "mass", "final_n"):
        assert_allclose(data[f"mean_{name}"], data[name].mean("seed"), atol=1e-14)
        spread = np.std(data[name].values, axis=0, ddof=1)
        assert_allclose(data[f"stderr_{name}"], spread / np.sqrt(5), atol=1e-14)
    assert data.mean_line.dims == ("parameters.rate", "sample", "x")
    assert (list(data.ensemble_size), list(data["parameters.rate"])) == ([5, 5], [1, 2])
    units = [data[name].units for name in ("mean_n", "stderr_final_n", "x", "parameters.rate")]
    assert units == ["1/um", "1/um", "um", "kHz"]


def test_the_table_and_the_plots_have_them_too(study, http):
    rows = list(csv.DictReader(io.StringIO(study.csv())))
    slow = np.array([float(row["n"]) for row in rows[::2]])
    expected = slow.mean(), slow.std(ddof=1) / np.sqrt(5), 5
    for row in rows[::2]:
        found = [float(row[name]) for name in ("n.mean", "n.stderr", "ensemble.size")]
        assert found == pytest.approx(expected)
    (plot,) = http.get(f"/page/studies/{study.id}/outcomes").json()
    assert (plot["across"], plot["errors"]["n"]["shape"]) == ("parameters.rate (kHz)", [2])
    assert plot["units"]["n"] == "1/µm"


def test_a_member_that_fails_is_left_out(client):
    spec = problem([8], 8, "1/(x - a)", 0) | {"parameters": {"a": 0.5}}
    spec["initial"]["noise"] = 1
    vary = {"seed": [1, 2, 3], "parameters.a": [0.5, 0]}
    data = client.submit_study({"spec": spec, "vary": vary}).wait().dataset()
    assert list(data.ensemble_size) == [3, 0]
    assert_allclose(data.mean_final_mass, [data.final_mass[:, 0].mean(), np.nan])
    assert_allclose(data.mean_mass[:, 0], data.mean_final_mass)


def test_paths_whose_steps_adapt_are_sampled_at_the_same_times():
    spec = NOISY | {"method": "auto", "output": {"measure": MEASURE}}
    members = read_members(read_study({"spec": spec, "vary": {"seed": [1, 2]}}, 10))
    assert [member.spec.output.samples for member in members] == [201, 201]


@pytest.mark.parametrize(
    ("values", "words"),
    [("9 to 1", "vary.seed: expected a list"), (f"1 to {10**17}", "the limit is 1000")],
)
def test_a_bad_range_is_refused(http, values, words):
    refused = http.post("/v1/studies", json={"spec": NOISY, "vary": {"seed": values}})
    assert (refused.status_code, words in refused.json()["detail"]) == (422, True)


def test_units_are_in_the_store_and_in_netcdf_and_a_bad_one_is_a_422(study, http, tmp_path):
    job = study.jobs()[0]
    for data in (job.dataset(), xarray.load_dataset(job.save(tmp_path / "job.nc"))):
        assert all(each.attrs["units"] for each in data.variables.values())
        assert (data.time.units, data.energy.units, float(data.time[-1])) == ("ms", "hbar/ms", 2)
    refused = http.post("/v1/jobs", json=NOISY | {"time": {"end": "2 um"}})
    assert (refused.status_code, refused.json()["detail"][:23]) == (422, "time.end: the unit 'um'")


@pytest.mark.slow
def test_pictures_show_the_units(study):
    job = study.jobs()[0]
    for options, label in (({}, "x (µm)"), ({"diagnostics": True}, "energy (ħ/ms)")):
        drawn = job.plot(**options).axes
        assert label in [text for axes in drawn for text in (axes.get_xlabel(), axes.get_ylabel())]
    assert np.asarray(Image.open(io.BytesIO(study.png()))).std() > 10


@pytest.mark.slow
def test_the_study_command_prints_one_row_for_an_ensemble(service, tmp_path):
    (tmp_path / "s.json").write_text(json.dumps({"spec": NOISY, "vary": {"seed": "1 to 4"}}))
    done = psiserve("study", "s.json", cwd=tmp_path, url=service.url)
    (row,) = (line for line in done.stdout.splitlines() if "±" in line)
    assert row.split()[0] == "4"


@pytest.mark.slow
def test_the_truncated_wigner_example_dephases_as_its_atom_number_scatters(client):
    """The phase turns at N²/2N₀², so it has the variance t²/N₀."""
    example = example_studies()["truncated-wigner"] | {"vary": {"seed": "1 to 30"}}
    data = client.submit_study(example).wait().dataset().isel(sample=slice(0, 31, 10))
    expected = np.exp(-(data.sample_time**2) / 2000)
    assert (abs(data.mean_amplitude - expected) < 3 * data.stderr_amplitude + 0.01).all()
