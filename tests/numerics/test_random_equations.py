"""Terms mixed at random, against a plain integration of the same equation."""

import pytest

from mixes import random_mix, random_open_mix
from psiserve_numerics import simulate
from whole_equation import Equation


def slow_after(count, values):
    return [pytest.param(v, marks=[pytest.mark.slow] * (n >= count)) for n, v in enumerate(values)]


@pytest.mark.parametrize("seed", slow_after(3, range(1000, 1024)))
@pytest.mark.parametrize("mix", [random_mix, random_open_mix])
def test_auto_keeps_its_promise_on_any_mix_of_terms(mix, seed):
    spec, tolerance = mix(seed), 10.0 ** -(3 + seed % 6)
    result = simulate({**spec, "method": {"tolerance": tolerance}})
    answer = Equation(spec).solution(tolerance / 1000)
    assert abs(result.psi[-1] - answer).max() < tolerance * abs(answer).max()
    assert (result.summary.energy_error or 0) < max(100 * tolerance, 1e-4)
