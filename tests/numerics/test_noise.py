"""White noise: its statistics against closed forms, and its paths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from physics import codes
from problems import mixture, problem
from psiserve_numerics import SpecError, simulate
from psiserve_numerics.stage.noise import Subinterval

WARM = {"contact": 1, "damping": {"rate": 0.5, "chemical_potential": 1}}
# At the temperature T, σ² is 2γT.
WARM["noise"] = {"additive": "sqrt(2*0.5*0.5)"}
SHAKEN = problem([96], 24, {"psi": "exp(-x**2/2)", "mass": 1}, 2, 2, contact=1, potential="x**2/2")
SHAKEN["equation"]["noise"] = {"potential": "x/2"}


def ss2(step):
    return {"name": "ss2", "step": step}


def assert_mean(samples, expected, scatter):
    """Within three standard errors, which themselves are no more than the `scatter`."""
    error = np.std(samples, ddof=1) / np.sqrt(len(samples))
    assert abs(np.mean(samples) - expected) < 3 * error < 3 * scatter


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "paths", "scatter"), [(ss2(0.02), 60, 0.005), ("auto", 6, 0.02)]
)
def test_a_warm_condensate_shares_its_energy_equally_among_the_modes(method, paths, scatter):
    def ratio(seed):
        spec = problem([32], 16, 1, 60, 2, **WARM) | {"seed": seed, "method": method}
        found = simulate(spec | {"output": {"samples": 121, "snapshots": 2}}).diagnostics
        expected = found["kinetic_energy"] + 2 * found["contact_energy"] - found["mass"]
        return expected[found["sample_time"] >= 10].mean() / (32 * 0.5)

    assert_mean([ratio(seed) for seed in range(paths)], 1, scatter)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "paths", "scatter"), [(ss2(0.04), 400, 0.02), ("auto", 60, 0.05)]
)
def test_a_shaken_trap_heats_as_itos_rule_says(method, paths, scatter):
    spec = SHAKEN | {"method": method, "output": {"snapshots": 2, "diagnostics": 1}}
    results = [simulate(spec | {"seed": seed}) for seed in range(paths)]
    assert_mean([np.diff(r.diagnostics["energy"])[0] for r in results], 0.25, scatter)
    assert max(result.summary.mass_error for result in results) < 1e-12


def test_wigner_noise_dephases_a_kerr_mode():
    """With no dispersion, each point is a mode of its own."""
    spec = problem([2**15], 2**15, {"psi": 3, "noise": 0.5}, 0.2, 2, contact=1, dispersion=0)
    result, z = simulate(spec), 1 + 0.1j
    assert_mean(result.psi[-1], 3 * np.exp(-1.8j / z) / z**2, 0.01)
    assert_mean(abs(result.psi[0] - 3) ** 2, 0.5, 0.003)
    assert (result.summary.error_estimate < 1e-6, result.summary.grid_error_estimate) == (
        True,
        None,
    )


@pytest.mark.parametrize("boundary", ["periodic", "wall"])
@pytest.mark.parametrize("method", [ss2(0.02), "auto"])
def test_noise_fills_an_empty_lossy_box_with_independent_numbers(method, boundary):
    spec = mixture([48, 40], [96, 60], 0, 3, 3, loss=2, noise={"additive": [1, 0, "1 + 2*(t > 1)"]})
    spec["grid"]["boundary"] = boundary
    result = simulate(spec | {"method": method})
    a, b, c = result.psi[-1].reshape(3, -1) * np.sqrt(3 * 4)  # in units of σ/√(2·loss·cell)
    assert_mean(abs(a) ** 2, 1, 0.03)
    assert_mean(abs(c) ** 2, 9, 0.3)
    for pairs in (a * a, a * c.conj() / 3, a[1:] * a[:-1].conj(), a[960:] * a[:960].conj()):
        assert_mean(pairs, 0, 0.04)
    assert not b.any()
    assert (result.summary.error_estimate, result.summary.grid_error_estimate) == (None, None)
    assert codes(result) == []


def test_the_pieces_of_an_interval_add_up_to_it_and_are_independent():
    pieces = [dict(Subinterval(0.3, 0.25, 3, n).draws()) for n in range(8)]
    names = sorted(set().union(*pieces))
    weights = np.array([[piece.get(name, 0) for name in names] for piece in pieces])
    assert_allclose(weights @ weights.T, np.eye(8) * 0.25 / 8, atol=1e-16)
    whole = dict(Subinterval(0.3, 0.25).draws())
    assert_allclose(weights.sum(axis=0), [whole.get(name, 0) for name in names], atol=1e-16)


def test_a_path_depends_on_neither_the_threads_nor_the_output():
    spec = problem([96, 64], 30, {"psi": 1, "noise": 0.1}, 0.3, 2, **WARM) | {"method": ss2(0.01)}
    spec["equation"] = spec["equation"] | {"noise": {"additive": 0.3, "potential": "cos(x)"}}
    one = simulate(spec, threads=1).psi[-1]
    assert_array_equal(simulate(spec, threads=2).psi[-1], one)
    assert_allclose(simulate(spec | {"output": {"snapshots": 7}}).psi[-1], one, atol=1e-12)
    assert abs(simulate(spec | {"seed": 1}).psi[-1] - one).max() > 0.1


def test_a_continued_job_goes_on_along_the_same_path():
    spec = problem([32], 16, 1, 1, 2, **WARM) | {"method": ss2(0.05)}
    first = simulate(spec | {"time": {"end": 0.4}})
    second = simulate(spec | {"initial": {"kind": "job", "id": "first"}}, fields={"first": first})
    assert_allclose(second.psi[-1], simulate(spec).psi[-1], atol=1e-12)


def test_a_seed_gives_the_same_numbers_in_every_release():
    spec = problem([8], 8, {"psi": 0, "noise": 1}, 1, 2, noise={"additive": 1, "potential": 1})
    result = simulate(spec | {"method": ss2(0.5), "seed": 2**62 + 1, "checks": ["reference"]})
    found = [*result.psi[:, 3], result.summary.reference_error]
    start, end = -1.1285950364187347 - 0.1333863853187021j, 1.2428525406340594 + 0.7418735156995138j
    assert found == pytest.approx([start, end, 1.21479306392627], abs=1e-12)


@pytest.mark.parametrize("method", [ss2(0.02), {"name": "rkn6", "step": 0.02}, "ssa", "auto"])
def test_the_reference_check_refines_the_same_path(method):
    result = simulate(SHAKEN | {"method": method, "checks": ["reference"]})
    other = simulate(SHAKEN | {"method": method, "seed": 1})
    apart = abs(result.psi[-1] - other.psi[-1]).max()
    assert 1e-5 < result.summary.reference_error < apart / 20
    assert (result.summary.error_estimate, result.summary.reference_tolerance) == (None, None)


@pytest.mark.slow
def test_auto_shortens_the_steps_of_the_noise_for_a_fast_nonlinear_rate():
    """The amplitude relaxes at 40, which neither the grid nor the span shows."""
    terms = {"gain": 20, "loss": "20*density", "dispersion": 0, "noise": {"additive": 3}}
    psi = simulate(problem([4096], 4096e3, 1, 10, 2, **terms)).psi[-1]
    assert_mean((abs(psi) - 1) ** 2 / (9 / 1e3 / 2 / 80), 1, 0.03)


def test_faint_noise_hides_no_fault_of_the_grid_or_the_box():
    def warned(points, length, quanta):
        start = {"psi": "3*sech(x)*exp(i*x)", "noise": quanta}
        return codes(simulate(problem([points], length, start, 2, contact=-1 / 9)))

    found = (
        warned(256, 50, 1e-14),
        warned(64, 50, 1e-14),
        warned(64, 10, 1e-8),
        warned(256, 50, 1e-3),
    )
    assert found == ([], ["under_resolved"], ["boundary_reached"], [])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"checks": ["refinement"]}, "checks.0: white noise fills every mode"),
        (
            {"checks": ["reference", "reversal"]},
            "checks.1: equation.noise has no meaning backwards",
        ),
        ({"time": {"end": -1}}, "time.end: equation.noise"),
        ({"seed": -1}, "seed: "),
        ({"initial": {"psi": 1, "noise": -1}}, "initial.noise: "),
        ({"equation": {"noise": {"additive": "i"}}}, "equation.noise.additive: .*real"),
        ({"equation": {"noise": {"additiv": 1}}}, "did you mean 'additive'"),
    ],
)
def test_what_has_no_meaning_with_noise_is_refused(change, words):
    with pytest.raises(SpecError, match=words):
        simulate(problem([16], 9, 1, 1, noise={"additive": 1}) | change)
