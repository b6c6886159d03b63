"""A term is its spec field and one class."""

from typing import Annotated

import numpy as np
import pytest
from numpy.testing import assert_allclose

from physics import ACCURATE_METHODS, integrate
from problems import problem
from psiserve_numerics import SimulationError, Spec, simulate
from psiserve_numerics.equation.order import order_limit
from psiserve_numerics.formula.operators import convolution, periodic_kernel
from psiserve_numerics.formula.scope import DENSITY
from psiserve_numerics.run.cost import cost_of
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.spec.model import equation_of
from psiserve_numerics.terms.term import Term


class Screened(Term):
    """V = strength·|ψ|²/(1 − ∇²)."""

    energy = "screened_energy"

    def contributions(self, scope):
        kernel = periodic_kernel(scope.parse("1/(1 + k**2)", "modes"), self.name)
        potential = scope.parse(self.given, "time") * convolution(kernel, DENSITY)
        yield self._adds(scope, (potential * psi for psi in scope.psi))


class WiderEquation(EquationSpec):
    screened: Annotated[float | None, Screened] = None


class WiderSpec(Spec):
    equation: WiderEquation


GRAVITY = {"g": 0.2, "boundary": "periodic"}
BASE = problem([128], 24, "exp(-x**2/2 + i*x)", 0.5, screened=-3, gravity=GRAVITY)
X, K = (np.arange(128) - 64) * 24 / 128, 2 * np.pi * np.fft.fftfreq(128, 24 / 128)


def convolved(kernel, density):
    return np.fft.ifft(kernel * np.fft.fft(density)).real


@pytest.mark.parametrize("name", ["auto", "dop853", "rkn6", "ssa"])
def test_every_method_takes_a_new_term_and_reports_its_energy(name):
    result = simulate(WiderSpec(**BASE, method=ACCURATE_METHODS[name]))
    screened, start = -3 / (1 + K**2), np.exp(-(X**2) / 2 + 1j * X)
    kernel = screened - 0.2 * np.append(0, K[1:] ** -2)
    answer = integrate(start, [24], lambda t, density: convolved(kernel, density), 0.5)
    assert_allclose(result.psi[-1], answer, atol=1e-7)
    energy = np.sum(convolved(screened, abs(start) ** 2) * abs(start) ** 2) * 24 / 128 / 2
    assert result.diagnostics["screened_energy"][0] == pytest.approx(energy, rel=1e-8)
    assert result.summary.energy_error < 1e-8


def test_the_cost_and_the_orders_know_of_a_new_term():
    plain, wider = (
        WiderSpec(**{**BASE, "equation": equation}) for equation in ({}, {"screened": 1})
    )
    assert cost_of(wider).memory_bytes > cost_of(plain).memory_bytes
    lossy = {"equation": {"screened": 1, "absorber": {"width": 3}}}
    spec = WiderSpec(**BASE | lossy)
    assert order_limit(equation_of(spec), SPLITTINGS["rkn6"]).order == 4


@pytest.mark.parametrize(
    ("equation", "field"),
    [
        ({"contact": "sin(t - 0.25)/(t - 0.25)"}, "equation.contact"),
        ({"gravity": {**GRAVITY, "g": "sin(t - 0.25)/(t - 0.25)"}}, "equation.gravity.g"),
    ],
)
def test_a_coupling_that_is_not_finite_inside_a_step_is_named(equation, field):
    spec = problem([32], 10, "exp(-x**2)", 0.7, [0.5], **equation)
    with pytest.raises(SimulationError, match=f"{field} is nan at t = 0.25"):
        simulate({**spec, "method": {"name": "ss2", "step": 0.5}})
