"""Loss and the absorber."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from physics import ACCURATE_METHODS, FIXED_METHODS, measured_order
from problems import gravity, problem
from psiserve_numerics import SimulationError, SpecError, simulate

X = (np.arange(96) - 48) * 8 * np.pi / 96
K = np.fft.fftfreq(96, 1 / 24)
VARYING = "0.3*(1 + cos(x/4 - t))"


def varying(t):
    return 0.3 * (1 + np.cos(X / 4 - t))


def pull(density):
    return np.fft.ifft(np.fft.fft(density) * np.append(0, -(K[1:] ** -2))).real / 20


# An equation, its V − i·loss written again for SciPy, and the order that some methods fall to.
EQUATIONS = {
    "linear": (
        {"loss": VARYING},
        lambda t, n: -1j * varying(t),
        {},
    ),
    "uniform": (
        {"loss": 0.2, "local": "3*density/(1 + density)"},
        lambda t, n: 3 * n / (1 + n) - 0.2j,
        {},
    ),
    "pulsed": (
        {"loss": "0.3*sin(2*t)**2", "contact": 1, "local": "density/(1 + density)"},
        lambda t, n: n + n / (1 + n) - 0.3j * np.sin(2 * t) ** 2,
        {},
    ),
    "nonlinear": (
        {"loss": VARYING, "contact": 1, "gravity": gravity(0.05, "periodic")},
        lambda t, n: n + pull(n) - 1j * varying(t),
        {"rkn6": 4, "rkn8": 4},
    ),
    "local": (
        {"loss": VARYING, "local": "3*density/(1 + density)"},
        lambda t, n: 3 * n / (1 + n) - 1j * varying(t),
        dict.fromkeys(("ss4", "ss6", "rkn4", "rkn6", "rkn8"), 2),
    ),
}


@cache
def answer(name):
    def slope(t, psi):
        kinetic = np.fft.ifft(K**2 / 2 * np.fft.fft(psi))
        trap = 2 * np.cos(X / 4 + 1 - 4 * t)
        return -1j * (kinetic + (trap + EQUATIONS[name][1](t, abs(psi) ** 2)) * psi)

    start = np.exp(0.5 * np.cos(X / 4) + 1j * np.sin(X / 4))
    return solve_ivp(slope, (0, 2), start, "DOP853", rtol=2.3e-14, atol=1e-15).y[:, -1]


def spec(name, method):
    psi = "exp(0.5*cos(x/4) + i*sin(x/4))"
    return {
        **problem(
            [96], 8 * np.pi, psi, 2, 2, potential="2*cos(x/4 + 1 - 4*t)", **EQUATIONS[name][0]
        ),
        "method": method,
    }


@pytest.mark.slow
@pytest.mark.parametrize("equation", EQUATIONS)
@pytest.mark.parametrize("name", FIXED_METHODS)
def test_a_method_has_the_stated_order_or_is_refused(name, equation):
    method, order = FIXED_METHODS[name]

    def error_with(steps):
        step = (1 if method["name"] == "ifc" else 2) / steps
        return abs(
            simulate(spec(equation, {**method, "step": step})).psi[-1] - answer(equation)
        ).max()

    if (falls_to := EQUATIONS[equation][2].get(name)) == 4:
        assert 3.5 < measured_order(error_with) < order - 0.5
    elif falls_to:
        with pytest.raises(SpecError, match=r"method.name: .* would fall to order"):
            error_with(1)
    else:
        assert order - 0.5 < measured_order(error_with) < order + 1.5


@pytest.mark.parametrize("equation", EQUATIONS)
def test_auto_meets_its_tolerance(equation):
    psi = simulate(spec(equation, {"tolerance": 1e-9})).psi[-1]
    assert abs(psi - answer(equation)).max() < 1e-9 * abs(psi).max()


@pytest.mark.parametrize("name", ACCURATE_METHODS)
@pytest.mark.parametrize("growth", [0, 5])
def test_uniform_loss_gives_the_exact_decay(name, growth):
    loss = f"1.5 + {growth}*t" if growth else 1.5
    base = problem([48, 40], 12, "exp(-r**2)", 0.2, contact=-2, loss=loss)
    result = simulate({**base, "method": ACCURATE_METHODS[name]})
    mass, t = result.diagnostics["mass"], result.diagnostics["sample_time"]
    assert_allclose(mass, mass[0] * np.exp(-3 * t - growth * t**2), rtol=1e-9)
    assert (result.summary.mass_error, result.summary.energy_error) == (None, None)


@pytest.mark.parametrize("width", [0.5, 10])
def test_the_absorber_returns_next_to_nothing(width):
    """By the end, whatever was reflected or got through is back in the middle."""
    k = 8 * np.pi / width
    packet = f"exp(-(x/{width})**2 + {k}j*x)"
    spec = problem([512], 10 * width, packet, 10 * width / k, absorber={"width": width})
    result = simulate({**spec, "method": {"tolerance": 1e-2}})
    mass = result.diagnostics["mass"]
    assert mass[-1] < 1e-4 * mass[0]
    assert result.spec.equation.absorber.strength == 250 / width**2
    assert "boundary_reached" not in [warning.code for warning in result.warnings]


@pytest.mark.parametrize("degrees", [0, 25, 45])
def test_the_absorber_works_at_a_slant_and_in_corners(degrees):
    kx, ky = 2 * np.pi * np.cos(np.radians(degrees)), 2 * np.pi * np.sin(np.radians(degrees))
    packet = f"exp(-(r/2.5)**2 + {kx}j*x + {ky}j*y)"
    spec = problem([96, 96], 22, packet, 22 / kx, absorber={"width": 4})
    mass = simulate({**spec, "method": {"tolerance": 1e-2}}).diagnostics["mass"]
    assert mass[-1] < 1e-4 * mass[0]


def test_the_absorber_leaves_the_inside_alone():
    spec = problem(
        [256], 60, {"kind": "ground_state", "mass": 2}, 2, contact=-1, absorber={"width": 8}
    )
    result = simulate(spec)
    assert_allclose(result.psi[-1], np.exp(1j) / np.cosh(result.coordinates["x"]), atol=2e-6)


@pytest.mark.parametrize(
    ("equation", "error", "words"),
    [
        ({"loss": -1}, SpecError, "equation.loss: a loss cannot be negative"),
        ({"absorber": {"width": 5}}, SpecError, "equation.absorber.width: .* under 5"),
        ({"absorber": {"width": 0.1}}, SpecError, "three cells"),
        ({"loss": "x"}, SimulationError, "equation.loss is -5 at x = -5"),
        ({"loss": "0.5 - t"}, SimulationError, "invalid_equation"),
        ({"loss": 1000}, SimulationError, "nothing was left"),
    ],
)
def test_mistakes_are_explained(equation, error, words):
    with pytest.raises(error, match=words):
        simulate(problem([64], 10, "exp(-x**2)", 1, **equation))
