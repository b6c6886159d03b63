"""The order of every method and of every embedded estimate, measured."""

import math
from functools import cache

import numpy as np
import pytest

from physics import ACCURATE_METHODS, FIXED_METHODS, integrate, measured_order
from psiserve_numerics import Spec, simulate
from psiserve_numerics.field.blocks import HybridField
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.methods.lawson import LawsonStepper
from psiserve_numerics.methods.splitting import EmbeddedSplitStepper
from psiserve_numerics.schemes.splittings import RKN4_COMPANION, SPLITTINGS
from psiserve_numerics.schemes.tableaux import TABLEAUX
from psiserve_numerics.spec.model import equation_of
from psiserve_numerics.stage.hamiltonian import Hamiltonian

# The RKN schemes owe their order to a commutator that vanishes only on a grid that resolves ψ.
X = (np.arange(96) - 48) * 8 * np.pi / 96
PSI = np.exp(0.5 * np.cos(X / 4) + 1j * np.sin(X / 4))

# An equation, and its potential written again for SciPy.
EQUATIONS = {
    "steady": (
        {"contact": 1, "potential": "2*cos(x/4 + 1)"},
        lambda t, density: density + 2 * np.cos(X / 4 + 1),
    ),
    "driven": (
        {"contact": "1 + sin(4*t)/2", "potential": "2*cos(x/4 + 1 - 4*t)"},
        lambda t, density: (1 + np.sin(4 * t) / 2) * density + 2 * np.cos(X / 4 + 1 - 4 * t),
    ),
    "saturable": (
        {"local": "3*density/(1 + density)", "potential": "2*cos(x/4 + 1)"},
        lambda t, density: 3 * density / (1 + density) + 2 * np.cos(X / 4 + 1),
    ),
    "expanding": (
        {"gravity": {"g": "(1 + t)**2/40", "boundary": "periodic"}, "potential": "2*cos(x/4 + 1)"},
        lambda t, density: (1 + t) ** 2 / 40 * unit_gravity(density) + 2 * np.cos(X / 4 + 1),
    ),
}


def unit_gravity(density):
    return np.fft.irfft(np.fft.rfft(density) * np.append(0, -((np.arange(1, 49) / 4) ** -2)))


def spec(equation, method="ifc", end=2.0):
    return {
        "grid": {"points": [96], "length": 8 * np.pi},
        "equation": EQUATIONS[equation][0],
        "initial": {"psi": "exp(0.5*cos(x/4) + i*sin(x/4))"},
        "time": {"end": end},
        "method": method,
        "output": {"snapshots": 2, "diagnostics": 1},
    }


@cache
def answer(equation, end=2.0):
    return integrate(PSI, [8 * np.pi], EQUATIONS[equation][1], end)


@pytest.mark.parametrize("equation", EQUATIONS)
@pytest.mark.parametrize("name", FIXED_METHODS)
def test_order(name, equation):
    method, order = FIXED_METHODS[name]

    def error_with(steps):
        result = simulate(
            spec(equation, {**method, "step": (1 if method["name"] == "ifc" else 2) / steps})
        )
        return abs(result.psi[-1] - answer(equation)).max()

    # A scheme tuned for a small leading term shows part of the next order above rounding.
    assert order - 0.3 < measured_order(error_with) < order + 1.2


def loaded(equation, make, start=0.3):
    parsed = Spec(**spec(equation))
    fourier = Fourier(parsed.grid.build(), 1)
    stepper = make(Hamiltonian(equation_of(parsed), fourier))
    fourier.real_to_hybrid(PSI.reshape(1, -1, 1, 1), fourier.scratch)
    stepper.load(fourier.scratch, start)
    return stepper


@pytest.mark.parametrize("tableau", TABLEAUX.values(), ids=TABLEAUX)
def test_the_rows_of_a_tableau_have_their_sums_to_rounding(tableau):
    rows = [*tableau.a, tableau.b, *tableau.estimates.values()]
    sums = [*tableau.c[1:], 1, *[1] * len(tableau.estimates)]
    assert list(map(math.fsum, rows)) == pytest.approx(sums, rel=0, abs=2e-14)


@pytest.mark.parametrize("scheme", [*SPLITTINGS.values(), RKN4_COMPANION], ids=[*SPLITTINGS, "ssa"])
def test_the_kicks_and_the_drifts_each_make_one_step_to_rounding(scheme):
    sums = [math.fsum(move.weight for move in scheme.moves[n::2]) for n in (0, 1)]
    assert sums == pytest.approx([1, 1], rel=0, abs=1e-15)


ESTIMATES = [(name, n) for name, t in TABLEAUX.items() for n in range(len(t.estimates))]


@pytest.mark.parametrize("equation", EQUATIONS)
@pytest.mark.parametrize(("name", "n"), ESTIMATES)
def test_order_of_each_embedded_solution(name, n, equation):
    stepper = loaded(equation, lambda h: LawsonStepper(h, TABLEAUX[name], gauge=True))
    power = measured_order(lambda count: stepper.estimates(0.3, 1 / count)[n], floor=1e-17)
    assert power == pytest.approx(list(TABLEAUX[name].estimates)[n] + 1, abs=0.2)


@pytest.mark.parametrize("equation", EQUATIONS)
@pytest.mark.parametrize("name", [*TABLEAUX, "ssa"])
def test_step_control_assumes_the_right_power(name, equation):
    if name == "ssa":
        stepper = loaded(equation, EmbeddedSplitStepper)
    else:
        stepper = loaded(equation, lambda h: LawsonStepper(h, TABLEAUX[name], gauge=True))
    power = measured_order(lambda count: stepper.attempt(0.3, 1 / count), floor=1e-17)
    assert power == pytest.approx(stepper.error_power, abs=0.2)


@pytest.mark.parametrize("equation", EQUATIONS)
def test_order_of_ssa(equation):
    def error_with(steps):
        stepper = loaded(equation, EmbeddedSplitStepper, start=0)
        for n in range(steps):
            stepper.attempt(2 * n / steps, 2 / steps)
            stepper.accept()
        field = HybridField((96, 1, 1))
        stepper.read(field, 2)
        return abs(field.array.ravel() - answer(equation)).max()

    assert measured_order(error_with) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("end", [0.5, -0.5])
@pytest.mark.parametrize("equation", EQUATIONS)
@pytest.mark.parametrize("name", ACCURATE_METHODS)
def test_all_methods_give_the_same_field_and_phase(name, equation, end):
    result = simulate(spec(equation, ACCURATE_METHODS[name], end))
    assert abs(result.psi[-1] - answer(equation, end)).max() < 1e-7
