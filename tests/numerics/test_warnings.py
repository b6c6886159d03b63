"""A run that cannot be trusted says so."""

import numpy as np
import pytest

from physics import codes, soliton
from psiserve_numerics import SimulationError, simulate


def packet(psi, end=0.1, **more):
    grid = {"points": [128], "length": 32}
    return {"grid": grid, "initial": {"psi": psi}, "time": {"end": end}, **more}


def test_a_coarse_grid():
    (warning,) = simulate(soliton(64, end=0.1)).warnings
    assert warning.code == "under_resolved"
    assert "t = 0," in warning.message
    assert "grid.points" in warning.message


@pytest.mark.parametrize("nyquists", [0.95, 1.05, 2, 3.9, -2.1])
def test_a_boost_near_or_beyond_nyquist(nyquists):
    velocity = nyquists * np.pi / 0.25
    assert "under_resolved" in codes(simulate(packet(f"exp(-x**2/2 + {velocity}*i*x)")))


def test_an_aliased_imprint_on_the_last_axis():
    spec = {
        "grid": {"points": [48, 48], "length": 12},
        "initial": {"psi": "exp(-(x - 1)**2 - y**2)", "imprint": "exp(8*pi*i*y)"},
        "time": {"end": 0},
    }
    (warning,) = simulate(spec).warnings
    assert "along y" in warning.message


def test_reaching_an_empty_edge():
    assert codes(simulate(packet("exp(-x**2/2 + 2j*x)", end=1))) == []
    assert codes(simulate(packet("exp(-x**2/2 + 2j*x)", end=5))) == ["boundary_reached"]


def test_a_field_that_fills_the_box_has_no_boundary():
    assert codes(simulate(packet("1 + exp(-x**2/2)", end=10))) == []


def test_a_long_step_drifts_in_energy():
    spec = packet("exp(-x**2/8)", 1, equation={"potential": "x**2/2"})
    result = simulate({**spec, "method": {"name": "ss2", "step": 0.1}})
    energy = result.diagnostics["energy"]
    assert codes(result) == ["energy_drift"]
    assert result.summary.energy_error == pytest.approx(abs(energy / energy[0] - 1).max())


def test_an_energy_near_zero_is_judged_by_its_parts():
    spec = soliton(
        equation={"contact": -1, "potential": "1/3"}, method={"name": "ss2", "step": 0.02}
    )
    result = simulate(spec)
    energy = result.diagnostics["energy"]
    assert abs(energy[0]) < 1e-12
    parts = 8 * np.sqrt(2) / 3
    assert result.summary.energy_error == pytest.approx(abs(energy - energy[0]).max() / parts)


@pytest.mark.parametrize("points", [[16], [17], [13, 7]])
def test_a_field_with_no_energy_at_all(points):
    spec = packet(0.3, grid={"points": points, "length": 3}, method={"name": "ss4", "step": 0.01})
    result = simulate(spec)
    assert codes(result) == []
    assert result.summary.energy_error < 1e-15


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ({"method": {"name": "ifc", "step": 1}, "time": {"end": 100}}, "diverged", "method.step"),
        ({"equation": {"contact": 1e300}}, "diverged", "t = 0"),
        (
            {"equation": {"contact": 1e300}, "method": {"name": "ss2", "step": 0.1}},
            "diverged",
            "finite",
        ),
        ({"initial": {"psi": "1/x"}}, "invalid_initial", "x = 0"),
        ({"initial": {"psi": "1", "imprint": "sqrt(x)"}}, "invalid_initial", "initial.imprint"),
        (
            {"initial": {"psi": "exp(-(x - 900)**2)", "mass": 1}},
            "invalid_initial",
            "inside the box",
        ),
        ({"equation": {"potential": "1/r"}}, "invalid_equation", "x = 0"),
        ({"equation": {"potential": "x*sqrt(0.5 - t)"}}, "diverged", "t = 0.5"),
    ],
)
def test_failures_say_when_and_what_to_change(change, code, words):
    with pytest.raises(SimulationError) as caught:
        simulate({**soliton(), **change})
    assert caught.value.code == code
    assert words in caught.value.message
