"""Walls and mirrors, against closed forms."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from physics import codes, mesh
from problems import mixture, problem
from psiserve_numerics import SpecError, simulate
from whole_equation import Equation


def walled(boundary, spec, tolerance=1e-10, **more):
    grid = spec["grid"] | {"boundary": boundary}
    return {**spec, "grid": grid, "method": {"tolerance": tolerance}, **more}


def test_the_chemical_potential_between_walls():
    spec = walled("wall", problem([64], 1, {"kind": "ground_state", "mass": 1}, 0, contact=10))
    result = simulate(spec)
    assert result.summary.chemical_potential == pytest.approx(18.678634065672, abs=1e-10)
    assert (result.coordinates["x"][0], codes(result)) == (-0.5 + 1 / 128, [])


def test_a_grey_soliton_between_mirrors():
    result = simulate(walled("mirror", problem([256], 48, "0.6*i + 0.8*tanh(0.8*x)", 5, contact=1)))
    (x,) = mesh(result)
    assert_allclose(result.psi[-1], (0.6j + 0.8 * np.tanh(0.8 * (x - 3))) * np.exp(-5j), atol=1e-10)
    # ∫ Im(ψ* ∂ψ) = −0.6·2·0.8
    assert_allclose(result.diagnostics["momentum"], -0.96, atol=1e-8)
    assert codes(result) == []


@pytest.mark.parametrize("boundary", ["periodic", "mirror"])
def test_a_ripple_oscillates_at_bogoliubovs_frequency(boundary):
    result = simulate(
        walled(boundary, problem([32], 2 * np.pi, "1 + 1e-6*cos(x)", 3, contact=1), 1e-12)
    )
    ripple = (abs(result.psi[-1]) - 1) * np.cos(*mesh(result))
    assert 2e6 * ripple.mean() == pytest.approx(np.cos(np.sqrt(1.25) * 3), abs=1e-6)


KINDS = ("wall", "mirror", "periodic")


@pytest.mark.parametrize(
    "boundary",
    [
        *itertools.product(KINDS[:2]),
        *list(itertools.product(KINDS, KINDS))[:-1],
        KINDS,
        KINDS[::-1],
    ],
    ids="-".join,
)
def test_every_mode_of_any_box_turns_at_its_own_frequency(boundary):
    points = [[37], [50, 91], [21, 12, 33]][len(boundary) - 1]
    spec = walled(list(boundary), problem(points, [5, 6, 7][: len(points)], 1, 0.01, 2))
    rng, plain = np.random.default_rng(0), Equation(spec)
    psi = rng.normal(size=points) + 1j * rng.normal(size=points)
    expected = plain.in_modes(np.exp(-0.005j * plain.names["k"] ** 2), psi)
    spec |= {"initial": {"kind": "field", "id": "psi"}, "method": {"name": "ss2", "step": 1}}
    result = simulate(spec, fields={"psi": psi})
    assert_allclose(result.psi[-1], expected, atol=1e-12)
    energy = (psi.conj() * plain.applied(0, psi[None])).real.mean() * np.prod(plain.length)
    assert_allclose(result.diagnostics["energy"], energy)


def test_a_packet_revives_in_a_box():
    spec = walled("wall", problem([256], np.pi, "exp(-40*(x - 0.5)**2 + 9*i*x)", 2 * np.pi, 2))
    result = simulate(spec | {"checks": ["refinement", "reversal"]})
    assert_allclose(result.psi[-1], -result.psi[0, ::-1], atol=1e-10)
    assert (result.summary.refinement_error < 1e-10, codes(result)) == (True, [])


def test_measures_and_diagnostics_between_walls():
    psi = "cos(x)*sin(2*y) + i*sin(2*x)*cos(y)"
    measure = {
        "probe": "at(at(psi, x, 0.3), y, 1.57)",
        "dense": "at(at(density, y, -0.2), x, 1)",
        "bend": "at(at(derivative(derivative(psi, x), x), x, 0.3), y, 0.1)",
        "modes": "integral(abs(fourier(psi))**2)",
        "ring": "shells(r > -1)",
    }
    spec = walled("wall", problem([64, 45], np.pi, psi, 0), output={"measure": measure})
    found = {name: values[0] for name, values in simulate(spec).diagnostics.items()}

    def exact(x, y):
        return np.cos(x) * np.sin(2 * y), 1j * np.sin(2 * x) * np.cos(y)

    assert found["probe"] == pytest.approx(sum(exact(0.3, 1.57)), abs=1e-13)
    assert found["dense"] == pytest.approx(abs(sum(exact(1, -0.2))) ** 2)
    assert found["bend"] == pytest.approx(np.dot([-1, -4], exact(0.3, 0.1)))
    assert (found["modes"], set(found["ring"])) == (pytest.approx(np.pi**2 / 2), {1})
    assert found["angular_momentum"] == pytest.approx(-128 / 27, rel=1e-5)


def test_a_transform_counts_its_phase_from_the_origin():
    output = {"measure": {"modes": "fourier(psi)"}}
    result = simulate(walled("mirror", problem([64], 20, "exp(-x**2/2)", 0), output=output))
    kx = result.coordinates["kx"]
    assert_allclose(result.diagnostics["modes"][0], np.exp(-(kx**2) / 2), atol=1e-13)


@pytest.mark.parametrize(("wall", "psi"), [("wall", "cos(x)**3"), ("mirror", "exp(sin(x)/9)")])
def test_a_job_continues_on_other_points_between_the_same_walls(wall, psi):
    first = simulate(walled(wall, problem([24], np.pi, psi, 0)))
    later = walled(wall, problem([35], np.pi, {"kind": "job", "id": "a"}, 0))
    expected = simulate(later | {"initial": {"psi": psi}}).psi
    assert_allclose(simulate(later, fields={"a": first}).psi, expected, atol=1e-14)
    with pytest.raises(SpecError, match=rf'grid.boundary: the earlier job\'s is \["{wall}"\]'):
        simulate(walled("periodic", later), fields={"a": first})


@pytest.mark.parametrize(
    ("wall", "psi", "words"),
    [("wall", "1", "not 0 at the wall"), ("mirror", "exp(x)", "not level")],
)
def test_a_start_that_does_not_fit_the_wall_is_named(wall, psi, words):
    (warning,) = simulate(walled(wall, problem([64], 2, psi, 0.1), 1e-6)).warnings
    assert (warning.code, words in warning.message) == ("under_resolved", True)


def test_a_start_that_is_level_at_the_mirror_is_blamed_for_its_jump():
    spec = problem([64], 2 * np.pi, "cos(3*x)**2*(1 + (abs(x) < 1))", 0.01)
    (warning,) = simulate(walled("mirror", spec, 1e-3)).warnings
    assert "It has a jump or a kink" in warning.message


@pytest.mark.parametrize("wall", ["wall", "mirror"])
def test_the_grids_error_is_estimated_for_a_potential_that_slopes_at_the_wall(wall):
    psi = "cos(pi*x/4)" if wall == "wall" else "1"
    spec = walled(wall, problem([32], 4, psi, 8, potential="5*x"), 1e-7, checks=["refinement"])
    result = simulate(spec)
    assert 0.3 < result.summary.grid_error_estimate / result.summary.refinement_error < 30
    assert f"slopes where it meets the {wall}" in result.warnings[0].message


def test_only_the_open_axis_of_a_channel_is_absorbed_and_watched():
    spec = problem([256, 16], [40, np.pi], "cos(y)*exp(-x**2/8 + 4*i*x)", 9, 2)
    assert codes(simulate(walled(["open", "wall"], spec, 1e-5))) == ["boundary_reached"]
    spec["equation"] = {"absorber": {"width": 8}}
    result = simulate(walled(["open", "wall"], spec, 1e-5))
    assert result.diagnostics["mass"][-1] < 1e-4 * result.diagnostics["mass"][0]
    assert "boundary_reached" not in codes(result)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"rotation": 0.5}, "equation.rotation: .* even in kx"),
        ({"steepening": 0.1, "contact": 1}, "equation.steepening: an odd derivative along x"),
        ({"dispersion": "k**2/2 + kx**3"}, "equation.dispersion: .* even in kx"),
        ({"coupling": [[0, "kx"], ["kx", 0]]}, "equation.coupling: .* even in kx"),
        ({"kernel": "1/(1 + k**2)"}, "equation.kernel: this acts at a distance"),
        ({"gravity": {"g": 1, "boundary": "open"}}, "equation.gravity: this acts at a distance"),
        ({"dipolar": {"strength": 1, "thickness": 1}}, "equation.dipolar: this acts at a distance"),
    ],
)
def test_a_term_that_cannot_have_walls_is_refused(terms, words):
    with pytest.raises(SpecError, match=f"{words}.*take the walls out of grid.boundary"):
        simulate(walled(["wall", "open"], mixture([16, 16], 9, 1, 1, **terms)))


def test_a_steep_trap_at_a_mirror_that_the_field_hardly_reaches_is_no_fault():
    """One octant of a cigar."""
    trap = "1.48*((x + 3)**2 + (y + 3)**2) + 0.0148*(z + 25)**2"
    start = {"kind": "ground_state", "mass": 62500}
    spec = problem([24, 24, 96], [6, 6, 50], start, 0, contact=0.07, potential=trap)
    assert codes(simulate(walled("mirror", spec, 1e-4))) == []
