"""Dispersion, kernels, steepening, rotation and dipoles, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import dblquad, quad
from scipy.linalg import expm
from scipy.optimize import fixed_point
from scipy.special import airy, erfcx, hyp2f1

from physics import codes, mesh
from problems import problem
from psiserve_numerics import SpecError, simulate
from psiserve_service.examples import example_specs


def run(spec, tolerance=1e-10):
    return simulate({**spec, "method": {"name": "auto", "tolerance": tolerance}})


def test_third_order_dispersion_makes_an_airy_pattern():
    result = run(problem([1024], 256, "exp(-x**2/2)", 2, dispersion="kx**3/6"))
    x = result.coordinates["x"]
    expected = np.sqrt(2 * np.pi) * np.exp(1 / 12 - x / 2) * airy(0.25 - x)[0]
    assert_allclose(result.psi[-1], expected, atol=1e-12)


def test_a_soliton_of_fourth_order_dispersion():
    terms = {"contact": -1, "dispersion": "k**2/2 + k**4/40"}
    result = run(problem([512], 64, "sqrt(3)*sech(x)**2", 2, **terms))
    assert_allclose(result.psi[-1], result.psi[0] * np.exp(3.2j), atol=2e-10)
    assert result.summary.energy_error < 1e-10 and not result.warnings


def test_a_delayed_response_shifts_a_soliton_at_gordons_rate():
    result = run(problem([512], 64, "sech(x)", 5, kernel="-1 + 0.01*i*kx"), 1e-8)
    mean = result.diagnostics["momentum"][-1, 0] / 2
    assert mean == pytest.approx(0.026654, abs=1e-6)
    assert mean == pytest.approx(8 / 15 * 0.01 * 5, rel=1e-3)
    assert result.summary.energy_error is None and result.summary.mass_error < 1e-12


def test_steepening_follows_its_characteristics():
    result = run(problem([512], 24, "exp(-x**2/2)", 1, contact=-1, dispersion=0, steepening=0.1))
    x = result.coordinates["x"]
    density = fixed_point(
        lambda n: np.exp(-((x - 0.3 * n) ** 2)), 0 * x, xtol=1e-13, method="iteration"
    )
    assert_allclose(abs(result.psi[-1]) ** 2, density, atol=2e-10)
    assert not result.warnings


def test_with_steepening_and_a_delay_the_photons_are_kept_and_the_mass_is_not():
    spec = problem([512], 40, "2*sech(x)", 1, kernel="-1 + 0.02*i*kx", steepening=0.01)
    spec["output"]["measure"] = {"photons": "integral(abs(fourier(psi))**2/(1 - 0.01*kx))"}
    found = run(spec).diagnostics
    assert np.ptp(found["photons"]) < 1e-9 and found["mass"][0] - found["mass"][-1] > 1e-2


def test_structure_grows_as_it_does_in_a_flat_universe_with_a_cosmological_constant():
    def growth(a):
        return a * hyp2f1(1 / 3, 1, 11 / 6, -7 * a**3 / 3)

    # The growing mode has the phase a³H·δ′/k².
    slope = (growth(0.02 + 1e-6) - growth(0.02 - 1e-6)) / 2e-6 / growth(0.02)
    phase = 0.02**3 * np.sqrt(0.3 / 0.02**3 + 0.7) * slope * 1e-7 / 0.01**2
    spec = example_specs()["lambda-cdm"] | {
        "grid": {"points": [16], "length": "200*pi"},
        "initial": {"psi": f"sqrt(1 + 1e-7*cos(x/100))*exp({float(phase)!r}*i*cos(x/100))"},
        "time": {"start": 0.02, "end": 1},
    }
    spec["parameters"] = {**spec["parameters"], "hbar_over_m": 1}
    result = run(spec, 1e-13)
    ripple = np.fft.fft(abs(result.psi) ** 2)[:, 1].real
    assert ripple[-1] / ripple[0] == pytest.approx(38.94918, rel=1e-6)
    assert_allclose(ripple / ripple[0], growth(result.time) / growth(0.02), rtol=1e-6)


@pytest.mark.parametrize(
    "method", [{"name": "auto", "tolerance": 1e-8}, {"name": "rkn6", "step": 0.02}]
)
def test_in_a_rotating_trap_the_centre_follows_the_classical_orbit(method):
    start = {"psi": "exp(-((x - 1)**2 + y**2)/2)", "mass": 1}
    terms = {"contact": 5, "potential": "(x**2 + 1.69*y**2)/2", "rotation": 0.7}
    result = simulate({**problem([144, 144], 24, start, 2, **terms), "method": method})
    motion = [[0, 0.7, 1, 0], [-0.7, 0, 0, 1], [-1, 0, 0, 0.7], [0, -1.69, -0.7, 0]]
    centre = result.diagnostics["centre"][-1]
    assert_allclose(centre, expm(2 * np.array(motion))[:2, 0], atol=1e-9)
    assert_allclose(centre, [0.07698221, 0.51041575], atol=1e-8)
    assert result.summary.energy_error < 1e-9 and not result.warnings


@pytest.mark.parametrize("end", [0.6, -0.6])
def test_one_drift_turns_the_frame_exactly(end):
    spec = problem([90, 96, 8], [24, 25, "2*pi"], "exp(-(x - 1)**2/2 - y**2/2 + i*z)", end, 2)
    spec["equation"] = {"rotation": "0.5 + t**2", "dispersion": "k**2/4"}
    result = simulate({**spec, "method": {"name": "ss2", "step": 1}})
    (x, y, z), angle, spread = mesh(result), end / 2 + end**3 / 3, 1 + 0.5j * end
    distance = (x - np.cos(angle)) ** 2 + (y + np.sin(angle)) ** 2
    expected = np.exp(-distance / 2 / spread + 1j * z - 0.25j * end) / spread
    assert_allclose(result.psi[-1], expected, atol=1e-13)
    assert not result.warnings


@pytest.mark.slow
def test_a_splittings_floor_still_counts_once_auto_has_turned_to_another_scheme():
    terms = {"contact": 34.7, "potential": "0.595*x**2 + y**2/2", "rotation": "0.581*tanh(t)"}
    spec = problem([64, 64], 18, "0.3*(x + 0.145j*y - 1.84)*exp(-r**2/2.25)", 2.14, 5, **terms)
    exact = simulate({**spec, "method": {"name": "ifc", "tableau": "dop853", "tolerance": 1e-15}})
    result = run(spec)
    assert abs(result.psi - exact.psi).max() < 1e-10 * abs(exact.psi).max()


def test_a_rotating_frame_needs_empty_edges():
    result = run(problem([32, 32], 8, 1, 0.1, rotation=0.5), 1e-3)
    assert "boundary_reached" in codes(result)


def dipolar_energy(points, length, psi, **dipolar):
    spec = problem(points, length, {"psi": psi, "mass": 1}, 0, dipolar={"strength": 1, **dipolar})
    return simulate(spec).diagnostics["dipolar_energy"][0]


def test_the_energy_of_a_cigar_of_dipoles():
    root = np.sqrt(3 / 4)
    anisotropy = 1.5 / root**2 - 0.75 * np.arctanh(root) / root**3
    exact = -anisotropy / (4 * (2 * np.pi) ** 1.5)
    assert exact == pytest.approx(-0.00760825203053, rel=1e-11)
    upright = dipolar_energy([48] * 3, [12, 12, 20], "exp(-(x**2 + y**2 + z**2/4)/2)")
    assert upright == pytest.approx(exact, rel=1e-11)
    along = "((x - 2*y + 2*z)/3)"
    slanted = f"exp(-(r**2 - 0.75*{along}**2)/2)"
    found = dipolar_energy([48, 50, 45], [17, 18, 18], slanted, direction=[1, -2, 2])
    assert found == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("thickness", [0.01, 0.7, 30])
def test_the_energy_of_a_layer_of_tilted_dipoles(thickness):
    e = np.array([2, 1, 2]) / 3

    def integrand(angle, k):
        q, along = k * thickness / np.sqrt(2), e[0] * np.cos(angle) + e[1] * np.sin(angle)
        w = 3 * np.sqrt(np.pi) * q * erfcx(q)
        kernel = (3 * e[2] ** 2 - 1 + w * (along**2 - e[2] ** 2)) / (np.sqrt(2 * np.pi) * thickness)
        squared = k**2 * (np.cos(angle) ** 2 + 2 * np.sin(angle) ** 2 - np.sin(2 * angle))
        return kernel * np.exp(-squared / 2) * k / (8 * np.pi**2)

    exact = dblquad(integrand, 0, 16, 0, 2 * np.pi, epsabs=1e-13, epsrel=1e-12)[0]
    psi = "exp(-(2*x**2 + 2*x*y + y**2)/2)"
    found = dipolar_energy([72, 75], [14, 20], psi, direction=e.tolist(), thickness=thickness)
    assert found == pytest.approx(exact, rel=1e-10)


def test_a_contact_in_space_has_its_energy():
    result = simulate(problem([128], 20, "exp(-x**2/2)", 1, contact="1 + tanh(x - 1)"))
    energy = quad(lambda x: (1 + np.tanh(x - 1)) * np.exp(-2 * x**2) / 2, -9, 9)[0]
    assert result.diagnostics["contact_energy"][0] == pytest.approx(energy)
    assert result.summary.energy_error < 1e-5


def test_an_absorber_is_judged_by_the_speed_of_the_waves():
    def leaks(**terms):
        spec = problem(
            [768], 90, "exp(-x**2/8 + 3*i*x)", 12, absorber={"width": 14, "strength": 4}, **terms
        )
        return "absorber_leaks" in codes(run(spec, 1e-5))

    assert not leaks() and leaks(dispersion="4*k**2")


@pytest.mark.parametrize(
    ("points", "terms", "path", "words"),
    [
        ([32], {"dispersion": "i*k"}, "equation.dispersion", "equation.loss"),
        ([32], {"dispersion": "ky**2"}, "equation.dispersion", "unknown name 'ky'"),
        ([32], {"dispersion": "k**2/t"}, "equation.dispersion", "not finite at t = 0"),
        ([32], {"kernel": "kx"}, "equation.kernel", "conj K(k)"),
        ([32], {"kernel": "1/(1 + i*k)"}, "equation.kernel", "conj K(k)"),
        ([32], {"kernel": "1/k**2"}, "equation.kernel", "where(k > 0"),
        ([32], {"rotation": 1}, "equation.rotation", "2D or 3D"),
        ([32], {"dipolar": {"strength": 1}}, "equation.dipolar", "as kernel"),
        ([8, 8], {"dipolar": {"strength": 1}}, "equation.dipolar.thickness", "required"),
        ([8] * 3, {"dipolar": {"strength": 1, "thickness": 1}}, "equation.dipolar.thickness", "2D"),
        (
            [8] * 3,
            {"dipolar": {"strength": 1, "direction": [0, 1]}},
            "equation.dipolar.direction",
            "three",
        ),
        ([32], {"steepening": 1, "contact": 1}, "method.name", "use auto or ifc"),
        ([8, 8], {"rotation": 4}, "method.step", "0.25 or less"),
    ],
)
def test_a_bad_term_is_refused_at_its_place(points, terms, path, words):
    with pytest.raises(SpecError) as refusal:
        simulate({**problem(points, 10, 1, 1, **terms), "method": {"name": "ss4", "step": 0.5}})
    (found,) = refusal.value.problems
    assert found.path == path and words in found.message


def test_a_parameter_named_like_a_wave_number_keeps_its_meaning():
    spec = problem([16], "2*pi", "exp(i*kx*x)", 1, dispersion="k**2 + kx")
    result = simulate({**spec, "parameters": {"kx": 3}})
    assert_allclose(result.psi[-1], result.psi[0] * np.exp(-12j), atol=1e-9)
