"""Gravity against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf, exp1

from physics import ACCURATE_METHODS, codes, integrate, mesh, wavenumbers
from psiserve_numerics import Spec, simulate
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.spec.model import equation_of
from psiserve_numerics.stage.discretisation import Discretisation
from psiserve_numerics.stage.forces import Forces
from psiserve_service.examples import example_specs, example_studies


def gaussian_potential(r, axes):
    """Φ with ∇²Φ = exp(−r²) and the Green's functions |x|/2, ln r/(2π) and −1/(4πr)."""
    r = np.maximum(r, 1e-9)
    if axes == 1:
        return (np.sqrt(np.pi) * r * erf(r) + np.exp(-(r**2))) / 2
    if axes == 2:
        return np.log(r) / 2 + exp1(r**2) / 4
    return -np.sqrt(np.pi) * erf(r) / (4 * r)


def potential_error(points, length, solver):
    grid = {"points": points, "length": length}
    equation = {"gravity": {"g": 2.5, "boundary": "open", "solver": solver}}
    spec = Spec(grid=grid, equation=equation, initial={"psi": 1}, time={"end": 0})
    fourier = Fourier(spec.grid.build(), threads=2)
    shifts = zip(fourier.grid.mesh().values(), [0.3, -0.2, 0.1], strict=False)
    r = np.sqrt(sum((x - at) ** 2 for x, at in shifts))
    psi = np.exp(-(r**2) / 2 + 1j * r)
    forces = Forces(Discretisation(equation_of(spec), fourier))
    errors = []
    for _ in range(2):  # a second solve finds the padding as the first left it
        found = forces.at(psi[None]).potential[0]
        errors.append(abs(found / 2.5 - gaussian_potential(r, len(points))).max())
    return max(errors)


@pytest.mark.parametrize(
    ("points", "length"),
    [
        ([64], [14]),
        ([53], [12.5]),
        ([64, 64], [14, 14]),
        ([251, 47], [60, 12]),
        ([49, 402], [12, 31]),
        ([48, 48, 48], [12, 12, 12]),
        ([47, 74, 53], [12, 19, 13]),
    ],
)
def test_the_open_potential_of_a_gaussian(points, length):
    assert potential_error(points, length, "spectral") < 1e-10


@pytest.mark.parametrize("points", [[60], [48, 61], [48, 52, 49]])
def test_hockneys_method_has_fourth_order(points):
    length = [n / 4 for n in points]
    coarse, fine = (potential_error([m * n for n in points], length, "hockney") for m in (1, 2))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.15)


def test_the_energy_of_a_gaussian_and_its_open_edge():
    spec = {
        "grid": {"points": [48] * 3, "length": 12},
        "equation": {"gravity": {"g": "4*pi", "boundary": "open"}},
        "initial": {"psi": "exp(-r**2/2)", "mass": 1},
        "time": {"end": 0},
    }
    result = simulate(spec)
    assert_allclose(result.diagnostics["gravity_energy"], -1 / np.sqrt(2 * np.pi), rtol=1e-10)
    assert codes(result) == []
    assert codes(simulate({**spec, "initial": {"psi": 1}})) == ["boundary_reached"]


@pytest.mark.parametrize("g", [0.2, 0.3, -1])
@pytest.mark.parametrize("points", [[16], [6, 15], [5, 4, 16]])
def test_the_jeans_relation_on_both_sides_of_the_threshold(points, g):
    result = simulate(
        {
            "grid": {"points": points, "length": [1, 2, 2 * np.pi][-len(points) :]},
            "equation": {"gravity": {"g": g, "boundary": "periodic"}},
            "initial": {"psi": f"sqrt(1 + 1e-5*cos({'xyz'[len(points) - 1]}))"},
            "time": {"end": 8},
            "method": {"name": "ifc", "tolerance": 1e-12},
        }
    )
    contrast = (abs(result.psi) ** 2 - 1) * np.cos(mesh(result)[-1])
    amplitude = 2e5 * contrast.reshape(11, -1).mean(axis=1)
    assert_allclose(amplitude, np.cos(np.sqrt(0.25 - g + 0j) * result.time).real, atol=1e-4)


def test_a_long_mode_grows_as_the_scale_factor():
    result = simulate(example_specs()["expanding-universe"])
    amplitude = 2 * np.mean((abs(result.psi) ** 2 - 1) * np.cos(0.1 * result.coordinates["x"]), 1)
    assert_allclose(amplitude, 1e-4 / result.time**2, rtol=1e-3)


@pytest.mark.parametrize("name", ["dp54", "ssa", "rkn6"])
@pytest.mark.parametrize("points", [[150, 131], [27, 30, 25]])
def test_all_terms_together(points, name):
    length = [0.5 * n for n in points]
    gravity = {"g": "2 + t", "boundary": "periodic"}
    result = simulate(
        {
            "grid": {"points": points, "length": length},
            "equation": {"contact": -1, "gravity": gravity, "potential": "exp(-x**2)"},
            "initial": {"psi": "1 + exp(-(x - 1)**2 - r**2/4 + i*y)/5"},
            "time": {"end": 0.02},
            "method": ACCURATE_METHODS[name],
        }
    )
    k2 = sum(k**2 for k in wavenumbers(points, length))
    k2.flat[0] = np.inf

    def potential(t, density):
        phi = np.fft.ifftn(-np.fft.fftn(density) / k2).real
        return (2 + t) * phi - density + np.exp(-(mesh(result)[0] ** 2))

    assert_allclose(result.psi[-1], integrate(result.psi[0], length, potential, 0.02), atol=1e-8)


@pytest.mark.parametrize("case", ["paper-newton-1d-10", "paper-newton-1d-500"])
def test_the_gauge_constant_saves_steps(case):
    spec = {**example_studies()[case]["spec"], "checks": []}
    with_gauge, without = (
        simulate({**spec, "method": {"name": "ifc", "gauge": gauge}}).summary.steps
        for gauge in (True, False)
    )
    assert without >= 1.4 * with_gauge
