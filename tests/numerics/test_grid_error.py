"""`grid_error_estimate` and `under_resolved`, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import mathieu_cem

from advice import following, message_of
from physics import codes, exact_soliton, mesh, soliton
from problems import problem
from psiserve_numerics import simulate

METHODS = ["auto", "ifc", "ssa", {"name": "rkn4", "step": 0.01}]
GROUND = {"kind": "ground_state", "mass": 1}


def run(spec, method="auto"):
    return simulate({**spec, "method": method})


def relative(psi, exact):
    return abs(psi - exact).max() / abs(exact).max()


def soliton_error(result):
    return relative(result.psi, exact_soliton(result.coordinates["x"], result.time[:, None]))


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("points", [64, 80, 96, 160])
def test_the_estimate_follows_the_error_of_a_soliton(points, method):
    result = run(soliton(points, end=2), method)
    error = soliton_error(result)
    assert error / 10 < result.summary.grid_error_estimate < 10 * error
    assert codes(result) == ["under_resolved"] * (points < 100)


def test_the_limit_follows_the_tolerance():
    def warns(points, tolerance):
        return codes(run(soliton(points), {"tolerance": tolerance})) == ["under_resolved"]

    assert [warns(96, tolerance) for tolerance in (1e-2, 1e-6)] == [False, True]
    assert [warns(192, tolerance) for tolerance in (1e-6, 1e-11)] == [False, True]


def test_the_advised_points_cure_a_coarse_soliton():
    spec = soliton(64, end=2)
    coarse = simulate(spec)
    cured = simulate(following(spec, message_of(coarse, "under_resolved")))
    assert codes(cured) == []
    assert soliton_error(cured) < 1e-4 < 1e-2 < soliton_error(coarse)


def test_the_advised_points_cure_a_field_that_narrows():
    def error(result):
        (x,), t = mesh(result), result.time[:, None]
        width = np.cos(t) + 1j * np.sin(t) / 9
        exact = np.exp(1j * x**2 / 2 * (1j * np.cos(t) / 9 - np.sin(t)) / width) / np.sqrt(width)
        return relative(result.psi, exact)

    spec = problem([64], 36, "exp(-x**2/18)", 2, 21, potential="x**2/2")
    coarse = simulate(spec)
    assert "waves along x as short as" in message_of(coarse, "under_resolved")
    cured = simulate(following(spec, message_of(coarse, "under_resolved")))
    assert codes(cured) == []
    assert error(cured) < 1e-4 < 1e-2 < error(coarse)


@pytest.mark.parametrize("method", [*METHODS, {"name": "ss2", "step": 8}], ids=str)
def test_a_barrier_between_two_points(method):
    spec = problem([512], 80, "exp(-(x+12)^2/8+3i*x)", 8, 2, potential="50*(0<x<0.1)")
    result = run(spec, method)
    assert "near x = 0, equation.potential" in message_of(result, "under_resolved")
    assert result.summary.grid_error_estimate > 0.5


@pytest.mark.parametrize(
    "potential",
    [
        "20*(0.05 < x < 0.2)*(abs(y) > 1)",
        "20*(0.05 < y < 0.2)",
        "300*exp(-((x - 0.19)**2 + (y - 0.19)**2)/0.04**2)",
        "20*(0.05 < y < 0.2)*(0.4 < t < 0.45)",
    ],
)
@pytest.mark.parametrize("points", [[64, 64], [64, 64, 16]])
def test_what_hides_between_the_points_in_more_dimensions(potential, points):
    spec = problem(points, 24, "exp(-(x**2 + y**2)/4)", 0.6, 2, potential=potential)
    assert "equation.potential" in message_of(simulate(spec), "under_resolved")


def test_a_jump_where_the_field_never_goes_is_harmless():
    result = simulate(problem([256], 60, "exp(-x**2/2)", 1, potential="5*(20 < x < 20.1)"))
    assert result.summary.grid_error_estimate < 1e-7
    assert codes(result) == []


def test_an_aliased_lattice_and_its_cure():
    spec = problem([256], 80, "exp(-x^2/32)", 10, potential="20*sin(10*x)^2")
    aliased = simulate(spec)
    message = message_of(aliased, "under_resolved")
    assert "equation.potential" in message
    cured = run(following(spec, message), {"tolerance": 1e-4})
    assert "under_resolved" not in codes(cured)
    # So fine a lattice hardly changes the free spreading.
    free = np.sqrt(8 + 100 / 32) * np.array([0.99, 1.1])
    assert (
        aliased.diagnostics["width"][-1, 0] < free[0] < cured.diagnostics["width"][-1, 0] < free[1]
    )


def test_a_square_well():
    result = simulate(problem([1024], 32, GROUND, 10, potential="-2*(abs(x)<1)"))
    k = brentq(lambda k: k * np.tan(k) - np.sqrt(4 - k**2), 0.1, 1.5)
    error = abs(result.summary.chemical_potential - (k**2 / 2 - 2)) * 10
    assert error / 3 < result.summary.grid_error_estimate < 3 * error
    assert "round it off" in message_of(result, "under_resolved")


def test_a_jump_in_the_trap_that_a_quench_starts_from():
    initial = {**GROUND, "equation": {"potential": "-2*(abs(x)<1)"}}
    result = simulate(problem([256], 32, initial, 0))
    assert "initial.equation.potential" in message_of(result, "under_resolved")


@pytest.mark.parametrize("each", [3, 5, 7])
def test_a_comb_of_harmonics_that_skips_the_highest_modes(each):
    spec = problem([40 * each], 40 * np.pi, {**GROUND, "guess": 1}, 0, potential="0.5*cos(2*x)")
    result = simulate(spec)
    exact = mathieu_cem(0, 0.5, np.degrees(result.coordinates["x"]))[0]
    error = relative(abs(result.psi[0]) / np.linalg.norm(result.psi), exact / np.linalg.norm(exact))
    assert error / 3 < result.summary.grid_error_estimate < 30 * error


def test_a_second_beam_that_is_aliased_and_its_cure():
    beams = "exp(-x^2/2-(y-6)^2/2)+0.9*exp(-x^2/2-(y+6)^2/2+20i*x)"
    spec = problem([128, 128], 40, beams, 0.3)
    cured = simulate(following(spec, message_of(simulate(spec), "under_resolved")))
    assert codes(cured) == []
    assert cured.diagnostics["momentum"][0, 0] == pytest.approx(20 * 0.81 * np.pi)
    assert cured.spec.grid.points[1] == 128


def test_a_brief_focus_is_seen_with_no_diagnostics():
    spec = problem([96], 36, "exp(-x**2/18)", np.pi, 2, potential="x**2/2")
    spec |= {"output": {"snapshots": 2, "diagnostics": 1}}
    assert "under_resolved" in codes(run(spec, {"name": "rkn4", "step": 0.01}))
