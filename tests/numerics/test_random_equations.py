"""Terms mixed at random, against a plain integration of the same equation."""

import numpy as np
import pytest

from mixes import random_mix, random_open_mix, random_own_mix
from psiserve_numerics import simulate
from psiserve_numerics.spec import read_spec
from psiserve_numerics.spec.model import equation_of
from whole_equation import Equation


def slow_after(count, values):
    return [pytest.param(v, marks=[pytest.mark.slow] * (n >= count)) for n, v in enumerate(values)]


def check_auto(mix, seed):
    spec, tolerance = mix(seed), 10.0 ** -(3 + seed % 6)
    result = simulate({**spec, "method": {"tolerance": tolerance}})
    answer = Equation(spec).solution(tolerance / 1000)
    assert abs(result.psi[-1] - answer).max() < tolerance * abs(answer).max()
    assert (result.summary.energy_error or 0) < max(100 * tolerance, 1e-4)


@pytest.mark.parametrize("seed", slow_after(3, range(1000, 1024)))
@pytest.mark.parametrize("mix", [random_mix, random_open_mix])
def test_auto_keeps_its_promise_on_any_mix_of_terms(mix, seed):
    check_auto(mix, seed)


@pytest.mark.parametrize("seed", slow_after(3, range(1000, 1019)))
def test_auto_keeps_its_promise_on_terms_of_the_users_own(seed):
    check_auto(random_own_mix, seed)


def random_field(reference, rng):
    """Noise in every mode; or, for a kernel in open space, packets that the grid resolves."""
    terms, r, x = reference.terms, reference.names["r"], reference.names["x"]
    if "dipolar" in terms or terms.get("gravity", {}).get("boundary") == "open":
        sizes, slopes = rng.uniform(-0.7, 0.7, (2, reference.count, 2)) @ [1, 1j]
        return np.array([a * np.exp(b * x - r**2 / 2) for a, b in zip(sizes, slopes, strict=True)])
    return rng.normal(0, 0.5, (*reference.shape, 2)) @ [1, 1j]


def evaluated(spec, t, *fields):
    shape = fields[0].shape
    psi, *change = (each.reshape(shape + (1,) * (4 - len(shape))) for each in fields)
    return equation_of(read_spec(spec)).evaluate(psi, t, *change).reshape(shape)


@pytest.mark.parametrize("seed", range(1000, 1016))
@pytest.mark.parametrize("mix", [random_mix, random_open_mix, random_own_mix])
def test_the_stated_equation_and_its_derivative_are_the_plain_ones(mix, seed):
    spec, rng = mix(seed), np.random.default_rng(seed)
    reference, t = Equation(spec), 0.6 * spec["time"]["end"]
    psi, change = random_field(reference, rng), random_field(reference, rng)
    applied = reference.applied(t, psi)
    assert abs(evaluated(spec, t, psi) - applied).max() < 1e-11 * abs(applied).max()

    ahead, behind = (reference.applied(t, psi + step * change) for step in (1e-5, -1e-5))
    slope = (ahead - behind) / 2e-5
    assert abs(evaluated(spec, t, psi, change) - slope).max() < 1e-8 * abs(slope).max()
