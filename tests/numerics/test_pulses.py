"""What a formula spells out is followed, however brief in time or narrow in k."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from advice import message_of
from physics import codes
from psiserve_numerics import simulate
from psiserve_numerics.equation.events import Events
from psiserve_numerics.formula import timeline
from psiserve_numerics.formula.bounds import bounds
from psiserve_numerics.formula.operations import FUNCTIONS
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.spec.model import equation_of, read_spec
from whole_equation import Equation

# Each shape in s = (t − t0)/w, with its integral over s.
SHAPES = {
    "box": ("(abs(s) < 1)", 2),
    "bell": ("exp(-s**2)", math.sqrt(math.pi)),
    "slope of a step": ("(1 - tanh(s)**2)", 2),
    "tent": ("max(0, 1 - abs(s))", 1),
    "two steps": ("(heaviside(s + 1) - heaviside(s - 1))", 2),
    "Lorentzian, cubed": ("(1 + s**2)**-3", 3 * math.pi / 8),
    "complex": ("abs((1 + i*s)**-5)", 4 / 3),
    "bell in space too": ("exp(-s**2 - 1e-12*x**2)", math.sqrt(math.pi)),
}


def flashed(shape, at, width, **more):
    """A cloud that loses mass in one pulse."""
    return {
        "parameters": {"s": f"(t - {at})/{width}"},
        "grid": {"points": 64, "length": 20},
        "equation": {"contact": 1, "loss": f"0.3*{SHAPES[shape][0]}/{width}"},
        "initial": {"psi": "exp(-x**2/2)"},
        "time": {"end": 1},
        **more,
    }


def kept(result):
    return result.diagnostics["mass"][-1] / result.diagnostics["mass"][0]


@pytest.mark.parametrize("method", ["auto", "ifc", "ssa"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("at", "width", "snapshots"),
    [(0.413, 1e-4, 2), (0.5, 1e-8, 11), (0.5 + 1e-6, 1e-6, 3)],
    ids=["between snapshots", "astride one", "from one on"],
)
def test_a_pulse_has_its_whole_effect(method, shape, at, width, snapshots):
    result = simulate(flashed(shape, at, width, method=method, output={"snapshots": snapshots}))
    assert kept(result) == pytest.approx(math.exp(-0.6 * SHAPES[shape][1]), rel=1e-5)


def on_a_ring(equation, s, **more):
    """Nothing moves, so a potential just turns the phase at each point by its integral."""
    return {
        "parameters": {"s": s},
        "grid": {"points": 8, "length": "2*pi"},
        "equation": {"dispersion": "0*k"} | equation,
        "initial": {"psi": "exp(0.3*cos(x) + i*x)"},
        "time": {"end": 1},
        "output": {"snapshots": 2},
        **more,
    }


# The term that holds a pulse P, and the time at which that comes.
WANDERING = {
    "by the mode": ({"dispersion": "P"}, "0.3 + 0.1*k"),
    "by the place": ({"potential": "P"}, "0.437 + 0.1*cos(x)"),
    "by an integral": ({"extra": "P*psi"}, "0.437*mean(density)"),
    "by the density": ({"extra": "P*psi"}, "0.437*density"),
}


# The quick tests take every eighth, which meets each kind, each shape and each method.
@pytest.mark.parametrize(
    ("kind", "shape", "method"),
    [
        pytest.param(*case, marks=[pytest.mark.slow] * bool(n % 8))
        for n, case in enumerate(product(WANDERING, list(SHAPES)[:-1], ["auto", "ifc", "ssa"]))
    ],
)
def test_a_pulse_is_followed_whatever_decides_its_time(kind, shape, method):
    (terms, at), (formula, area) = WANDERING[kind], SHAPES[shape]
    terms = {name: term.replace("P", f"{formula}/{area}/1e-4") for name, term in terms.items()}
    method = {"name": method, "tolerance": 1e-5 if method == "auto" else 1e-8}
    grid = {"points": 4, "length": "2*pi"}
    result = simulate(on_a_ring(terms, f"(t - ({at}))/1e-4", method=method, grid=grid))
    assert result.psi[-1] == pytest.approx(result.psi[0] * np.exp(-1j), abs=1e-5)
    assert "pulse_unresolved" not in codes(result)


@pytest.mark.parametrize("method", ["auto", "ifc", "ssa"])
@pytest.mark.parametrize(
    ("local", "phase"),
    [
        ("5000*(abs(density - 0.5) < 1e-4)", 5000 * math.log(0.5001 / 0.4999)),
        ("3*(mean(density) < 0.5)", 3 * (1 - math.log(2))),
        ("1e5*sech(1e5*log(2*density))", math.pi),
    ],
)
def test_a_decaying_density_passes_through_every_resonance(local, phase, method):
    spec = on_a_ring({"local": local, "loss": 0.5}, 0, initial={"psi": 1}, method=method)
    assert simulate(spec).psi[-1] == pytest.approx(np.exp(-0.5 - 1j * phase), abs=1e-6)


@pytest.mark.parametrize("local", ["density/(1 + density)", "log(density)", "min(density, 2)**1.5"])
def test_a_gentle_function_of_the_field_costs_no_checks(local):
    assert not Events(equation_of(read_spec(on_a_ring({"local": local}, 0)))).sharp


@pytest.mark.parametrize("kind", ["by the mode", "by the place"])
@pytest.mark.parametrize("corner", ["abs(S)", "2*max(0, S)", "sqrt((S)**2 + 1)"])
def test_a_pulse_that_is_all_that_three_ramps_leave(corner, kind):
    """There are too many points to stop at each corner, and they all pass within the pulse."""
    before, middle, after = (corner.replace("S", f"s + {n}") for n in (1, 0, -1))
    terms = dict.fromkeys(WANDERING[kind][0], f"({before} - 2*{middle} + {after})/2e-5")
    s = "(t - 0.437 - 1e-7*k)/1e-5" if "dispersion" in terms else "(t - 0.437 - 1e-6*x)/1e-5"
    grid, method = {"points": 256, "length": "2*pi"}, {"tolerance": 1e-4}
    result = simulate(on_a_ring(terms, s, grid=grid, method=method, initial={"psi": "exp(i*x)"}))
    assert result.psi[-1] == pytest.approx(result.psi[0] * np.exp(-1j), abs=1e-4)


def test_a_beam_that_sweeps_over_a_small_cloud_is_not_missed():
    spec = on_a_ring(
        {"potential": "1e5*exp(-s**2)/sqrt(pi)"},
        "x - 1e5*(t - 0.437)",
        grid={"points": 512, "length": 200},
        initial={"psi": "exp(-(x - 23)**2/4)"},
    )
    result = simulate(spec)
    assert result.psi[-1] == pytest.approx(result.psi[0] * np.exp(-1j), abs=1e-6)


@pytest.mark.parametrize(("start", "end"), [(0, 10), (10, 0)])
def test_the_steps_stop_where_a_moving_wall_meets_each_point(start, end):
    """It leaves one point just as it reaches another, but for rounding."""
    spec = on_a_ring(
        {"potential": "(abs(s) < 1)/4"},
        "x + 10 - 2*t",
        grid={"points": 256, "length": 16},
        time={"start": start, "end": end},
    )
    result = simulate(spec)
    turn = np.exp(-0.25j * np.sign(end - start))
    assert result.psi[-1] == pytest.approx(result.psi[0] * turn, abs=1e-11)


def test_a_pulse_off_the_axes_is_found_at_every_point():
    spec = on_a_ring(
        {"potential": "exp(-s**2)/sqrt(pi)/1e-6"},
        "(t - 0.4 - 0.03*x - 0.011*y*z)/1e-6",
        grid={"points": [4, 5, 4], "length": 6, "boundary": ["periodic", "wall", "mirror"]},
        method="ssa",
    )
    result = simulate(spec)
    assert result.psi[-1] == pytest.approx(result.psi[0] * np.exp(-1j), abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "ifc"])
def test_more_jumps_than_can_be_followed_are_warned_of(method, monkeypatch):
    spec = on_a_ring({"potential": "s < 0"}, "t - 0.5 - 0.05*x", method=method)
    spec["grid"] = {"points": 128, "length": "2*pi"}
    assert "pulse_unresolved" not in codes(simulate(spec))
    monkeypatch.setattr(timeline, "_MOST_JUMPS", 64)
    assert "too many different times" in message_of(simulate(spec), "pulse_unresolved")


@pytest.mark.parametrize("kind", ["by the mode", "by the place"])
@pytest.mark.parametrize("shape", ["box", "bell"])
def test_fixed_steps_warn_of_a_pulse_that_wanders(kind, shape):
    terms, at = WANDERING[kind]
    terms, method = dict.fromkeys(terms, SHAPES[shape][0]), {"name": "ss2", "step": 0.01}
    for width, is_warned in ((1e-5, True), (0.08, False)):
        result = simulate(on_a_ring(terms, f"(t - ({at}))/{width}", method=method))
        assert ("pulse_unresolved" in codes(result)) == is_warned


@pytest.mark.parametrize("shape", SHAPES)
def test_fixed_steps_say_that_they_cannot_follow_a_pulse(shape):
    result = simulate(flashed(shape, 0.413, 1e-5, method={"name": "ss2", "step": 0.01}))
    when = message_of(result, "pulse_unresolved").removeprefix("Near t = ").split()[0]
    assert float(when) == pytest.approx(0.413, abs=1e-5)
    wide = simulate(flashed(shape, 0.413, 0.05, method={"name": "ss2", "step": 0.01}))
    assert "pulse_unresolved" not in codes(wide)


@pytest.mark.parametrize(
    "contact",
    ["t < 1e-3", "exp((t - 1)/1e-4)", "mod(t - 0.001, 0.005) < 1e-6", "(0.4 < t < 0.409)"],
    ids=["at the start", "at the end", "two in each step", "nearly a step long"],
)
def test_fixed_steps_warn_of_an_awkward_pulse(contact):
    spec = flashed("box", 0, 1, method={"name": "ss2", "step": 0.01})
    assert "pulse_unresolved" in codes(simulate(spec | {"equation": {"contact": contact}}))


@pytest.mark.parametrize("contact", ["sqrt(t)", "(t > 1e-6)", "tanh((t - 0.5)/1e-4)", "cos(50*t)"])
def test_a_sharp_rise_or_a_resolved_wave_is_no_pulse(contact):
    spec = flashed("box", 0, 1, method={"name": "ss2", "step": 0.01})
    assert "pulse_unresolved" not in codes(simulate(spec | {"equation": {"contact": contact}}))


@pytest.mark.parametrize(
    ("length", "spans", "output"),
    [(1, 10, {}), (0.5, 5, {}), (0.01, 5, {"snapshots": 2})],
)
def test_amplifiers_make_good_the_loss_of_a_fibre(length, spans, output):
    """Each fills the last `length` of an 80 km span. Its end may fall on a snapshot."""
    spec = {
        "parameters": {"alpha": "0.02*log(10)", "w": length},
        "grid": {"points": 256, "length": 4000},
        "equation": {
            "dispersion": "21.7*kx**2/2",
            "contact": -1.3,
            "loss": "alpha/2",
            "gain": "alpha*80/(2*w)*(mod(t, 80) > 80 - w)",
        },
        "initial": {"psi": "sqrt(0.001)*exp(-x**2/20000)"},
        "time": {"end": 80 * spans},
        "output": output,
    }
    result = simulate(spec)
    assert kept(result) == pytest.approx(1, rel=1e-8)
    assert not result.warnings


@pytest.mark.parametrize("at", [0.41, 0.4025, 0.5, 0.7319])
def test_a_burst_of_noise_adds_the_mass_that_it_should(at):
    """Each of 512 modes gains ∫σ² dt, and their sum scatters by 1/√512."""
    spec = {
        "grid": {"points": 512, "length": 512},
        "equation": {"noise": {"additive": f"exp(-((t - {at})/3e-4)**2)"}},
        "initial": {"psi": 0},
        "time": {"end": 1},
        "output": {"snapshots": 2},
    }
    expected = 512 * 3e-4 * math.sqrt(math.pi / 2)
    assert simulate(spec).summary.final["mass"] == pytest.approx(expected, rel=3 / math.sqrt(512))


def test_a_narrow_dip_in_the_dispersion_counts_under_rotation():
    spec = {
        "grid": {"points": [96, 96], "length": 40},
        "equation": {
            "dispersion": "k**2/2 - 0.5*exp(-((k - 2.05)/0.066)**2)",
            "rotation": 0.3,
            "potential": "0.1*r**2",
        },
        "initial": {"psi": "exp(-r**2/8 + 2.05*i*x)"},
        "time": {"end": 0.5},
        "output": {"snapshots": 2},
    }
    result = simulate(spec)
    error = abs(result.psi[-1] - Equation(spec).solution(1e-10)).max()
    assert error < result.summary.error_estimate < 1e-6
    assert result.psi[-1, 48, 48] == pytest.approx(0.365407676 - 0.810552994j, abs=1e-7)


def test_a_parameter_that_hides_a_wave_number_is_warned_of():
    spec = {
        "parameters": {"kx": 2},
        "grid": {"points": 256, "length": 60},
        "equation": {"dispersion": "kx**2/2"},
        "initial": {"psi": "exp(-x**2/2 + i*kx*x)"},
        "time": {"end": 2},
    }
    result = simulate(spec)
    assert "equation.dispersion, kx is the parameter" in message_of(result, "name_shadowed")
    assert result.psi[-1] == pytest.approx(result.psi[0] * np.exp(-4j), abs=1e-6)
    assert "name_shadowed" not in codes(simulate(spec | {"equation": {}}))


_SPECIAL = {"besselj", "airy", "hermite", "laguerre", "sinc", "tan"}
_OF_ONE = [n for n, each in FUNCTIONS.items() if each.arity == 1 and n not in _SPECIAL]
_OF_TWO = ["t*(1 - t)", "1/t", "t**2", "t**3", "mod(t, 0.7)", "min(t, -t)", "atan2(t, 1 - t)"]


@pytest.mark.parametrize("formula", [*(f"{name}(t)" for name in _OF_ONE), *_OF_TWO])
@given(low=st.floats(-9, 9), length=st.floats(1e-6, 9))
def test_no_value_lies_outside_the_bounds(formula, low, length):
    parsed, times = parse(formula, ("t",)), np.linspace(low, low + length, 101)
    values = parsed.evaluate({"t": times}) + 0 * times
    values = values[np.isfinite(values)]
    least, most = bounds(parsed, {"t": (times[0], times[-1])})
    assert not ((values < least - 1e-12 * abs(least)) | (values > most + 1e-12 * abs(most))).any()
