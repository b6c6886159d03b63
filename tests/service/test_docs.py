"""The code in the README and the manual runs, and gives what the text says."""

import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
import yaml
from matplotlib.image import imread
from scipy import constants as si
from scipy.io import loadmat

from physics import exact_soliton, soliton
from problems import gravity, problem
from psiserve_numerics import simulate
from psiserve_numerics.spec import read_spec
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.spec.method import METHODS
from psiserve_service.examples import example_specs
from psiserve_worker.shared.settings import Settings
from serving import environment

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def run(service, tmp_path):
    """Runs a block in `tmp_path`, against the tests' service, and gives its output."""

    def run(code, *, is_python=False, job=""):
        code = code.replace("http://127.0.0.1:8000", service.url).replace("JOB", job)
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        command = [sys.executable, "-c"] if is_python else ["bash", "-ec"]
        options = {"cwd": tmp_path, "env": environment(url=service.url) | {"PATH": path}}
        return subprocess.check_output([*command, code], text=True, **options)

    return run


@pytest.mark.slow
def test_the_readme(run, tmp_path):
    assert json.loads(run(blocks("README.md", "sh")[2]))["warnings"] == []
    x = (np.arange(256) - 128) * 40 / 256
    assert abs(np.load(tmp_path / "psi.npy") - np.exp(1j * x) / np.cosh(x - 2)).max() < 1e-6
    assert "[]\n(11, 96, 96)" in run(*blocks("README.md", "python"), is_python=True)


@pytest.mark.slow
def test_the_readmes_picture_has_vortices(run, tmp_path):
    run(blocks("README.md", "sh")[1])
    assert imread(tmp_path / "vortices.png").shape == imread(ROOT / "docs/vortices.png").shape
    psi = xarray.open_zarr(tmp_path / "vortices.zarr").psi[30].values
    corners = [psi[:-1, :-1], psi[1:, :-1], psi[1:, 1:], psi[:-1, 1:]]
    winding = sum(np.angle(corners[n] / corners[n - 1]) for n in range(4)) / (2 * np.pi)
    assert (winding > 0.5).sum() == (winding < -0.5).sum() >= 2


@pytest.mark.slow
def test_the_tutorial(run, tmp_path):
    for name, text in zip(("pulse", "barrier"), blocks("docs/tutorial.md", "yaml"), strict=True):
        (tmp_path / f"{name}.yaml").write_text(text)
    for script in blocks("docs/tutorial.md", "sh"):
        run(script)
    assert xarray.open_zarr(tmp_path / "pulse.zarr").attrs["warnings"] == []
    assert imread(tmp_path / "pulse.png").std() > 0.1
    assert loadmat(tmp_path / "last.mat")["t"] == np.pi
    assert run(*blocks("docs/tutorial.md", "python"), is_python=True) == "4.0\n"
    coarse = yaml.safe_load((tmp_path / "pulse.yaml").read_text().replace("512", "128"))
    assert [warning.code for warning in simulate(coarse).warnings] == ["under_resolved"]
    with (tmp_path / "barrier/table.csv").open() as table:
        rows = list(csv.DictReader(table))
    shares = [round(float(row["transmitted"]), 2) for row in rows]
    assert (shares[0], shares[-1], shares[5] < 0.5 < shares[4]) == (0.99, 0.06, True)
    assert not any(row["notices"] for row in rows)
    assert imread(tmp_path / "barrier/figure.png").std() > 0.1


@pytest.mark.slow
def test_the_page_on_measures(run):
    assert run(*blocks("docs/measures.md", "python"), is_python=True) == "[0.5   0.125]\n"
    output = yaml.safe_load(*blocks("docs/measures.md", "yaml"))
    spec = soliton(grid={"points": [8] * 3, "length": 9}, end=0, **output)
    assert {"passed", "survival"} < set(simulate(spec).summary.final)


def rescaled_condensate():
    """With ħ = m = ωx = 1; then its units in µm and ms, and its number of particles."""
    spread, w = si.hbar / (86.909 * si.atomic_mass) * 1e9, 2 * np.pi * 0.05
    length, a = np.sqrt(spread / w), 100.4e6 * si.value("Bohr radius")
    g = np.sqrt(8 * np.pi * 40) * 2000 * a / length
    trapped = {"contact": g, "potential": "x**2/2 + 2*y**2"}
    start = {"kind": "ground_state", "mass": 1, "equation": trapped}
    twin = problem([160, 384], [60 / length, 110 / length], start, 8 * w, 11, contact=g)
    return twin, length, 1 / w, 2000


def rescaled_core():
    """With ħ = m = 1 and lengths in kpc."""
    kpc, myr, m = 1e3 * si.parsec, 1e6 * si.Julian_year, 1e-22 * si.eV / si.c**2
    time, gm = m * kpc**2 / si.hbar, 2e8 * 1.3271244e20
    kick = f"exp({1150 / kpc * time / 2}*i*(x**2 - y**2))"
    terms = {
        "gravity": gravity(4 * np.pi * gm * time**2 / kpc**3, "open"),
        "absorber": {"width": 4},
    }
    start = {"kind": "ground_state", "mass": 1, "imprint": kick}
    twin = problem([80] * 3, 30, start, 200 * myr / time, **terms) | {"method": {"tolerance": 1e-3}}
    return twin, 1, time / myr, gm / si.G / m


TWINS = {"condensate": rescaled_condensate, "core": rescaled_core}


