"""Measures against closed forms, and samples at exact times."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit

from advice import following, message_of
from physics import ACCURATE_METHODS, codes, soliton
from problems import problem
from psiserve_numerics import SpecError, simulate
from psiserve_numerics.formula.operations import FUNCTIONS
from psiserve_numerics.run.cost import cost_of
from psiserve_numerics.spec import read_spec


def swinging(points, measure, method="auto"):
    """A coherent state in a unit trap, whose centre is at cos t along x."""
    psi = f"pi**(-{len(points)}/4)*exp(-r**2/2 + x - 1/2)"
    spec = problem(points, 16, psi, 1.5, potential="r**2/2")
    method = {"tolerance": 1e-8} if method == "auto" else method
    return {**spec, "method": method, "output": {"snapshots": 2, "samples": 4, "measure": measure}}


@pytest.mark.parametrize("method", ["auto", {"name": "rkn6", "step": 0.05}], ids=["auto", "rkn6"])
@pytest.mark.parametrize("points", [[255], [160, 135], [96, 80, 75]], ids=str)
def test_each_kind_matches_a_closed_form(points, method):
    d, others = len(points), "yz"[: len(points) - 1]
    line, across = "psi", "".join(f", {name}" for name in others)
    for name in others:
        line = f"at({line}, {name}, 0.3)"
    measure = {
        "norm": "integral(density)",
        "average": "mean(density)",
        "top": "largest(density)",
        "trapping_energy": "integral(potential*density)",
        "survival": "abs(integral(conj(psi0)*psi))**2",
        "volume": "integral(1)",
        "current": "integral(imag(conj(psi)*derivative(psi, x)))",
        "slope": f"derivative(integral(density{across}), x)"
        if others
        else "derivative(density, x)",
        "line": line,
        "probe": f"at({line}, x, 0.37)",
        "riding": f"abs(at({line}, x, integral(x*density)))",
        "angle": f"at({line.replace('psi', 'cos(phase)*abs(psi)')}, x, cos(t))",
        "in_k": "integral(abs(fourier(psi))**2)",
        "kinetic": "integral(k**2/2*abs(fourier(psi))**2)",
        "modes": f"fourier({line})",
        "mode": f"at(fourier({line}), kx, 0.77)",
        "ridge": f"largest(density{across})",
    }
    result = simulate(swinging(points, measure, method))
    if method == "auto":
        assert math.prod(result.summary.choices.points) < math.prod(points) / 2
    t, x = np.linspace(0, 1.5, 4)[:, None], result.coordinates["x"]
    centre, speed, kx = np.cos(t), -np.sin(t), result.coordinates["kx"]
    aside = np.pi ** (-d / 4) * np.exp(-0.09 * (d - 1) / 2 - 0.5j * d * t)

    def on_line(x):
        return aside * np.exp(-((x - centre) ** 2) / 2 + 1j * speed * (x - centre / 2))

    def in_modes(k):
        return aside * np.exp(-((k - speed) ** 2) / 2 - 1j * centre * (k - speed / 2))

    along_x = np.exp(-((x - centre) ** 2))
    expected = {
        "norm": 1,
        "average": 16.0**-d,
        "top": along_x.max(axis=1) / np.pi ** (d / 2),
        "trapping_energy": d / 4 + centre**2 / 2,
        "survival": np.exp(centre - 1),
        "volume": 16.0**d,
        "current": speed,
        "slope": -2 * (x - centre) * along_x / np.sqrt(np.pi),
        "line": on_line(x),
        "probe": on_line(0.37),
        "riding": abs(aside),
        "angle": on_line(centre).real,
        "in_k": 1,
        "kinetic": d / 4 + speed**2 / 2,
        "modes": in_modes(kx),
        "mode": in_modes(0.77),
        "ridge": (along_x if others else along_x.max(axis=1)) / np.pi ** (d / 2),
    }
    for name, values in expected.items():
        found = result.diagnostics[name]
        assert_allclose(
            found, np.broadcast_to(np.squeeze(values), found.shape), atol=2e-8, err_msg=name
        )
    final = result.summary.final
    assert (final["survival"], "probe" in final) == (result.diagnostics["survival"][-1], False)
    assert (final["mass"], final["energy"]) == pytest.approx((1, (d + 1) / 2))


@pytest.mark.parametrize("points", [[128], [128, 144], [96, 96, 90]], ids=str)
def test_shells_in_space_and_in_wave_number(points):
    d = len(points)
    measure = {"profile": "shells(density)", "spectrum": "shells(abs(fourier(psi))**2)"}
    measure |= {"radius": "shells(i*r)", "peak": "largest(shells(density))"}
    spec = problem(points, 30, "exp(-r**2/8)", 1)
    result = simulate({**spec, "output": {"samples": 2, "measure": measure}})
    (r, k), found = (result.coordinates[name] for name in "rk"), result.diagnostics
    spread = 4 * (1 + 1 / 16)
    # A shell's mean differs from the value at its mean radius by f″·width²/24.
    atol = 1e-6 if d == 1 else 0.02
    assert_allclose(
        found["profile"][1], np.exp(-(r**2) / spread) * (4 / spread) ** (d / 2), atol=atol / 5
    )
    assert_allclose(found["spectrum"] / 4**d, [np.exp(-4 * k**2)] * 2, atol=atol)
    assert_allclose(found["radius"][0], 1j * r)
    assert (r[0], found["peak"][0], 14 < r[-1] < 15) == (0, pytest.approx(1), True)


@pytest.mark.parametrize("points", [[64, 45], [48, 50, 36], [45, 48, 6]], ids=str)
def test_angular_momentum(points):
    psi = "(x - 1 + i*y)**2*exp(-((x - 1)**2 + y**2)/2 + 0.5i*y)"
    found = simulate(problem(points, 16, psi, 0)).diagnostics
    assert found["angular_momentum"] / found["mass"] == pytest.approx(2 + 1 * 0.5, abs=1e-9)
    assert "angular_momentum" not in simulate(soliton(end=0)).diagnostics


@pytest.mark.parametrize("end", [1.5, -1.5])
@pytest.mark.parametrize("name", ["auto", "ssa", "rkn4", "dp54"])
def test_samples_are_met_exactly_and_as_accurately_as_snapshots(name, end):
    spec = swinging([128], {"at_now": "integral(x*density)", "now": "t"}, ACCURATE_METHODS[name])
    spec["time"] = {"end": end}
    for samples, times in (
        (31, np.linspace(0, end, 31)),
        ([0.7 * end, end / 3, end], [0, end / 3, 0.7 * end, end]),
    ):
        spec["output"] |= {"snapshots": 7, "samples": samples, "diagnostics": 5000}
        result = simulate(spec)
        assert_array_equal([result.diagnostics[n] for n in ("sample_time", "now")], [times] * 2)
        assert_array_equal(result.time, np.linspace(0, end, 7))
        assert_allclose(result.diagnostics["at_now"], np.cos(times), atol=1e-7)
        assert (codes(result), cost_of(result.spec).steps) in [
            ([], None),
            ([], result.summary.steps),
        ]


@pytest.mark.slow
def test_dense_samples_give_a_frequency_in_cheap_steps():
    spec = problem([128], 20, "exp(-x**2)", 20, potential="1.3**2*x**2/2")
    result = simulate({**spec, "output": {"samples": 2000}})
    t, width = result.diagnostics["sample_time"], result.diagnostics["width"][:, 0]
    fit, _ = curve_fit(lambda t, a, b, w: a + b * np.cos(w * t), t, width**2, [0.4, -0.2, 2.58])
    assert fit[2] == pytest.approx(2.6, rel=1e-6)
    loose = simulate({**spec, "method": {"tolerance": 1e-3}, "output": {"samples": 2000}})
    assert loose.summary.evaluations < 5 * 2000


def test_raising_diagnostics_in_vain_points_to_samples():
    spec = {
        **problem([128], 20, "exp(-x**2/2)", 1, potential="x**2/2"),
        "output": {"diagnostics": 500},
    }
    result = simulate(following(spec, message_of(simulate(spec), "few_samples")))
    assert (codes(result), result.diagnostics["mass"].size) == ([], 500)


def test_a_measure_that_is_not_finite_harms_nothing():
    result = simulate(soliton(output={"measure": {"bad": "log(-integral(density))"}}))
    assert np.isnan(result.diagnostics["bad"]).all()
    assert result.summary.final["bad"] is None


@pytest.mark.parametrize(
    ("name", "formula", "words"),
    [
        ("a", "2*integrl(density)", "at character 3 ('integrl(dens'): unknown name"),
        ("a", "integral(density, z)", "unknown name 'z'"),
        ("a", "1 + integral(density, 2)", "at character 5 ('integral(den'): write integral(f)"),
        ("a", "integral(integral(density, y), y)", "has no y, only x"),
        ("a", "integral(density, kx)", "has no kx"),
        ("a", "integral(density, x, x)", "each axis once"),
        ("a", "largest(psi)", "real values"),
        ("a", "at(psi, x)", "write at(f, x, 1.5)"),
        ("a", "at(psi, x, 9)", "from -8 to 8"),
        ("a", "at(psi, x, y)", "one real number"),
        ("a", "integral(x*fourier(psi))", "mixes a field in space"),
        ("a", "fourier(fourier(psi))", "already"),
        ("a", "r*shells(density)", "inside shells()"),
        ("a", "integral(shells(density))", "only largest()"),
        ("Mass", "1", "has this name already"),
        ("../up", "1", "a name is a letter"),
    ],
)
def test_a_bad_measure_is_refused_at_its_place(name, formula, words):
    with pytest.raises(SpecError) as refusal:
        read_spec(swinging([16, 16], {name: formula}))
    ((path, message),) = ((each.path, each.message) for each in refusal.value.problems)
    assert (path, words in message) == (f"output.measure.{name}", True), message


def formulas():
    fields = ["psi", "psi0", "density", "phase", "potential"]
    leaves = st.sampled_from([*fields, *"xyzrkt20", "kx", "ky", "1.5i"])
    axes = st.sampled_from(["x", "x", "y", "z", "kx"])
    unary = [name for name, operation in FUNCTIONS.items() if operation.arity == 1]
    whole = st.sampled_from(["integral", "mean", "largest", "fourier", "shells"])

    def longer(inner):
        return st.one_of(
            st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*/<&", "**"]), inner),
            st.builds("{}({})".format, st.sampled_from(unary) | whole, inner),
            st.builds("{}({}, {})".format, st.sampled_from(["mean", "derivative"]), inner, axes),
            st.builds("at({}, {}, {})".format, inner, axes, st.just("0.4") | inner),
            st.builds("where({}, {}, {})".format, inner, inner, inner),
        )

    return st.recursive(leaves, longer, max_leaves=6)


@pytest.mark.slow
@settings(max_examples=400)
@given(formulas(), st.sampled_from([[9], [8, 5], [6, 5, 4], [96, 50]]))
def test_any_measure_is_refused_or_gives_the_size_that_was_foreseen(formula, points):
    spec = problem(points, 8, "exp(i*x - r**2/9)", 0, potential="x*t + r")
    try:
        plain = read_spec(spec)
        checked = read_spec({**spec, "output": {"measure": {"m": formula}}})
    except SpecError as error:
        assert [problem.path for problem in error.problems] == ["output.measure.m"]
        return
    values = simulate(checked).diagnostics["m"]
    assert values.nbytes == cost_of(checked).disk_bytes - cost_of(plain).disk_bytes
