"""A potential that is a formula in the density."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from physics import ACCURATE_METHODS
from problems import problem
from psiserve_numerics import SimulationError, SpecError, simulate

# The potential f, and its integral F from 0.
TERMS = {
    "0.1*density**2": lambda n: 0.1 * n**3 / 3,
    "density**1.5": lambda n: n**2.5 / 2.5,
    "-sqrt(density)": lambda n: -(n**1.5) / 1.5,
    "-density/(1 + density)": lambda n: np.log1p(n) - n,
    "density*log(density)": lambda n: n**2 * (np.log(n + 1e-300) / 2 - 1 / 4),
    "3": lambda n: 3 * n,
}


@pytest.mark.parametrize("formula", TERMS)
def test_its_energy_is_the_integral_of_the_potential(formula):
    spec = problem([200, 190], 8, "30*x*exp(-r**2)", 0, local=formula)
    result = simulate(spec)
    expected = TERMS[formula](abs(result.psi[0]) ** 2).sum() * 64 / 38000
    assert result.diagnostics["local_energy"][0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", ACCURATE_METHODS)
def test_a_cubic_quintic_soliton_keeps_its_closed_form(name):
    """With V = −n + b·n² and μ = −κ²/2, n = 2κ²/(1 + √(1 − 8bκ²/3)·cosh 2κx). Here κ = 1."""
    psi = "sqrt(2/(1 + sqrt(1 - 0.8)*cosh(2*x)))"
    spec = problem([384], 48, psi, 1, contact=-1, local="0.3*density**2")
    result = simulate({**spec, "method": ACCURATE_METHODS[name]})
    assert_allclose(result.psi, result.psi[0] * np.exp(0.5j * result.time[:, None]), atol=1e-7)
    assert result.summary.energy_error < 1e-8


def test_the_density_alone_is_the_contact_term():
    local, contact = (
        simulate({**problem([48, 40], 12, "exp(-r**2)", 0.3, **term), "method": "ifc"})
        for term in ({"local": "2*density"}, {"contact": 2})
    )
    assert_allclose(local.psi, contact.psi, atol=1e-12)
    assert_allclose(local.diagnostics["energy"], contact.diagnostics["energy"], rtol=1e-12)


def test_mistakes_are_explained():
    with pytest.raises(SpecError, match=r"equation.local.*unknown name 'x'.*density"):
        simulate(problem([64], 8, "1", 1, local="x*density"))
    with pytest.raises(SimulationError, match=r"invalid_equation.*density reaches 4"):
        simulate(problem([64], 8, "2", 1, local="sqrt(1 - density)"))
