"""Runs against closed forms and published errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from physics import codes, exact_soliton, integrate, mesh, soliton
from psiserve_numerics import simulate

ENGINES = [{"name": "ifc", "tolerance": 1e-11}, {"name": "rkn6", "step": 0.02}]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "step", "published"),
    [("ss2", 1e-3, 1.1e-4), ("ss4", 5e-3, 5.8e-7), ("ss6", 2e-2, 3.7e-9)],
)
def test_the_soliton_gives_the_errors_of_the_paper(name, step, published):
    result = simulate(soliton(2048, 80, 100, method={"name": name, "step": step}))
    error = abs(result.psi[-1] - exact_soliton(result.coordinates["x"], 100)).max()
    assert error == pytest.approx(published, rel=0.25)
    assert codes(result) == []


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("points", [255, 256, 257])
def test_odd_even_and_prime_sizes(points, method):
    spec = soliton(points, 36, method=method)
    spec["initial"]["imprint"] = "exp(0.5j*x)"
    result = simulate(spec)
    x = result.coordinates["x"]
    assert x[points // 2] == 0
    assert_allclose(
        result.psi[-1], exact_soliton(x - 0.5, 1) * np.exp(0.5j * x - 0.125j), atol=1e-9
    )


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("points", [[56, 45], [141, 130], [48, 45, 37]])
def test_a_displaced_state_swings_in_an_anisotropic_trap(points, method):
    axes = len(points)
    omega, start = np.array([1.0, 1.5, 2.0][:axes]), np.array([1.0, -0.5, 0.25][:axes])
    terms = list(zip("xyz", omega, start, strict=False))
    result = simulate(
        {
            "grid": {"points": points, "length": [16, 13, 10.5][:axes]},
            "equation": {"potential": "+".join(f"({w}*{a})**2/2" for a, w, _ in terms)},
            "initial": {"psi": "*".join(f"exp(-{w}*({a}-{c})**2/2)" for a, w, c in terms)},
            "time": {"end": 0.2},
            "method": method,
        }
    )
    q, p = start * np.cos(0.2 * omega), -start * omega * np.sin(0.2 * omega)
    exact = 1
    for x, w, centre, momentum in zip(mesh(result), omega, q, p, strict=True):
        phase = momentum * (x - centre / 2) - 0.1 * w
        exact = exact * np.exp(-w * (x - centre) ** 2 / 2 + 1j * phase)
    assert_allclose(result.psi[-1], exact, atol=1e-8)
    last = {name: values[-1] for name, values in result.diagnostics.items()}
    mass = np.prod(np.sqrt(np.pi / omega))
    assert last["mass"] == pytest.approx(mass)
    assert_allclose(last["centre"], q, atol=1e-9)
    assert_allclose(last["width"], 1 / np.sqrt(2 * omega), atol=1e-9)
    assert_allclose(last["momentum"], mass * p, atol=1e-9)
    assert last["kinetic_energy"] == pytest.approx(mass * np.sum(omega / 4 + p**2 / 2))
    assert last["external_energy"] == pytest.approx(mass * np.sum(omega / 4 + (omega * q) ** 2 / 2))
    assert last["max_density"] == pytest.approx(np.max(abs(exact) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("method", [*ENGINES, {"name": "ssa", "tolerance": 1e-9}])
@pytest.mark.parametrize("points", [[4, 5000], [4100, 5], [6, 7, 500], [5, 61, 67]])
def test_thin_grids_under_a_moving_potential(points, method):
    length = [0.4 * n for n in points]
    result = simulate(
        {
            "grid": {"points": points, "length": length},
            "equation": {"contact": "1 + t", "potential": "exp(-(x - t)**2 - y**2)*cos(x*y + t)/9"},
            "initial": {"psi": "1 + exp(-r**2/4 + i*y)/50"},
            "time": {"end": 0.04},
            "method": method,
        }
    )
    x, y, *_ = mesh(result)

    def potential(t, density):
        return (1 + t) * density + np.exp(-((x - t) ** 2) - y**2) * np.cos(x * y + t) / 9

    assert_allclose(result.psi[-1], integrate(result.psi[0], length, potential, 0.04), atol=1e-8)


@pytest.mark.parametrize("method", ENGINES)
def test_a_free_gaussian_spreads_backwards_too(method):
    result = simulate(
        {
            "grid": {"points": [256], "length": 50},
            "initial": {"psi": "exp(-x**2/(2 + 2j*t))/sqrt(1 + i*t)"},
            "time": {"start": 1, "end": -2},
            "method": method,
        }
    )
    x, t = result.coordinates["x"], result.time[:, None]
    assert_allclose(result.psi, np.exp(-(x**2) / (2 + 2j * t)) / np.sqrt(1 + 1j * t), atol=1e-12)


def test_the_energies_of_the_soliton_whatever_its_phase():
    spec = soliton(parameters={"phase": 0.9})
    spec["initial"]["imprint"] = "exp(i*phase)"
    diagnostics = simulate(spec).diagnostics
    root = np.sqrt(2)
    assert_allclose(diagnostics["mass"], 2 * root)
    assert_allclose(diagnostics["kinetic_energy"], 2 * root / 3)
    assert_allclose(diagnostics["contact_energy"], -4 * root / 3)
    assert_allclose(diagnostics["energy"], -2 * root / 3)


@pytest.mark.parametrize("points", [[16], [6, 16], [5, 4, 16]])
def test_the_nyquist_mode_has_energy_but_no_momentum(points):
    axis = "xyz"[len(points) - 1]
    grid = {"points": points, "length": points}
    result = simulate({"grid": grid, "initial": {"psi": f"cos(pi*{axis})"}, "time": {"end": 0}})
    assert_allclose(result.diagnostics["momentum"], 0, atol=1e-12)
    assert_allclose(result.diagnostics["kinetic_energy"], np.prod(points) * np.pi**2 / 2)
    assert_allclose(result.diagnostics["spectral_tail"], 1)


def test_edge_mass_counts_corners_once():
    grid = {"points": [100, 200], "length": [1, 3]}
    result = simulate({"grid": grid, "initial": {"psi": 1}, "time": {"end": 0}})
    assert_allclose(result.diagnostics["edge_mass"], 1 - (89 / 100) * (179 / 200))
