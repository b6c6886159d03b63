"""Kinds of problem on which a controller is easily fooled, or wastes its work."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from physics import codes
from problems import problem
from psiserve_numerics import simulate


def auto(spec, tolerance):
    return simulate({**spec, "method": {"name": "auto", "tolerance": tolerance}})


def error_of(result, spec, method=None):
    method = method or {"name": "ifc", "tableau": "dop853", "tolerance": 1e-14}
    answer = simulate({**spec, "method": method}).psi
    return np.max(abs(result.psi - answer).max(1) / abs(answer).max(1))


def line(points, length, psi, end, snapshots=11, **equation):
    spec = problem([points], length, psi, end, **equation)
    return {**spec, "output": {"snapshots": snapshots}}


def ground_state(*arguments, **equation):
    return {**line(*arguments, **equation), "initial": {"kind": "ground_state", "mass": 1}}


@pytest.mark.parametrize(
    ("points", "size", "phases", "end", "snapshots", "tolerance"),
    [
        (512, 0.0022, (5.789, 0.770, 2.892, 3.672, 4.683), 19.62, 5, 1e-4),
        (192, 0.019, (4.062, 4.169, 0.188, 1.117, 3.602), 16.735, 2, 1e-3),
    ],
)
def test_an_instability_amplifies_what_a_coarse_grid_drops(
    points, size, phases, end, snapshots, tolerance
):
    waves = (f"{size}*cos({n}*2*pi/20*x + {phase})" for n, phase in enumerate(phases, 1))
    spec = line(points, 20, f"1 + {' + '.join(waves)}", end, snapshots, contact=-1)
    result = auto(spec, tolerance)
    assert "tolerance_not_met" not in codes(result)
    assert error_of(result, spec) < min(tolerance, 3 * result.summary.error_estimate)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 3e-5])
def test_unstable_harmonics_that_both_grids_could_lack(tolerance):
    phases = 1.8, 0.383, 5.4, 2.7, 5.04
    waves = (f"0.00028*cos({n}*2*pi/30*x + {phase})" for n, phase in enumerate(phases, 1))
    spec = line(384, 30, f"1 + {' + '.join(waves)}", 6.55, 2, contact=-1)
    result = auto(spec, tolerance)
    assert error_of(result, spec) < result.summary.error_estimate < tolerance


@pytest.mark.parametrize("end", [0.15, 0.2, 0.24])
def test_steps_follow_a_faint_seed_that_grows_fast(end):
    spec = line(256, 2 * np.pi, "1 + 1e-11*cos(14*x)", end, 2, contact=-100)
    result = auto(spec, 1e-2)
    assert error_of(result, spec) < min(1e-2, 3 * result.summary.error_estimate)


@pytest.mark.parametrize(
    "spec",
    [
        line(512, 50, "1.15*sech(x)*exp(2j*pi*x/50)", 184, contact=-1),
        line(512, 56, "1.65*sech(x)*exp(0.926j*x)", 12.2, 21, contact=-1, absorber={"width": 7.1}),
    ],
    ids=["long", "absorbed"],
)
@pytest.mark.slow
def test_rounding_that_piles_up_in_a_phase_is_not_passed_over(spec):
    result = auto(spec, 1e-10)
    assert error_of(result, spec) < 1e-10 or "tolerance_not_met" in codes(result)


def test_a_state_in_the_morse_potential_only_turns():
    result = auto(ground_state(320, 20, "1", 5, potential="10*(1 - exp(-x))^2"), 1e-6)
    frequency = np.sqrt(20)
    mu = frequency / 2 - frequency**2 / 160
    turned = result.psi[0] * np.exp(-1j * mu * result.time[:, None])
    assert_allclose(result.psi, turned, atol=1e-6 * abs(turned).max())
    assert result.summary.evaluations < 250 * 14


def test_a_steep_wall_where_there_is_no_field_does_not_shorten_the_step():
    def run(wall):
        potential = f"x**2/2 + {wall}*max(abs(x) - 11, 0)**4"
        return auto(line(512, 40, "exp(-(x - 1)**2/2)", 6, contact=1, potential=potential), 1e-6)

    free, walled = run(0), run(1e6)
    assert_allclose(walled.psi, free.psi, atol=2e-6)
    assert walled.summary.steps < 1.2 * free.summary.steps


@pytest.mark.parametrize(
    ("spec", "loose", "tight"),
    [
        (ground_state(256, 24, "1", 20, contact=50, potential="x**2/2"), 1e-2, 1e-8),
        (line(256, 50, "sech(x)*exp(2j*pi*3/50*x)", 1000, contact=-1), 1e-3, 1e-6),
    ],
    ids=["still cloud", "long soliton"],
)
def test_a_looser_tolerance_costs_no_more(spec, loose, tight):
    rough, fine = auto(spec, loose), auto(spec, tight)
    assert rough.summary.evaluations <= fine.summary.evaluations
    assert_allclose(rough.psi, fine.psi, atol=loose * abs(fine.psi).max())


@pytest.mark.slow
def test_a_narrow_barrier_costs_at_most_five_times_the_best_fixed_step():
    barrier = "60*exp(-x^2/0.0008)"
    spec = line(8192, 80, "sech(x + 10)*exp(3i*x)", 7, contact=-1, potential=barrier)
    result = auto(spec, 1e-3)
    assert error_of(result, spec, {"name": "rkn4", "step": 1e-4}) < 1e-3
    assert result.summary.evaluations < 5 * 23_000


@pytest.mark.slow
@pytest.mark.parametrize(
    "flash", ["exp(-((t - 1.5)/0.04)**2)", "(t > 1.4)*(t < 1.7)", "(t > 3.99)", "sin(40*t)"]
)
def test_a_passing_feature_between_the_points_of_a_coarse_grid_is_not_missed(flash):
    potential = f"20*{flash}*exp(-((x - 3.37)/0.04)**2)"
    spec = line(1024, 40, "1 + 0.01*cos(pi*x/20)", 4, 2, contact=0.1, potential=potential)
    assert error_of(auto(spec, 1e-4), spec) < 1e-4


@pytest.mark.parametrize("start", [0.31, 1.9, 2.7, 3.55])
def test_a_brief_local_pulse_is_seen_after_a_long_calm(start):
    potential = f"200*exp(-(4*(x - 3.3))**2)*({start} < t < {start + 0.002})"
    spec = line(256, 30, "1", 4, 5, potential=potential)
    assert error_of(auto(spec, 1e-2), spec) < 1e-2


def test_the_step_recovers_quickly_from_a_hard_passage():
    assert (
        auto(line(32, 12, "exp(-x**2)", 1, 5, contact="1e9*(t < 1e-6)"), 1e-3).summary.steps < 2000
    )


def test_a_cloud_whose_tail_reaches_the_kink_of_its_trap_at_the_edge():
    cloud = "0.437*exp(-x**2/3.54 + 0.554*x)"
    spec = line(512, 22, cloud, 11.8, contact=11.1, potential="0.432*x**2")
    result = auto(spec, 1e-9)
    assert error_of(result, spec) < result.summary.error_estimate < 1e-9
    assert result.summary.choices.points == (512,)
    assert auto(spec, 1e-5).summary.choices.points < (256,)
