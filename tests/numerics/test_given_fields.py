"""Arrays as initial states and potentials, and runs that continue others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from physics import codes, integrate, mesh, soliton
from psiserve_numerics import Spec, SpecError, simulate

BOX = {"points": [24, 15], "length": [9, 7]}
X, Y = np.meshgrid((np.arange(24) - 12) * 9 / 24, (np.arange(15) - 7) * 7 / 15, indexing="ij")
BEAM = (1 + X - 0.3j * Y) * np.exp(-(X**2) - 0.7 * Y**2 + 0.4j * X)
GIVEN = {"grid": BOX, "initial": {"kind": "field", "id": "beam"}, "time": {"end": 0.3}}
DRIVEN = {
    "grid": {"points": [256], "length": 30},
    "equation": {"contact": "-1 - sin(t)/4", "potential": "(x - cos(2*t))**2/8"},
    "initial": {"psi": "sech(x)*exp(i*x)"},
    "method": {"tolerance": 1e-8},
}
LATER = {**DRIVEN, "initial": {"kind": "job", "id": "first"}, "time": {"end": 3}}


@pytest.mark.parametrize("method", [{"tolerance": 1e-9}, "ifc", {"name": "rkn6", "step": 0.005}])
def test_given_arrays_evolve_as_an_independent_solver_says(method):
    trap = 0.4 * X**2 + np.sin(Y + X)
    spec = {**GIVEN, "equation": {"contact": 2, "potential": {"field": "trap"}}, "method": method}
    result = simulate(spec, fields={"beam": np.asfortranarray(BEAM), "trap": trap + 0j})
    assert_array_equal(result.psi[0], BEAM)
    expected = integrate(BEAM, BOX["length"], lambda t, density: trap + 2 * density, 0.3)
    assert_allclose(result.psi[-1], expected, atol=2e-9)


@pytest.mark.parametrize(
    ("formula", "is_coarser"),
    [
        ("cos(pi*x/10)", True),
        ("x**2/50", True),
        ("abs(x - 3)", False),
        ("30*exp(-(20*(x - 3))**2)", False),
    ],
)
def test_auto_coarsens_the_grid_only_if_an_array_is_smooth_under_the_field(formula, is_coarser):
    spec = soliton(2048, 60, method="auto")
    values = simulate({**spec, "initial": {"psi": formula}, "time": {"end": 0}}).psi[0].real
    result = simulate({**spec, "equation": {"potential": {"field": "v"}}}, fields={"v": values})
    expected = simulate({**spec, "equation": {"potential": formula}, "method": "ifc"})
    assert_allclose(result.psi, expected.psi, atol=1e-6)
    assert (result.summary.choices.points < (2048,)) == is_coarser


def test_mass_imprint_and_refinement_apply_to_an_array():
    x = (np.arange(256) - 128) * 40 / 256
    initial = {"kind": "field", "id": "a", "mass": 2, "imprint": "exp(i*x)"}
    equation = {"contact": -1, "potential": {"field": "level"}}
    spec = soliton(256, initial=initial, equation=equation, checks=["refinement", "reversal"])
    result = simulate(spec, fields={"a": [7 / np.cosh(x)], "level": np.full(256, 3)})
    assert_allclose(result.psi[-1], np.exp(1j * (x - 3)) / np.cosh(x - 1), atol=1e-7)
    assert result.summary.refinement_error < 1e-7


def test_a_ground_state_in_a_given_trap():
    x = (np.arange(128) - 64) * 20 / 128
    initial = {"kind": "ground_state", "mass": 1, "equation": {"potential": {"field": "v"}}}
    result = simulate(soliton(128, 20, 0, initial=initial), fields={"v": 2 * (x - 1) ** 2})
    assert result.summary.chemical_potential == pytest.approx(1, abs=1e-9)
    assert result.diagnostics["centre"][0] == pytest.approx([1])


@pytest.mark.parametrize("points", [256, 405, 200])
def test_a_run_cut_in_two_equals_the_whole(points):
    grid = {"points": [points], "length": 30}
    whole = simulate({**DRIVEN, "grid": grid, "time": {"end": 3}})
    first = simulate({**DRIVEN, "time": {"end": 1.25}})
    second = simulate(Spec(**{**LATER, "grid": grid}), fields={"first": first})
    assert (second.time[0], codes(second)) == (1.25, codes(whole))
    assert_allclose(second.psi[-1], whole.psi[-1], atol=2e-8 if points == 256 else 2e-5)


def test_modes_that_a_coarser_grid_drops_are_reported():
    initial = {"psi": "exp(-x**2)*(1 + 0.01*exp(18*i*x))"}
    first = simulate({**DRIVEN, "initial": initial, "time": {"end": 0}})
    spec = {**LATER, "grid": {"points": [96], "length": 30}, "time": {"end": 0}}
    result = simulate(spec, fields={"first": first})
    assert "1.0e-04 of the earlier job's mass" in result.warnings[0].message
    assert_allclose(result.psi[0], np.exp(-(mesh(result)[0] ** 2)), atol=1e-7)


@pytest.mark.parametrize(
    ("change", "fields", "path", "advice"),
    [
        ({}, {}, "initial.id", "fields={'beam': array}"),
        ({}, {"beam": BEAM.T}, "initial.id", "[15, 24] and grid.points is [24, 15]; transpose"),
        ({}, {"beam": np.where(X == 0, np.inf, BEAM)}, "initial.id", "index [12, 0]"),
        ({}, {"beam": np.ma.masked_where(X == 0, BEAM)}, "initial.id", "masked"),
        (
            {"equation": {"potential": {"field": "beam"}}},
            {"beam": BEAM},
            "equation.potential.field",
            "must be real",
        ),
        ({"equation": {"potential": {"id": "beam"}}}, {}, "equation.potential.field", "required"),
    ],
)
def test_an_array_that_does_not_fit_is_refused(change, fields, path, advice):
    with pytest.raises(SpecError) as caught:
        simulate(GIVEN | change, fields=fields)
    assert caught.value.problems[0].path == path
    assert advice in caught.value.problems[0].message


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_auto_meets_its_tolerance_on_a_noisy_measurement(seed):
    """Among the noise there are modes that resonate with whatever step is taken."""
    x = (np.arange(256) - 128) * 30 / 256
    noise = np.random.default_rng(seed).normal(size=256)
    fields = {"beam": np.exp(-(x**2) / 4 + 2j * x) * (1 + noise / 1000)}
    spec = soliton(256, 30, 3, initial=GIVEN["initial"], output={"snapshots": 4})
    exact = integrate(fields["beam"], [30], lambda t, density: -density, 3)
    for tolerance in np.geomspace(3e-5, 3e-8, 7):
        psi = simulate({**spec, "method": {"tolerance": tolerance}}, fields=fields).psi[-1]
        assert abs(psi - exact).max() < tolerance * abs(exact).max()
