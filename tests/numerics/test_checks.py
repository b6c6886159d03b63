"""The accuracy checks, and the rows of the paper that they reproduce."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from physics import Discard, codes, exact_soliton, soliton
from psiserve_numerics import Spec, simulate
from psiserve_numerics.field.spectra import interpolate
from psiserve_numerics.run.run import Run
from psiserve_service.examples import example_studies

ALL = ["reversal", "reference", "refinement"]


def paper(case, method, **more):
    return {**example_studies()[f"paper-{case}"]["spec"], "method": method, **more}


def error_of(result):
    return abs(result.psi[-1] - exact_soliton(result.coordinates["x"], result.time[-1])).max()


def test_the_reference_sees_the_error_in_time_and_the_reversal_does_not():
    spec = soliton(method={"name": "ss2", "step": 0.01})
    checked, plain = simulate({**spec, "checks": ALL}), simulate(spec)
    assert checked.summary.reference_error == pytest.approx(error_of(checked), rel=1e-6)
    assert checked.summary.reference_tolerance == 1e-14
    assert checked.summary.reversal_error < 1e-12
    assert checked.summary.refinement_error < 1e-10
    assert_array_equal(checked.psi, plain.psi)
    assert checked.summary.evaluations == plain.summary.evaluations


def test_the_reversal_is_the_run_backwards():
    method = {"name": "ifc", "step": 0.05}
    there = simulate(soliton(method=method, checks=["reversal"]))
    # Reversing time is conjugation, and the field has stayed a soliton to within this error.
    assert 0.1 * error_of(there) < there.summary.reversal_error < 2.5 * error_of(there)


@pytest.mark.parametrize("points", [120, 121])
def test_the_refinement_sees_the_error_of_the_grid_and_the_reference_does_not(points):
    result = simulate(soliton(points, method="ifc", checks=ALL))
    assert result.summary.refinement_error == pytest.approx(error_of(result), rel=0.01)
    assert result.summary.reference_error < 1e-3 * error_of(result)


def test_the_refinement_keeps_a_random_field():
    spec = {
        "grid": {"points": [45, 32], "length": [3, 2]},
        "equation": {"gravity": {"g": 10, "boundary": "periodic"}},
        "initial": {"kind": "random", "power": 1e-5, "imprint": "exp(i*sin(pi*y))"},
        "time": {"end": 0.01},
        "method": "ifc",
        "checks": ["refinement"],
    }
    assert simulate(spec).summary.refinement_error < 1e-8


@pytest.mark.parametrize("old", [(8, 7, 1), (9, 12, 1)])
@pytest.mark.parametrize("new", [(8, 7, 1), (11, 16, 1), (16, 9, 1)])
def test_interpolation_between_odd_and_even_grids(old, new):
    def wave(shape):
        x, y = np.ix_(*(2 * np.pi * (np.arange(n) - n // 2) / n for n in shape[:2]))
        return (np.exp(1j * (3 * x - 2 * y + 1)) + np.cos(4 * x))[..., None]

    assert_allclose(interpolate(wave(old), new), wave(new), atol=1e-14)


def test_the_reference_gives_way_to_rounding_and_says_so():
    spec = soliton(equation={"contact": -1, "potential": 1e6}, method="ifc", checks=["reference"])
    summary = simulate(spec).summary
    assert 1e-14 < summary.reference_tolerance < 1e-10
    assert summary.reference_error < 1e-8


def test_a_check_that_fails_leaves_the_result():
    spec = soliton(64, length=64, initial={"psi": "1/(x - 0.5)"}, checks=["refinement", "reversal"])
    result = simulate({**spec, "method": "ifc"})
    assert "check_failed" in codes(result)
    assert result.summary.refinement_error is None
    assert result.summary.reversal_error < 1e-6


def test_progress_covers_the_checks():
    run = Run(Spec(**soliton(method="ifc", checks=ALL)), Discard(), threads=1)
    seen = []
    while not run.done:
        run.advance()
        seen.append((run.progress(), run.summary().solve_seconds))
    fractions = [progress.fraction for progress, _ in seen]
    assert fractions == sorted(fractions)
    assert (fractions[-1], max(np.diff(fractions)) < 0.02) == (1, True)
    assert {progress.stage for progress, _ in seen} == {"solve", *ALL, None}
    assert len({seconds for progress, seconds in seen if progress.stage != "solve"}) == 1


def test_fehlberg_warns_of_a_term_that_depends_on_time():
    spec = soliton(method={"name": "ifc", "tableau": "fehlberg78"})
    assert codes(simulate(spec)) == []
    assert codes(simulate({**spec, "equation": {"contact": "-1 - t/9"}})) == ["unreliable_estimate"]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["nls-1d", "newton-1d-10", "newton-1d-500", "periodic-1d"])
def test_the_reference_agrees_with_fehlbergs(case):
    # At 1e-14 Fehlberg's own error, amplified by the collapse, is 2e-10 in the periodic case.
    tolerance = 1e-15 if case == "periodic-1d" else 1e-14
    method = {"name": "ifc", "tableau": "fehlberg78", "tolerance": tolerance}
    summary = simulate(paper(case, method, checks=["reference"])).summary
    assert summary.reference_error < 3e-11


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "name", "step", "reference_error", "energy_error"),
    [
        ("newton-1d-10", "ss4", 2e-3, 1.4e-10, None),
        ("newton-1d-500", "ss4", 5e-4, 9.8e-8, None),
        ("newton-1d-500", "ss6", 2e-3, 1.2e-7, None),
        ("nls-2d-1-quick", "ss4", 2e-2, 1.0e-10, 1.1e-9),
        ("nls-2d-1-quick", "ss6", 1e-1, 5.9e-11, 4.8e-11),
    ],
)
def test_rows_that_an_independent_solver_measured(case, name, step, reference_error, energy_error):
    summary = simulate(paper(case, {"name": name, "step": step}, checks=["reference"])).summary
    assert 0.5 < summary.reference_error / reference_error < 2
    if energy_error:
        assert 0.5 < summary.energy_error / energy_error < 2


@pytest.mark.parametrize(
    ("terms", "start"),
    [
        ({"contact": 1, "potential": "x**2/2"}, {"kind": "ground_state", "mass": 20}),
        ({"contact": -1}, {"kind": "solitons", "solitons": [{"mass": 1.6}]}),
    ],
)
def test_refinement_shows_what_the_grid_did_to_a_bound_state(terms, start):
    def on(points, **more):
        grid = {"points": points, "length": 20}
        return simulate(
            {"grid": grid, "equation": terms, "initial": start, "time": {"end": 0}, **more}
        )

    coarse = on(24, checks=["refinement"])
    error = abs(on(48).psi[0, ::2] - coarse.psi[0]).max()
    assert coarse.summary.refinement_error == pytest.approx(error, rel=1e-5)
    assert error > 1e-4
