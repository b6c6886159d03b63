"""Ground states of mixtures, in rotation and with dipoles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from problems import mixture, problem
from psiserve_numerics import SimulationError, SpecError, simulate

TRAP = {"potential": "r**2/2"}
SCALAR_400 = 21.360069696


def lowest(mass=1, **more):
    return {"kind": "ground_state", "mass": mass, **more}


def in_trap(count, initial, **terms):
    return simulate(mixture([256], 32, initial, 0, count=count, **TRAP, **terms))


def energy(result):
    assert result.summary.ground_state_residual < 1e-9
    return result.summary.final["energy"]


def test_a_miscible_mixture_is_a_single_field_in_two_halves():
    result = in_trap(2, lowest([0.5, 0.5]), contact=[[500, 300], [300, 500]])
    assert energy(result) == pytest.approx(SCALAR_400, abs=2e-9)
    assert result.summary.chemical_potential == pytest.approx(35.577461, abs=1e-6)


def test_a_rabi_coupling_lowers_the_energy_by_half_its_frequency():
    result = in_trap(2, lowest(), contact=400, coupling=[[0, 1], [1, 0]])
    assert energy(result) == pytest.approx(SCALAR_400 - 1, abs=2e-9)
    assert_allclose(result.psi[0, 0], -result.psi[0, 1], atol=1e-8)


def test_an_immiscible_mixture_separates_with_no_guess():
    contact = [[100, 150], [150, 100]]
    assert energy(in_trap(2, lowest([0.5, 0.5]), contact=contact)) == pytest.approx(
        8.738945255, abs=2e-9
    )
    even = in_trap(
        2, lowest([0.5, 0.5], guess=["exp(-x**2/8)", "x**2*exp(-x**2/8)"]), contact=contact
    )
    assert energy(even) == pytest.approx(8.889290944, abs=2e-9)


def test_one_mass_lets_the_components_share_it_as_they_like():
    result = in_trap(2, lowest(), contact=[[500, 600], [600, 400]])
    assert energy(result) == pytest.approx(SCALAR_400, abs=2e-9)
    assert_allclose(result.diagnostics["component_mass"][0], [0, 1], atol=1e-12)


@pytest.mark.parametrize(("contact", "exchange"), [(410, -10), (400, 10)])
def test_a_spinor_is_ferromagnetic_or_polar(contact, exchange):
    result = in_trap(3, lowest(), contact=contact, exchange=exchange)
    assert energy(result) == pytest.approx(SCALAR_400, abs=2e-9)


@pytest.mark.parametrize("masses", [[0.7, 0, 0.3], [0.4, 0.6, 0], [1, 0, 0]])
def test_under_exchange_a_list_fixes_the_total_and_the_magnetisation(masses):
    result, m = in_trap(3, lowest(masses), contact=410, exchange=-10), masses[0] - masses[2]
    assert energy(result) == pytest.approx(SCALAR_400, abs=2e-9)
    tilted = np.array([(1 + m) ** 2, 2 * (1 - m**2), (1 - m) ** 2]) / 4
    assert_allclose(result.diagnostics["component_mass"][0], tilted, atol=1e-7)


def test_the_lowest_state_of_a_trapped_particle_with_spin_orbit_coupling():
    spec = mixture([64], 16, lowest(), 0, coupling=[["kx", 1], [1, "-kx"]], **TRAP)
    lowering = np.diag(np.sqrt(np.arange(1, 60)), 1)
    k, ladder = 1j * (lowering.T - lowering) / np.sqrt(2), np.diag(np.arange(60) + 0.5)
    exact = np.linalg.eigvalsh(np.block([[ladder + k, np.eye(60)], [np.eye(60), ladder - k]]))[0]
    assert energy(simulate(spec)) == pytest.approx(exact, abs=1e-9)
    assert exact == pytest.approx(-0.688478504, abs=1e-9)


@pytest.mark.parametrize(
    "terms",
    [
        {
            "gravity": {"g": 4, "boundary": "open", "masses": [1, 2]},
            "dispersion": ["k**2/2", "k**2/4"],
        },
        {"contact": [[1, 0.5], [0.5, 2]], "potential": ["x**2/2", "(x - 1)**2"]},
        {"contact": "-2*exp(-x**2/20)", "kernel": "-1/(1 + k**2)"},
    ],
)
def test_a_ground_state_stands_still(terms):
    result = simulate(mixture([192], 48, lowest([1, 1e-3]), 2, **terms))
    heights = abs(result.psi) / abs(result.psi[0]).max(axis=1, keepdims=True)
    assert_allclose(heights[-1], heights[0], atol=3e-5)
    assert_allclose(result.diagnostics["component_mass"][0], [1, 1e-3], rtol=1e-12)


def test_solitons_of_a_mixture():
    solitons = [{"mass": [0.72, 1.28], "position": -9}, {"mass": [0, 2], "position": 9}]
    result = simulate(mixture([256], 64, {"kind": "solitons", "solitons": solitons}, 0, contact=-1))
    x = result.coordinates["x"]
    expected = np.outer([0.6, 0.8], 1 / np.cosh(x + 9)) + np.outer([0, 1], 1 / np.cosh(x - 9))
    assert_allclose(abs(result.psi[0]), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("rotation", "exact", "spin"), [(0, 3.9459442, 0), (0.5, 3.868922, 1), (-0.5, 3.868922, -1)]
)
def test_a_vortex_enters_with_no_guess(rotation, exact, spin):
    result = simulate(problem([96, 96], 16, lowest(), 0, contact=100, rotation=rotation, **TRAP))
    assert energy(result) == pytest.approx(exact, abs=1e-6)
    assert result.diagnostics["angular_momentum"][0] == pytest.approx(spin, abs=1e-7)


RING = "*".join(f"(x + i*y - 2*exp({0.4 * n:g}*pi*i))" for n in range(5))


@pytest.mark.slow
@pytest.mark.parametrize("guess", [None, f"{RING}*exp(-r**2/12)/(1 + r**2)**2.5"])
def test_five_vortices(guess):
    spec = problem([144, 144], 20, lowest(guess=guess), 0, contact=500, rotation=0.5, **TRAP)
    summary = simulate(spec).summary
    assert summary.final["energy"] == pytest.approx(8.01967, abs=5e-6)
    # What is left is the torque with which the square grid would turn the pattern.
    assert summary.ground_state_residual < 1e-7


@pytest.mark.parametrize("guess", [None, "exp(-r**2/4 + x/9)"])
def test_rotation_that_is_too_fast_is_named(guess):
    terms = {"contact": 50, "potential": "(x**2 + 4*y**2)/2", "rotation": 1.1}
    with pytest.raises(SimulationError, match=r"too fast for the trap.*below 1\b"):
        simulate(problem([48, 48], 14, lowest(guess=guess), 0, **terms))


def test_a_dipolar_condensate():
    terms = {"contact": 207.16, "potential": "(x**2 + y**2 + z**2/4)/2"}
    spec = problem([24, 24, 32], [12, 12, 20], lowest(), 0, dipolar={"strength": 33.146}, **terms)
    result = simulate(spec)
    found = (
        energy(result),
        result.summary.chemical_potential,
        result.diagnostics["dipolar_energy"][0],
    )
    assert found == pytest.approx((2.728099, 3.582264, -0.069918), abs=2e-6)


@pytest.mark.parametrize(
    ("initial", "terms", "path", "words"),
    [
        (lowest([1, 1]), {"coupling": [[0, 1], [1, 0]]}, "initial.mass", "one number"),
        (lowest(), {"steepening": 0.1, "contact": 1}, "initial.kind", "give initial.equation"),
        (lowest(), {"kernel": "i*kx"}, "initial.kind", "equation.kernel, for which no energy"),
        (lowest(), {"local": ["density_b", 0]}, "initial.kind", "one energy density"),
    ],
)
def test_a_ground_state_that_cannot_exist_is_refused(initial, terms, path, words):
    with pytest.raises(SpecError) as refusal:
        in_trap(2, initial, **terms)
    (found,) = refusal.value.problems
    assert found.path == path and words in found.message


def test_a_guess_must_fill_each_component_that_has_mass():
    with pytest.raises(SimulationError, match="leaves the component b empty"):
        in_trap(2, lowest([1, 1], guess=["exp(-x**2)", 0]))
