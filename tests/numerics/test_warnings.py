"""A run that cannot be trusted says so."""

import re

import numpy as np
import pytest

from advice import following, message_of
from physics import codes, soliton
from psiserve_numerics import SimulationError, SpecError, simulate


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


@pytest.mark.parametrize(
    "method", [{"name": "ss2", "step": 0.1}, {"name": "ifc", "tolerance": 1e-2}], ids=str
)
def test_the_advised_step_cures_a_drift_in_energy(method):
    spec = packet("exp(-(x - 3)**2/2)", 2 * np.pi, equation={"potential": "x**2/2"}, method=method)
    spec["output"] = {"snapshots": 2}
    drifting = simulate(spec)
    cured = simulate(following(spec, message_of(drifting, "energy_drift")))
    assert codes(cured) == []
    errors = [abs(each.psi[-1] + each.psi[0]).max() for each in (cured, drifting)]
    assert errors[0] < errors[1] / 10


def test_auto_within_its_tolerance_does_not_warn_of_the_energy():
    spec = packet("exp(-x**2/8)", 6, equation={"potential": "x**2/2"}, method={"tolerance": 0.05})
    result = simulate(spec)
    assert result.summary.energy_error > 1e-4
    assert codes(result) == []


def test_ending_when_advised_meets_the_tolerance():
    spec = packet("1 + 0.01*cos(pi*x/8) + 0.01*sin(pi*x/16)", 150, equation={"contact": -1})
    spec |= {"grid": {"points": 256, "length": 32}, "output": {"snapshots": 31}}
    chaotic = simulate({**spec, "method": {"tolerance": 1e-3}})
    until = float(re.search(r"From t = (\S+)", message_of(chaotic, "tolerance_not_met"))[1])
    sooner = simulate({**spec, "time": {"end": until / 2}, "method": {"tolerance": 1e-3}})
    assert "tolerance_not_met" not in codes(sooner)
    assert sooner.summary.error_estimate < 1e-3 < chaotic.summary.error_estimate


def test_a_pulse_written_in_time():
    result = simulate(packet("sech(t)", 1, equation={"contact": -1}))
    assert "uses t and no coordinate" in message_of(result, "uniform_initial")
    assert codes(simulate(packet("sech(x - t)", 1, equation={"contact": -1}))) == []


@pytest.mark.parametrize(
    ("potential", "words"),
    [("-i*(abs(x)>8)", "equation.loss.*equation.absorber"), ("abs(psi)^2", "contact.*local")],
)
def test_a_term_in_the_wrong_place_is_pointed_to_the_right_one(potential, words):
    with pytest.raises(SpecError, match=words):
        simulate(packet("exp(-x^2)", equation={"potential": potential}))
