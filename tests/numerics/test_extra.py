"""`equation.extra`, integrals and rates in k, beside the rest of a spec."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from physics import codes, measured_order
from problems import gravity
from psiserve_numerics import SimulationError, SpecError, simulate
from psiserve_numerics.auto.schemes import schemes_for
from psiserve_numerics.run.cost import cost_of
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.spec import read_spec
from psiserve_numerics.spec.model import equation_of

NAMED = {"contact": "-1 - t/2", "potential": "x**2/2 + sin(t)*x"}
WRITTEN_OUT = [
    "(-1 - t/2)*density*psi + (x**2/2 + sin(t)*x)*psi",
    "psi*(x**2/2 + sin(t)*x - (1 + t/2)*abs(psi)**2)",
    "x**2*psi/2 + x*psi*sin(t) - conj(psi)*psi**2*(1 + t/2)",
]


def cloud(equation, **more):
    return {
        "grid": {"points": 96, "length": 16},
        "equation": equation,
        "initial": {"psi": "exp(-(x - 0.5)**2/2 + i*x/2)"},
        "time": {"end": 1},
        "output": {"snapshots": 2},
        **more,
    }


@pytest.mark.parametrize("extra", WRITTEN_OUT)
def test_written_out_terms_take_the_same_schemes_and_steps(extra):
    named, own = cloud(NAMED), cloud({"extra": extra})
    first, second = (schemes_for(equation_of(read_spec(s)), 96, 1e-10) for s in (named, own))
    assert first == second
    assert first[0].order == 8
    for method in ["auto", "ssa", "ifc", *({"name": name, "step": 0.05} for name in SPLITTINGS)]:
        a, b = (simulate(spec | {"method": method}) for spec in (named, own))
        assert_allclose(b.psi, a.psi, atol=1e-12)
        assert b.summary.choices == a.summary.choices
        assert b.summary.evaluations == a.summary.evaluations
        assert_allclose(b.diagnostics["energy"], a.diagnostics["energy"], atol=1e-11)


@pytest.mark.parametrize("name", ["ss2", "rkn4", "rkn6"])
def test_written_out_terms_keep_the_order(name):
    exact = simulate(cloud(NAMED, method={"name": "rkn8", "step": 0.005})).psi[-1]

    def error(steps):
        spec = cloud({"extra": WRITTEN_OUT[2]}, method={"name": name, "step": 1 / steps})
        return abs(simulate(spec).psi[-1] - exact).max()

    assert measured_order(error) > SPLITTINGS[name].order - 0.3


def test_a_ground_state_is_found_in_written_out_terms():
    spec = cloud({"extra": "-density*psi"}, initial={"kind": "ground_state", "mass": 2})
    result = simulate(spec | {"grid": {"points": 256, "length": 48}})
    assert_allclose(abs(result.psi[-1]), 1 / np.cosh(result.coordinates["x"]), atol=1e-6)
    assert result.diagnostics["extra_energy"][-1] == pytest.approx(-2 / 3)
    assert result.summary.energy_error < 1e-6


def test_it_adds_to_an_uploaded_trap():
    """x²/2 + x is a trap about x = −1, and ½ deep."""
    equation = {"potential": {"field": "v"}, "extra": "x*psi"}
    spec = cloud(equation, initial={"kind": "ground_state", "mass": 1}, time={"end": 0})
    result = simulate(spec, fields={"v": (np.arange(-48, 48) / 6) ** 2 / 2})
    exact = np.exp(-((result.coordinates["x"] + 1) ** 2) / 2) / np.pi**0.25
    assert_allclose(abs(result.psi[0]), exact, atol=1e-8)


@pytest.mark.parametrize("share", ["(1 - integral(density))", "(0.5 - t)"])
def test_a_loss_in_k_may_not_turn_negative(share):
    with pytest.raises(SimulationError, match=r"equation\.loss is -"):
        simulate(cloud({"loss": f"k**2*{share}/100"}))


def test_the_warnings_and_the_cost_know_of_it():
    barrier = simulate(cloud({"extra": "3*(abs(x - 0.13) < 0.05)*psi"}))
    assert "under_resolved" in codes(barrier)
    assert "equation.extra" in barrier.warnings[0].message
    large = {"grid": {"points": [256, 256], "length": 16}}
    plain, waves = ({}, {"extra": "derivative(density*psi, x) + multiplier(k, conj(psi))"})
    costs = [cost_of(read_spec(cloud(e, method="ifc", **large))) for e in (plain, waves)]
    assert costs[1].memory_bytes > costs[0].memory_bytes


def test_it_takes_units():
    units = {"length": "um", "time": "ms", "particle": "86.909 amu"}
    spec = cloud({}, units=units, parameters={"w": "2*pi*100 Hz"})
    named, own = {"potential": "m*w**2*x**2/2"}, {"extra": "m*w**2*x**2/2*psi"}
    first, second = (simulate(spec | {"equation": each}).psi for each in (named, own))
    assert_allclose(second, first, atol=1e-12)


def test_a_loss_in_k_is_diffusion():
    spec = cloud({"dispersion": 0, "loss": "k**2/4"}, initial={"psi": "exp(-x**2)"})
    result = simulate(spec)
    x = result.coordinates["x"]
    assert_allclose(result.psi[-1], np.exp(-(x**2) / 2) / math.sqrt(2), atol=1e-9)


def test_a_gain_that_the_mass_saturates_is_logistic():
    result = simulate(cloud({"gain": "1", "loss": "integral(density)/4"}))
    first, last = result.diagnostics["mass"][[0, -1]]
    assert last == pytest.approx(4 / (1 + (4 / first - 1) * math.exp(-2)), rel=1e-6)


def test_an_even_multiplier_stands_between_mirrors():
    spec = cloud({"extra": "multiplier(exp(-k**2), density)*psi"}, initial={"psi": "cos(pi*x/2)"})
    x = simulate(spec).coordinates["x"]
    periodic = cloud({"kernel": "exp(-k**2)"}, initial={"psi": f"cos(pi*(x + {x[1] - x[0]}/2)/2)"})
    mirrored = simulate(spec | {"grid": spec["grid"] | {"boundary": "mirror"}})
    assert_allclose(mirrored.psi, simulate(periodic).psi, atol=2e-6)


@pytest.mark.parametrize(
    ("equation", "more", "field", "reason"),
    [
        ({"extra": "psi +"}, {}, "equation.extra", ""),
        ({"extra": "psi_a"}, {}, "equation.extra", "unknown name 'psi_a'"),
        ({"extra": "k**2*psi"}, {}, "equation.extra", "only in a multiplier"),
        ({"extra": "derivative(psi, t)"}, {}, "equation.extra", "the axes are x"),
        ({"extra": "derivative(psi)"}, {}, "equation.extra", "derivative(f, x)"),
        ({"extra": "multiplier(x, psi)"}, {}, "equation.extra", "unknown name 'x'"),
        ({"extra": "max(psi, 0)"}, {}, "equation.extra", "real"),
        ({"extra": ["psi", "psi"]}, {}, "equation.extra", "needs components"),
        ({"loss": "k**2*x**2"}, {}, "equation.loss", "k"),
        ({"potential": "integral(density)"}, {}, "equation.potential", "integral"),
        (
            {"extra": "i*derivative(psi, x)"},
            {"grid": {"points": 64, "length": 16, "boundary": "wall"}},
            "equation.extra",
            "odd derivative along x",
        ),
        (
            {"extra": "multiplier(k**2, density)"},
            {"grid": {"points": 64, "length": 16, "boundary": "wall"}},
            "equation.extra",
            "odd powers of ψ",
        ),
        ({"extra": "conj(psi)"}, {"method": {"name": "ss2", "step": 0.1}}, "method.name", "extra"),
        ({"loss": "k**2"}, {"method": {"name": "ss4", "step": 0.1}}, "method.name", "blow up"),
        ({"loss": "k**2"}, {"time": {"end": -1}}, "time.end", "backwards"),
    ],
)
def test_what_cannot_stand_is_refused_with_the_reason(equation, more, field, reason):
    with pytest.raises(SpecError) as refusal:
        read_spec(cloud(equation, **more))
    (problem,) = refusal.value.problems
    assert problem.path == field
    assert reason in problem.message


@pytest.mark.parametrize("term", [{"kernel": "1/(1 + k**2)"}, {"gravity": gravity(1, "periodic")}])
def test_damping_splits_beside_a_response_at_a_distance(term):
    equation = {**term, "damping": {"rate": 0.2, "chemical_potential": 1}}
    exact = simulate(cloud(equation, method={"name": "ifc", "tolerance": 1e-12})).psi[-1]

    def error(steps):
        spec = cloud(equation, method={"name": "ss2", "step": 1 / steps})
        return abs(simulate(spec).psi[-1] - exact).max()

    assert measured_order(error) == pytest.approx(2, abs=0.1)
