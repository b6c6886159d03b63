"""Specs in physical units, against the same problems rescaled by hand."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import constants

from mixes import random_mix, random_open_mix
from physics import codes, mesh
from psiserve_numerics import SpecError, simulate
from psiserve_numerics.present.labels import with_unit
from psiserve_numerics.spec import read_spec
from whole_equation import Equation

RUBIDIUM = {"length": "um", "time": "ms", "particle": "86.909 amu"}
# ħ/m, in µm²/ms.
SPREAD = constants.hbar / (86.909 * constants.atomic_mass) * 1e9
CLOUD = {
    "units": RUBIDIUM,
    "parameters": {"w": "2*pi*50 Hz", "across": "2*pi*1 kHz", "a": "100.4 bohr", "v": "1 mm/s"},
    "grid": {"points": [256], "length": "0.06 mm"},
    "equation": {
        "contact": "2*hbar*across*a",
        "potential": "m*w**2*x**2/2",
        "loss": "2 1/s",
        "absorber": {"width": "8 um"},
    },
    "initial": {"kind": "ground_state", "mass": 200, "imprint": "exp(i*m*v*x/hbar)"},
    "time": {"end": "8 ms"},
    "output": {"snapshots": ["2 ms", "5e3 us"]},
    "method": {"tolerance": 1e-8},
}


def test_a_free_packet_spreads_at_hbar_over_m():
    start = {"psi": "exp(-x**2/2)"}
    spec = {"units": RUBIDIUM, "grid": {"points": 256, "length": 80}, "initial": start}
    result = simulate(spec | {"time": {"end": "0.004 s"}})
    (x,), z = mesh(result), 1 + 4j * SPREAD
    assert_allclose(result.psi[-1], np.exp(-(x**2) / (2 * z)) / np.sqrt(z), atol=1e-8)
    assert_allclose(result.diagnostics["energy"] / result.diagnostics["mass"], SPREAD / 4)


@pytest.mark.parametrize(
    ("length", "time", "sizes"), [("m", "s", (1e6, 1e3)), ("nm", "us", (1e-3, 1e-3))]
)
def test_other_units_give_the_same_result(length, time, sizes):
    first = simulate(CLOUD)
    second = simulate(CLOUD | {"units": RUBIDIUM | {"length": length, "time": time}})
    assert_allclose(second.psi / np.sqrt(sizes[0]), first.psi, atol=2e-8 * abs(first.psi).max())
    assert_allclose(second.time * sizes[1], [0, 2, 5, 8])
    mu = first.summary.chemical_potential
    assert second.summary.chemical_potential / sizes[1] == pytest.approx(mu)
    assert (codes(first), codes(second)) == ([], [])
    assert second.summary.evaluations < 1.5 * first.summary.evaluations
    t, centre = first.diagnostics["sample_time"], first.diagnostics["centre"][:, 0]
    assert_allclose(centre, np.sin(0.1 * np.pi * t) / (0.1 * np.pi), atol=1e-6)


def test_a_soliton_moves_at_its_velocity():
    spec = {"units": RUBIDIUM, "grid": {"points": 512, "length": 80}, "time": {"end": 4}}
    soliton = {"mass": 2, "velocity": ["2 mm/s"], "position": ["-3000 nm"]}
    spec |= {"equation": {"contact": -1}, "initial": {"kind": "solitons", "solitons": [soliton]}}
    assert simulate(spec).diagnostics["centre"][-1, 0] == pytest.approx(5)


def test_the_kept_spec_is_bare_and_can_be_read_again():
    kept = read_spec(CLOUD).model_dump(mode="json")
    assert (kept["grid"]["length"], kept["equation"]["loss"]) == ([60], 0.002)
    assert kept["equation"]["absorber"]["strength"] == pytest.approx(250 * SPREAD / 64)
    assert read_spec(kept).model_dump(mode="json") == kept


def test_the_constants_and_a_parameter_that_shadows_one():
    units = {"length": "kpc", "time": "Myr", "particle": "1e-22 eV"}
    given = {"M": "1 Msun", "T": "3 K", "c": 7, "both": "2*c km/s"}
    measure = {"GM": "G*M", "spread": "hbar/m", "heat": "kB*T", "own": "c", "speed": "both"}
    spec = {"units": units, "parameters": given, "grid": {"points": 8, "length": 1}}
    final = simulate(
        spec | {"initial": {"psi": 1}, "time": {"end": 0}, "output": {"measure": measure}}
    ).summary.final
    kpc, myr = 1e3 * constants.parsec, 1e6 * constants.Julian_year
    expected = {
        "GM": 1.3271244e20 * myr**2 / kpc**3,
        "spread": constants.hbar * constants.c**2 / (1e-22 * constants.eV) * myr / kpc**2,
        "heat": 3 * constants.k / constants.hbar * myr,
        "own": 7,
        "speed": 14e3 * myr / kpc,
    }
    assert {name: final[name] for name in expected} == pytest.approx(expected, rel=1e-8, abs=0)


def test_every_variable_has_its_unit():
    measure = {
        "spread": "sqrt(integral((x - 1)**2*density)/integral(density))",
        "share": "integral(density*(x > v))",
        "spectrum": "abs(fourier(psi))**2",
        "current": "imag(conj(psi)*derivative(psi, x))",
        "unknown": "v*mean(density)",
    }
    data = simulate(CLOUD | {"time": {"end": 0}, "output": {"measure": measure}}).dataset()
    units = {name: variable.attrs["units"] for name, variable in data.variables.items()}
    expected = {"psi": "1/um^0.5", "x": "um", "kx": "1/um", "time": "ms", "energy": "hbar/ms"}
    expected |= {"mass": "1", "momentum": "hbar/um", "spread": "um", "share": "1", "spectrum": "um"}
    expected |= {"current": "1/um^2", "unknown": "in terms of um, ms and hbar"}
    assert {name: units[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("label", "shown"),
    [("x", "x (µm)"), ("log₁₀ |a| of b, z = 0", "log₁₀ |a| of b (ms), z = 0"), ("phase", "phase")],
)
def test_a_label_gains_its_unit(label, shown):
    assert with_unit(label, {"x": "µm", "a": "ms"}) == shown


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"time": {"end": "8 mss"}}, "time.end: unknown unit 'mss'"),
        ({"time": {"end": "8 um"}}, "time.end: the unit 'um' is of the wrong kind; .* like ms"),
        ({"grid": {"points": 8, "length": ["1 s"]}}, "grid.length.0: the unit 's' is of the wrong"),
        ({"equation": {"potential": "50 Hz"}}, r"equation.potential: .*'Hz'.* hbar\*w"),
        ({"equation": {"contact": "1 J*m**3"}}, r"equation.contact: .* like hbar\*um/ms"),
        ({"equation": {"potential": "x**2 eV"}}, "equation.potential: only a constant"),
        ({"initial": {"psi": 1, "mass": "2 kg"}}, "initial.mass: .*'kg'.* number of particles"),
        ({"equation": {"loss": "a"}}, "equation.loss: the unit 'bohr' is of the wrong kind"),
        ({"parameters": {"T": "20 degC"}}, "parameters.T: .*use K"),
        ({"parameters": {"a": "2 m**9**9**9"}}, "parameters.a: unknown unit"),
        ({"parameters": {"a": "2 m/(s"}}, "parameters.a: unknown unit"),
        ({"units": RUBIDIUM | {"length": "ms"}}, "units.length: 'ms' is not a unit of length"),
        ({"units": RUBIDIUM | {"time": "tick"}}, "units.time: unknown unit 'tick'"),
        ({"units": RUBIDIUM | {"particle": "87"}}, "units.particle: give a number and its unit"),
        ({"units": RUBIDIUM | {"particle": "87 um"}}, "units.particle: 'um' is not a unit of mass"),
        ({"units": RUBIDIUM | {"particle": "-1 kg"}}, "units.particle: .*positive"),
        ({"units": {"length": "um"}}, "units.time: this field is required"),
        ({"units": None}, "grid.length.0: .*in a spec that has units"),
    ],
)
def test_a_bad_unit_is_named(change, words):
    with pytest.raises(SpecError, match=words):
        read_spec(CLOUD | change)


def test_a_job_continues_only_in_its_own_units():
    first = simulate(CLOUD | {"time": {"end": 0}, "output": {}})
    later = CLOUD | {"initial": {"kind": "job", "id": "a"}, "units": RUBIDIUM | {"time": "s"}}
    with pytest.raises(SpecError, match="units: the earlier job's are um and ms"):
        simulate(later, fields={"a": first})


@pytest.mark.slow
def test_pint_is_loaded_only_for_units():
    spec = {"grid": {"points": 8, "length": 1}, "initial": {"psi": 1}, "time": {"end": 0}}
    code = f"import sys, psiserve_numerics as p; p.simulate({spec}); print('pint' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2000, 2008))
def test_any_equation_in_units_is_that_with_the_particles_dispersion(seed):
    spec = (random_open_mix if seed % 2 else random_mix)(seed)
    spec["equation"].pop("dispersion", None)
    found = simulate(spec | {"units": RUBIDIUM}).psi[-1]
    spec["equation"]["dispersion"] = f"{SPREAD}*k**2/2"
    answer = Equation(spec).solution(1e-9)
    assert abs(found - answer).max() < 1e-6 * abs(answer).max()
