"""However odd the set-up, a run ends with a figure and readable warnings, or with a clear error."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psiserve_numerics import SimulationError, SpecError, simulate

SHAPES = [
    *("1", "exp(-r**2/w**2)", "tanh(x/w)", "exp(3.3i*x/w)", "(abs(x) < w)", "x/w", "sech(x/w - 3)"),
    *("sqrt(max(9 - (r/w)**2, 0))", "exp(40i*x/w - (r/w)**2)", "sin(x/w)", "(r == 0)"),
]
TERMS = [
    *("(r/w)**2", "x/w", "(x > w)", "sin(7*x/w + t/w**2)", "1/(x/w - 0.0123)", "exp(9*x/w)"),
    *("sqrt(abs(x/w) + 1e-9)", "where(abs(x) < 3.01*w, 1, sqrt(-1 - x**2))", "-exp(-(r/w)**2)"),
]


@st.composite
def set_ups(draw):
    def pick(*options):
        return draw(st.sampled_from(options))

    w, strength = pick(1, 1, 1e-30, 1e30), pick(1, 30, 1e-20, 1e20)
    points = draw(st.lists(st.sampled_from([4, 5, 16, 33]), min_size=1, max_size=3))
    equation = {
        "potential": pick(None, *(f"{strength}/w**2*({term})" for term in TERMS)),
        "contact": pick(None, -1 / w**2, 1e9),
        "absorber": pick(None, None, None, {"width": 1.3 * w, "strength": strength}),
    }
    initial = {"psi": f"{pick(1, 1e-60, 1e60)}*{pick(*SHAPES)}"}
    if len(points) == 1 and strength < 100 and pick(False, True):
        initial = {"kind": "ground_state", "mass": w, "imprint": pick(None, *SHAPES)}
    end = pick(0, 1, -0.3, 1e4) * w**2
    return {
        "parameters": {"w": w},
        "grid": {"points": points, "length": 6 * w, "boundary": pick(None, "open", "periodic")},
        "equation": equation,
        "initial": initial,
        "time": {"end": end},
        "method": {"name": "ss2", "step": abs(end) / 9 or 1},
        "output": {"snapshots": 2},
    }


@pytest.mark.slow
@settings(max_examples=200)
@given(set_ups())
def test_the_estimate_and_the_advice_stay_finite(spec):
    try:
        result = simulate(spec, threads=1)
    except (SpecError, SimulationError):
        return
    assert 0 <= result.summary.grid_error_estimate <= 2
    assert not [w for w in result.warnings if re.search(r"\b(nan|inf)\b", w.message)]