@pytest.mark.slow
def test_the_ensemble_in_the_manual(run):
    means, errors = re.findall(
        r"\[(.*?)\]", run(*blocks("docs/surroundings.md", "python"), is_python=True)
    )
    means, errors = (np.array(each.split(), float) for each in (means, errors))
    assert (abs(means - 1 + np.exp(-np.linspace(0, 2, 5))) <= 0.05 + 3 * errors).all()


@pytest.mark.slow
@pytest.mark.parametrize(("n", "name"), [(0, "condensate"), (1, "core"), (2, "beam")])
def test_each_worked_case_reaches_a_picture(run, tmp_path, n, name):
    (tmp_path / f"{name}.yaml").write_text(blocks("docs/units.md", "yaml")[n])
    run(blocks("docs/units.md", "sh")[n])
    assert imread(tmp_path / f"{name}.png").std() > 0.1
    data = xarray.open_zarr(tmp_path / f"{name}.zarr")
    assert data.attrs["warnings"] == []
    width, mu = data.width.values, data.attrs["summary"]["chemical_potential"]
    if name == "condensate":
        assert (round(mu, 2), width[0].argmax(), width[-1].argmax()) == (3.77, 0, 1)
    elif name == "beam":
        contact = -((2 * np.pi / 800e-9) ** 2) * 1.45 * 2.7e-20 * 2e6
        law = 0.25 + (1 + contact / (2 * np.pi)) * data.sample_time.values**2
        assert width[:, 0] ** 2 == pytest.approx(law, rel=1e-4)
    else:
        assert mu == pytest.approx(-0.16277 * (4.301e-6 * 2e8 / 19.17**2) ** 2 / 51.0, rel=1e-3)
    if name in TWINS:
        twin, length, time, count = TWINS[name]()
        expected = simulate(twin)
        psi = data.psi.values * np.sqrt(length ** len(twin["grid"]["points"]) / count)
        tolerance = data.attrs["spec"]["method"]["tolerance"]
        assert abs(psi - expected.psi).max() < tolerance * abs(psi).max()
        assert mu * time == pytest.approx(expected.summary.chemical_potential, rel=1e-7)


@pytest.mark.slow
def test_the_pages_on_results_fields_and_clients(run, service, tmp_path):
    job = service.finish(soliton(method="auto"))["id"]
    peak, _ = run(*blocks("docs/results.md", "python"), is_python=True, job=job).split()
    assert float(peak) == pytest.approx(2, rel=1e-5)
    run(*blocks("docs/results.md", "sh"), job=job)
    saved = loadmat(tmp_path / "psi.mat")
    assert abs(saved["psi"] - exact_soliton(saved["x"], saved["t"])).max() < 1e-5

    assert run(*blocks("docs/fields.md", "python"), is_python=True) == "1.0\n"
    assert json.loads(run(*blocks("docs/fields.md", "sh")))["shape"] == [4]
    first, _ = run(*blocks("docs/clients.md", "python"), is_python=True).splitlines()
    assert float(first.split()[1]) == pytest.approx(1, rel=1e-5)


@pytest.mark.slow
def test_the_spec_and_the_study_in_the_manual(client):
    job = client.submit(json.loads(blocks("docs/spec.md", "json")[0])).wait(100)
    assert job.state["warnings"] == []
    study = client.submit_study(json.loads(blocks("docs/http-api.md", "json")[-1]))
    assert study.wait(100).status == "succeeded"


def test_the_mixtures_in_the_manual():
    mixture, harmonic = map(yaml.safe_load, blocks("docs/equation.md", "yaml"))
    assert simulate(harmonic).summary.mass_error < 1e-6
    final = simulate(mixture).summary.final
    assert final["share"] == pytest.approx(0.8 * np.sin(5**0.5 / 2) ** 2, abs=1e-6)


def test_the_manual_lists_every_term():
    page = (ROOT / "docs/equation.md").read_text()
    assert [n for n in EquationSpec.model_fields if not re.search(rf"\n\| \[?`{n}`", page)] == []


# What takes the place of the parts that make an example slow.
SMALLER = {
    "vortex-lattice": {
        "grid": {"points": [48, 48], "length": 14},
        "initial": {"kind": "ground_state", "mass": 0.04},
    },
    "spin-orbit-stripes": {
        "grid": {"points": [96, 24], "length": [15, 11]},
        "initial": {
            "kind": "ground_state",
            "mass": 0.1,
            "guess": ["exp(-r**2/4 - 3*i*x)", "exp(-r**2/4 + 3*i*x)"],
        },
    },
    "time-of-flight": {"grid": {"points": [40, 32, 32], "length": [20, 12, 12]}},
    "supercontinuum": {"time": {"end": 0.01}},
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (len(spec["grid"]["points"]) > 1))
        for name, spec in example_specs().items()
    ],
)
def test_each_example_runs_without_a_warning(client, name):
    spec = example_specs()[name] | SMALLER.get(name, {})
    if len(spec["grid"]["points"]) > 1:  # a tenth of the way
        span = read_spec(spec).time
        time = {"start": span.start, "end": 0.9 * span.start + 0.1 * span.end}
        spec = {**spec, "time": time, "output": {"snapshots": 2}}
    assert client.submit(spec).wait(100).state["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", example_specs())
def test_each_example_ends_without_a_warning(name):
    assert simulate(example_specs()[name]).warnings == []


def test_the_manual_lists_every_method():
    page = (ROOT / "docs/methods.md").read_text()
    assert [name for name in METHODS if f"| `{name}`" not in page] == []


def test_the_manual_lists_every_setting():
    text = (ROOT / "docs/deployment.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
