"""`auto` keeps its promise: the tolerance is met or a warning says otherwise."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from physics import codes, exact_soliton, soliton
from problems import PROBLEMS, TAU, problem
from psiserve_numerics import SimulationError, simulate

TOLERANCES = (1e-4, 1e-7, 1e-10)
# The reference runs are no better than this.
ROUNDING = 1e-11


def auto(spec, tolerance=1e-6, **more):
    return simulate({**spec, "method": {"name": "auto", "tolerance": tolerance}, **more})


def tight(spec):
    return simulate({**spec, "method": {"name": "ifc", "tableau": "dop853", "tolerance": 1e-15}})


@cache
def exact(name):
    return tight(PROBLEMS[name]).psi


@cache
def outcome(name, tolerance):
    result, answer = auto(PROBLEMS[name], tolerance), exact(name)
    space = tuple(range(1, answer.ndim))
    error = np.max(abs(result.psi - answer).max(space) / abs(answer).max(space))
    return error, result.summary.error_estimate, "tolerance_not_met" in codes(result)


@pytest.mark.parametrize(
    "tolerance", [pytest.param(t, marks=pytest.mark.slow if t < 1e-4 else ()) for t in TOLERANCES]
)
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_error_is_within_the_tolerance_and_the_estimate(name, tolerance):
    error, estimate, warned = outcome(name, tolerance)
    assert error <= tolerance or warned
    assert error <= max(10 * estimate, ROUNDING)
    assert warned == (estimate > tolerance)


@pytest.mark.slow
def test_warnings_are_rare():
    warned = [(name, t) for name in PROBLEMS for t in TOLERANCES if outcome(name, t)[2]]
    assert len(warned) <= 0.07 * len(PROBLEMS) * len(TOLERANCES)
    assert {tolerance for _, tolerance in warned} <= {1e-10}


def test_it_is_the_default_and_meets_the_exact_soliton():
    spec = soliton(2048, 80, end=20)
    del spec["method"]
    result = simulate(spec)
    assert (result.summary.method, result.spec.method.tolerance) == ("auto", 1e-6)
    assert result.summary.choices.points[0] <= 512
    answer = exact_soliton(result.coordinates["x"], result.time[:, None])
    assert abs(result.psi - answer).max() < 1e-6 * np.sqrt(2)


@pytest.mark.slow
def test_chaos_ends_with_a_warning_and_an_honest_estimate():
    spec = problem([256], 3 * TAU, "1 + 0.1*cos(x/3) + 0.1j*sin(x + 1)", 14, contact=-6)
    result = auto(spec, 1e-9)
    error = abs(result.psi - tight(spec).psi).max() / abs(result.psi).max()
    assert "tolerance_not_met" in codes(result)
    assert 1e-9 < error < 10 * result.summary.error_estimate
    assert result.summary.choices.passes <= 4


def test_each_axis_gets_the_points_it_needs_and_the_results_get_all():
    spec = problem([512, 243], [24, TAU], "exp(-(x - 0.3)**2/2)*(2 + cos(y))", 0.3, contact=-0.5)
    start, result = auto(spec, time={"end": 1e-9}), auto(spec)
    (nx0, ny0), (nx, ny) = start.summary.choices.points, result.summary.choices.points
    assert nx0 <= nx < 512
    assert ny0 < ny < nx / 2
    answer = tight(spec)
    assert_array_equal(result.psi[0], answer.psi[0])
    for name in set(answer.diagnostics) - {"step_size"}:
        assert_allclose(result.diagnostics[name][-1], answer.diagnostics[name][-1], 1e-6, 1e-9)


def test_both_engines_get_chosen():
    assert "dop853" in auto(PROBLEMS["square barrier"], 1e-10).summary.choices.steps
    assert set(auto(PROBLEMS["soliton"]).summary.choices.steps) <= {"rkn4", "rkn6", "rkn8"}


def test_neither_sampling_nor_threads_change_the_steps():
    spec = {**problem([400, 384], 60, "exp(-r**2)", 0.05, contact=-5), "method": "auto"}
    one = simulate({**spec, "output": {"diagnostics": 1}}, threads=1)
    two = simulate({**spec, "output": {"diagnostics": "every_step"}}, threads=2)
    assert_array_equal(one.psi, two.psi)
    assert one.summary.choices == two.summary.choices


@pytest.mark.slow
def test_the_checks_work_through_a_restart():
    checks = ["reversal", "reference", "refinement"]
    summary = auto(PROBLEMS["rogue wave"], 1e-6, checks=checks).summary
    assert summary.choices.passes > 1
    assert max(summary.reference_error, summary.refinement_error) < 3e-6
    assert 0 < summary.reversal_error < 1e-2


@pytest.mark.parametrize(
    ("equation", "code"),
    [
        ({"contact": 1e300}, "diverged"),
        ({"potential": "1/r"}, "invalid_equation"),
        ({"potential": "x*sqrt(0.5 - t)"}, "diverged"),
    ],
)
def test_what_cannot_be_solved_fails(equation, code):
    with pytest.raises(SimulationError) as caught:
        auto(soliton(equation=equation))
    assert caught.value.code == code
