"""Which steps a run takes, and what it records on the way."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from physics import ACCURATE_METHODS, Discard, exact_soliton, soliton
from psiserve_numerics import Spec, simulate
from psiserve_numerics.methods import control
from psiserve_numerics.run.run import Run

ONE_OF_EACH = ["ifc", "ssa", {"name": "ss4", "step": 0.01}, {"name": "rkn4", "step": 0.01}]


@pytest.mark.parametrize("name", ["ss2", "ifc"])
@pytest.mark.parametrize(
    ("end", "step", "snapshots", "steps"),
    [(1, 0.1, 2, 10), (1, 0.1, 11, 10), (0.3, 0.1, 2, 3), (1, 0.3, 3, 4), (-1, 0.099, 2, 11)],
)
def test_a_fixed_step_is_an_upper_bound(name, end, step, snapshots, steps):
    spec = soliton(64, end=end, method={"name": name, "step": step})
    result = simulate({**spec, "output": {"snapshots": snapshots}})
    assert result.summary.steps == steps
    assert result.summary.mean_step == pytest.approx(abs(end) / steps)
    assert result.time[-1] == end


@pytest.mark.parametrize("method", ONE_OF_EACH)
def test_runs_land_on_listed_times(method):
    result = simulate(soliton(method=method, output={"snapshots": [0.7, 0.123, 0.7, 1e-9, 1]}))
    assert list(result.time) == [0, 1e-9, 0.123, 0.7, 1]
    assert_allclose(
        result.psi, exact_soliton(result.coordinates["x"], result.time[:, None]), atol=1e-6
    )


def test_a_run_of_no_length_stores_the_initial_state_alone():
    result = simulate(soliton(end=0, output={"snapshots": 5}))
    assert_array_equal(
        result.psi, [np.sqrt(2) * (1 / np.cosh(np.sqrt(2) * result.coordinates["x"]))]
    )
    assert (result.summary.steps, result.summary.mean_step) == (0, None)


@pytest.mark.parametrize("method", ONE_OF_EACH)
def test_sampling_changes_nothing(method):
    few, every = (
        simulate(soliton(method=method, output={"diagnostics": count}))
        for count in (4, "every_step")
    )
    assert_array_equal(few.psi, every.psi)
    assert few.summary.evaluations == every.summary.evaluations
    assert len(few.diagnostics["mass"]) == 5
    assert len(every.diagnostics["mass"]) == every.summary.steps + 1
    assert_allclose(np.diff(every.diagnostics["sample_time"]), every.diagnostics["step_size"][1:])


@pytest.mark.parametrize("name", ["ss2", "ss6", "rkn4"])
def test_snapshots_do_not_disturb_a_coupling_that_changes(name):
    spec = soliton(method={"name": name, "step": 0.01}, equation={"contact": "-1 - t"})
    two, many = (simulate({**spec, "output": {"snapshots": count}}) for count in (2, 51))
    assert_allclose(two.psi[-1], many.psi[-1], atol=1e-12)
    assert two.summary.energy_error is None


@pytest.mark.parametrize("method", ["ifc", "ssa"])
def test_an_offset_in_the_potential_changes_only_the_phase(method):
    plain = simulate(soliton(method=method))
    shifted = simulate(soliton(method=method, equation={"contact": -1, "potential": -1000}))
    assert shifted.summary.steps == plain.summary.steps
    assert_allclose(shifted.psi[-1], plain.psi[-1] * np.exp(1000j), atol=1e-10)


@pytest.mark.parametrize("name", ["dp54", "tsit54", "fehlberg78", "dop853", "ssa"])
def test_a_far_too_large_first_step_leaves_no_trace(name, monkeypatch):
    monkeypatch.setattr(control, "_FIRST_STEP", 1.0)
    result = simulate(soliton(end=5, method=ACCURATE_METHODS[name], output={"snapshots": 2}))
    assert result.summary.rejected_steps >= 2
    assert_allclose(result.psi[-1], exact_soliton(result.coordinates["x"], 5), atol=1e-8)


@pytest.mark.parametrize("method", ["ifc", "ssa", "auto"])
def test_a_pulse_after_a_quiet_start_is_not_stepped_over(method):
    equation = {"potential": "cos(x)*exp(-((t - 77)/0.01)**2)*10"}
    spec = {"grid": {"points": [32], "length": 2 * np.pi}, "initial": {"psi": 1}, "method": method}
    spec |= {"equation": equation, "output": {"snapshots": 2}}
    whole = simulate({**spec, "time": {"end": 100}})
    part = simulate({**spec, "time": {"start": 76, "end": 100}})
    assert abs(part.psi[-1] - 1).max() > 0.1
    assert_allclose(whole.psi[-1], part.psi[-1], atol=1e-4)


def test_formulas_are_not_evaluated_past_the_end():
    spec = soliton(equation={"contact": "-sqrt(1 - t)**4"})
    assert_allclose(simulate({**spec, "method": "ssa"}).psi, simulate(spec).psi, atol=1e-6)


def test_ifc_keeps_the_mass_at_a_loose_tolerance():
    result = simulate(soliton(end=5, method={"name": "ifc", "tolerance": 1e-4}))
    assert result.summary.mass_error < 1e-14


def cloud(method):
    return {
        "grid": {"points": [400, 384], "length": 20},
        "equation": {
            "contact": 1,
            "gravity": {"g": 1, "boundary": "open"},
            "potential": "r**2/9 + exp(-(x - t)**2 - y**2) + sin(x*y - t)",
        },
        "initial": {"psi": "exp(-r**2)"},
        "time": {"end": 0.02},
        "method": method,
        "output": {"snapshots": 2, "diagnostics": 1},
    }


@pytest.mark.parametrize("method", [{"name": "ifc", "step": 0.01}, {"name": "ss4", "step": 0.01}])
def test_threads_change_nothing(method):
    one, three = (simulate(cloud(method), threads=threads) for threads in (1, 3))
    assert_array_equal(one.psi, three.psi)
    assert_array_equal(one.diagnostics["energy"], three.diagnostics["energy"])


@pytest.mark.parametrize("method", ["ifc", "ssa", {"name": "ss4", "step": 1e-3}])
def test_a_step_allocates_nothing_as_large_as_a_field(method):
    run = Run(Spec(**cloud(method)), Discard(), threads=1)
    run.advance()
    tracemalloc.start()
    try:
        run.advance()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    smallest_field = 400 * 384 * 8
    assert peak < smallest_field / 4
