"""Gain, a drive, damping and a loss that depends on the density, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf

from physics import codes, mesh
from problems import problem
from psiserve_numerics import SimulationError, SpecError, simulate

CAVITY = {"contact": -1, "loss": 1}


def run(spec, tolerance=1e-9, **more):
    return simulate({**spec, "method": {"name": "auto", "tolerance": tolerance}, **more})


def test_a_kerr_cavity_settles_on_its_flat_state():
    spec = problem(
        [16], 20, "0.1 + 0.01*cos(pi*x/10)", 50, **CAVITY, potential=1, drive="0.625**0.5"
    )
    result = run(spec, 1e-10)
    assert_allclose(abs(result.psi[-1]) ** 2, 0.5, atol=1e-9)
    assert (result.summary.mass_error, result.summary.energy_error, codes(result)) == (
        None,
        None,
        [],
    )


def test_a_kerr_cavity_holds_a_soliton():
    start = "2/(1 + 3*i) + sqrt(6)*sech(sqrt(6)*x)*exp(-0.7*i)"
    density = (
        abs(run(problem([384], 20, start, 80, **CAVITY, potential=3, drive=2), 1e-6).psi[-1]) ** 2
    )
    assert (density.max(), density[0]) == pytest.approx((7.54158, 2 - np.sqrt(2)), abs=2e-5)


def test_three_body_loss():
    result = run(problem([8], 1, 1, 4, contact=1, loss="density**2/2"), 1e-11)
    assert_allclose(result.psi[-1], np.exp(-2j) / np.sqrt(3), atol=1e-11)


@pytest.mark.parametrize("method", ["auto", "ifc", {"name": "ss2", "step": 2e-4}])
def test_damping_brings_a_cloud_to_rest(method):
    spec = problem([128], 32, "exp(-(x - 2)**2/2)", 3, potential="x**2/2", damping={"rate": 0.1})
    result = simulate(spec | {"method": method})
    t = result.diagnostics["sample_time"]
    assert_allclose(result.diagnostics["centre"][:, 0], 2 * np.exp(-0.1 * t) * np.cos(t), atol=1e-6)


def test_damping_fills_a_condensate_up_to_its_chemical_potential():
    result = run(
        problem([8], 9, 0.1, 20, contact=1, damping={"rate": 0.1, "chemical_potential": 1})
    )
    assert_allclose(abs(result.psi[-1]) ** 2, 1 / (1 + 99 * np.exp(-4)), atol=2e-9)


@pytest.mark.parametrize(
    "method", ["auto", "ifc", {"name": "ifc", "step": 0.05}, {"name": "ss2", "step": 0.05}]
)
def test_strong_damping_on_a_fine_grid_and_a_rough_field_blows_nothing_up(method):
    """The shortest waves are damped by 30,000 e-folds in the fixed steps."""
    start = {"psi": 0.5, "noise": 1e-5}
    spec = problem([1024], 4, start, 30, contact=1, damping={"rate": 2, "chemical_potential": 1})
    assert_allclose(abs(simulate(spec | {"method": method}).psi[-1]), 1, atol=5e-3)


@pytest.mark.parametrize(
    "method",
    [
        "auto",
        {"name": "rkn6", "step": 0.01},
        *(pytest.param(m, marks=pytest.mark.slow) for m in ("ifc", "ssa")),
    ],
)
@pytest.mark.parametrize(
    ("envelope", "integral"),
    [
        ("1", lambda t: t),
        ("t > 3.3", lambda t: np.maximum(t - 3.3, 0)),
        ("(t > 2)*(t - 2)**7", lambda t: np.maximum(t - 2, 0) ** 8 / 8),
        ("exp(-16*(t - 3)**2)", lambda t: np.sqrt(np.pi) / 8 * (1 + erf(4 * (t - 3)))),
    ],
    ids=["steady", "switched on", "smooth onset", "late pulse"],
)
def test_a_drive_fills_an_empty_box(method, envelope, integral):
    spec = problem([32], 2 * np.pi, 0, 4, drive=f"({envelope})*exp(i*(2*x - 2*t))")
    result = simulate(spec | {"method": method})
    t, (x,) = result.time[:, None], mesh(result)
    expected = integral(t) * np.exp(2j * (x - t))
    assert_allclose(result.psi, expected, atol=2e-6 * abs(expected).max())
    assert np.isfinite(np.hstack([v.ravel() for v in result.diagnostics.values()])).all()
    assert codes(result) == []


@pytest.mark.slow
def test_the_reference_check_follows_a_drive_that_is_switched_on_in_an_empty_box():
    result = run(problem([16], 2 * np.pi, 0, 4, drive="(t > 3.3)*cos(x)"), checks=["reference"])
    assert result.summary.reference_error < 1e-8


def test_what_a_drive_makes_is_watched_like_any_field():
    def warned(points, length):
        return codes(run(problem([points], length, 0, 6, drive="exp(-2*x**2)", loss=2), 1e-6))

    assert (warned(256, 50), warned(64, 50), warned(32, 5)) == (
        [],
        ["under_resolved"],
        ["boundary_reached"],
    )


def test_a_saturating_gain_follows_its_implicit_law():
    """dn/dt = 2n(3/(1 + n) − 1)."""
    result = run(problem([8], 5, 1e-6, 9, gain="3/(1 + density)", loss=1, contact=1))
    n = abs(result.psi[:, 0]) ** 2
    clock = np.log(n) / 4 - 0.75 * np.log(2 - n)
    assert_allclose((clock - clock[0])[:4], result.time[:4], atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "ifc", {"name": "ss2", "step": 0.01}])
@pytest.mark.parametrize(
    "terms",
    [
        {"gain": 4},
        {"gain": 1, "contact": 1},
        {"gain": "1 + 1/(1 + density)", "loss": 0.5, "contact": -1},
        {"gain": "density"},
        {"damping": {"rate": 1}, "contact": -1},
    ],
    ids=str,
)
def test_a_field_that_grows_without_bound_fails_with_the_reason(terms, method):
    name = "damping" if "damping" in terms else "gain"
    with pytest.raises(SimulationError, match=rf"without bound.* equation\.{name}") as caught:
        simulate(problem([32], 12, "1 + cos(pi*x/6)/9", 100, **terms) | {"method": method})
    assert caught.value.code == "diverged"


def test_a_large_growth_that_ends_is_no_failure():
    result = run(problem([8], 5, 1, 30, gain="2*(t < 20)", loss="3*(t > 20)"))
    assert_allclose(result.psi[-1], np.exp(10), rtol=1e-8)


def test_a_ground_state_is_found_without_the_surroundings():
    terms = {"potential": "x**2/2", "gain": 1, "drive": 1, "damping": {"rate": 1}}
    start = {"kind": "ground_state", "mass": 1}
    result = simulate(problem([64], 16, start, 0, **terms, noise={"potential": "x"}))
    assert result.summary.chemical_potential == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"equation": {"gain": -1}}, "equation.gain: a gain cannot be negative"),
        ({"equation": {"gain": "i"}}, "equation.gain: this formula must be real"),
        ({"equation": {"drive": "density"}}, "equation.drive: .*cannot use the field"),
        ({"equation": {"drive": [1, 2]}}, "equation.drive: a list needs components"),
        ({"equation": {"damping": {"rate": "0.5 - t"}}}, "equation.damping.rate: .*0 or more"),
        ({"equation": {"damping": {"rate": 1}}, "time": {"end": -1}}, "time.end: .*backwards"),
        ({"equation": {"damping": {"rate": 1}}, "checks": ["reversal"]}, "checks.0: .*backwards"),
    ],
)
def test_a_bad_term_is_refused_at_its_place(change, words):
    with pytest.raises(SpecError, match=words):
        simulate(problem([16], 9, 1, 1) | change)


@pytest.mark.parametrize(
    ("terms", "code", "words"),
    [
        ({"gain": "1 - 2*density", "loss": 3}, "invalid_equation", "equation.gain is -1 at"),
        ({"drive": "1/x"}, "invalid_equation", "equation.drive is .*inf.* at x = 0"),
    ],
)
def test_a_bad_value_is_named_with_its_place(terms, code, words):
    with pytest.raises(SimulationError, match=words) as caught:
        simulate(problem([16], 9, 1, 1, **terms))
    assert caught.value.code == code


@pytest.mark.parametrize("method", ["auto", "ifc", "ssa"])
def test_a_drive_that_never_comes_leaves_the_box_empty(method):
    assert not simulate(problem([16], 9, 0, 1, drive="t > 5") | {"method": method}).psi.any()


def test_gain_alone_cannot_fill_an_empty_box():
    with pytest.raises(SimulationError, match="Only a drive or noise"):
        simulate(problem([16], 9, 0, 1, gain=1))
