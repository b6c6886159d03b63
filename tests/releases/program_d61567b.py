"""What the client and the command line have done since commit d61567b."""

import io
import re
import uuid

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from program_14c7c00 import is_drawn, saved

from psiserve_numerics import Spec

# The share of the mass in `b` is sin²(rabi·t), and the total density stays exp(−x²)/√π.
MIXTURE = {
    "parameters": {"rabi": 1},
    "components": ["a", "b"],
    "grid": {"points": [64], "length": 16},
    "equation": {"potential": "x**2/2", "coupling": [[0, "rabi"], ["rabi", 0]]},
    "initial": {"psi": ["exp(-x**2/2)/pi**0.25", 0]},
    "time": {"end": 1},
    "output": {
        "snapshots": 2,
        "samples": 5,
        "measure": {"share": "integral(density_b)", "line": "density"},
    },
}


@pytest.fixture(scope="module")
def job(client):
    return client.submit(Spec(**MIXTURE, name=uuid.uuid4().hex)).wait(60)


def test_components_and_measures_are_read_by_name(job):
    assert job.state["summary"]["final"]["share"] == pytest.approx(np.sin(1) ** 2, abs=1e-6)
    for data in job.dataset(), xarray.load_dataset(job.save("job.nc")):
        density = np.exp(-(data.x**2)) / np.sqrt(np.pi)
        last = abs(data.psi[-1].sel(component="b")) ** 2
        assert_allclose(last, np.sin(1) ** 2 * density, atol=1e-6)
        assert_allclose(data.line.sel(sample_time=0.5, method="nearest"), density, atol=1e-6)
        assert_allclose(data.component_mass[:, 1], np.sin(data.sample_time) ** 2, atol=1e-6)


def test_a_job_is_drawn(job):
    for choice in {"log": True}, {"diagnostics": True}, {"measure": "line"}:
        job.plot(**choice).savefig(file := io.BytesIO())
        assert is_drawn(file)


def test_a_result_carries_its_units(client):
    spec = {
        "units": {"length": "um", "time": "ms", "particle": "86.909 amu"},
        "grid": {"points": [128], "length": "40 um"},
        "initial": {"psi": "exp(-x**2/4)"},
        "time": {"end": "0.002 s"},
    }
    data = client.submit(spec).wait(60).dataset()
    assert (data.time[-1], data.time.units) == (pytest.approx(2), "ms")
    # A free packet of width 1 spreads as √(1 + (ħt/2m)²), with ħ/m = 0.73074 µm²/ms.
    assert_allclose(data.width[-1], np.hypot(1, 0.73074), rtol=1e-5)


def test_a_study_is_listed_and_read_as_one_dataset(client, command):
    study = client.submit_study({"spec": MIXTURE, "vary": {"parameters.rabi": [1, 2]}}).wait(60)
    assert study.id in [each["id"] for each in client.studies(limit=10)]
    assert_allclose(study.dataset().final_share, np.sin([1, 2]) ** 2, atol=1e-6)
    assert len(client.jobs(study=study.id)) == 2
    assert command("list", "--study", study.id).count("parameters.rabi") == 2
    assert "share" in command("status", study.id[:8])


def test_the_command_study_prints_the_means_of_an_ensemble(command):
    spec = MIXTURE | {"initial": MIXTURE["initial"] | {"noise": 1e-12}}
    printed = command("study", saved("study.json", {"spec": spec, "vary": {"seed": "1 to 3"}}))
    (mean,) = re.findall(r"(\S+) ± ", printed)
    assert float(mean) == pytest.approx(np.sin(1) ** 2, abs=1e-5)


def test_the_commands_take_short_ids_filters_and_measures(command, job):
    span = ["--since", "2000-01-01", "--until", "2999-01-01"]
    (listed,) = command("list", "--name", job.state["name"][4:], *span, "--json")
    assert listed["id"] == job.id
    assert "final share" in command("status", job.id[:8])
    command("plot", job.id[:8], "--measure", "share", "--out", "share.png")
    assert is_drawn("share.png")
