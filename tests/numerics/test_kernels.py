"""Each kernel against the NumPy that it replaces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psiserve_numerics.field import kernels
from psiserve_numerics.field.arrays import aligned_zeros
from psiserve_numerics.field.fftw import line_transforms
from psiserve_numerics.schemes.splittings import SPLITTINGS

SHAPE = (7, 5, 37)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def psi(rng):
    return rng.normal(size=SHAPE) + 1j * rng.normal(size=SHAPE)


@pytest.mark.parametrize("largest", [1e-3, 0.149, 0.3, 10, 1e4, 1e6])
def test_kick_turns_by_any_angle_to_rounding(rng, largest):
    angle = np.sort(rng.uniform(0, largest, SHAPE), axis=None).reshape(SHAPE)
    for sign in (1.0, -1.0):
        psi = np.ones(SHAPE, complex)
        kernels.kick(psi, angle, 0.0, sign, 1.0)
        assert_allclose(psi, np.exp(-1j * sign * angle), rtol=0, atol=4e-16)


def test_kick_keeps_the_density_at_huge_angles(rng):
    psi = np.ones(SHAPE, complex)
    kernels.kick(psi, rng.uniform(-1e13, 1e13, SHAPE), 0.0, 1.0, 1.0)
    assert_allclose(abs(psi), 1, rtol=1e-15)


def test_kick(rng, psi):
    v = rng.normal(size=SHAPE)
    expected = psi * 0.5 * np.exp(-0.3j * (v - 2 * abs(psi) ** 2))
    kernels.kick(psi, v, -2.0, 0.3, 0.5)
    assert_allclose(psi, expected, rtol=1e-14)


def test_apply_potential(rng, psi):
    v = rng.normal(size=SHAPE)
    whole = v + 0.7 - 2 * abs(psi) ** 2
    expected, total = psi * 0.5 * whole, np.sum(whole * abs(psi) ** 2)
    assert kernels.apply_potential(psi, v, -2.0, 0.7, 0.5) == pytest.approx(total, rel=1e-13)
    assert_allclose(psi, expected, atol=1e-13)


@pytest.mark.parametrize("size", [4, 5, 36, 37])
def test_fill_phases(size):
    kinetic, times = np.fft.fftfreq(size, 0.1) ** 2, np.array([0.3, -2.0, -2.0])
    out = np.empty((3, size), complex)
    kernels.fill_phases(out, kinetic, times)
    assert_allclose(out, np.exp(-1j * abs(times)[:, None] * kinetic), atol=1e-15)


@pytest.mark.parametrize("time", [0.4, -0.4])
def test_drift(rng, psi, time):
    along, across = rng.normal(size=37), rng.normal(size=35)
    expected = psi.reshape(35, 37) * (1 + 2j) * np.exp(-1j * time * (across[:, None] + along))
    kernels.drift(psi, np.exp(-1j * abs(time) * along), across, time, 1 + 2j)
    assert_allclose(psi.reshape(35, 37), expected, rtol=1e-14)


@pytest.mark.parametrize("count", [1, 3, 4, 5, 9])
def test_combine(rng, psi, count):
    stack = rng.normal(size=(10, 2 * psi.size + 20))
    rows, weights = rng.permutation(10)[:count], rng.normal(size=count)
    kernels.combine(psi, stack, 3, rows, weights, 0.25)
    scaled = weights * [1, *[0.25] * (count - 1)]
    assert_allclose(psi.ravel(), scaled @ stack.view(complex)[rows, 3 : 3 + psi.size], atol=1e-14)


@pytest.mark.parametrize("h", [0.2, -0.2])
def test_lawson_stage(rng, psi, h):
    along, across, times = rng.normal(size=37), rng.normal(size=35), h * np.array([0, 0.3, 0.8])
    turn = np.exp(-1j * times[:, None] * (across[:, None] + along - 0.7).ravel())
    stack = rng.normal(size=(2, 2 * psi.size + 6))
    slope = -1j * psi.ravel() / turn[1] / 37
    expected = turn[2] * (stack.view(complex)[0, 3:] + h * 1.5 * slope)
    rows, weights = np.array([0, 1]), np.array([1, 1.5])
    phases = np.exp(-1j * abs(times)[:, None] * along)
    kernels.lawson_stage(psi, stack, 3, rows, weights, h, across, 0.7, phases, times, 2, 1)
    assert_allclose(stack.view(complex)[1, 3:], slope, atol=1e-15)
    assert_allclose(psi.ravel(), expected, atol=1e-14)


def test_sums_and_multiples(rng, psi):
    weight = rng.uniform(size=SHAPE)
    assert kernels.squared_norm(psi) == pytest.approx(np.sum(abs(psi) ** 2), rel=1e-13)
    expected = np.sum(weight * abs(psi) ** 2)
    assert kernels.weighted_density(psi, weight) == pytest.approx(expected, rel=1e-13)
    other = psi[::-1].copy()
    expected = 3 * (psi + 2j * other)
    kernels.add_multiple(psi, other, 2j)
    kernels.rescale(psi, 3.0)
    assert_allclose(psi, expected, atol=1e-14)


def test_multiply_and_fill_density(rng, psi):
    out = np.ones((7, 5, 40))
    kernels.fill_density(out, psi)
    assert_allclose(out, np.pad(abs(psi) ** 2, [(0, 0), (0, 0), (0, 3)], constant_values=1))
    factors = rng.normal(size=SHAPE)
    expected = psi * factors * 3
    kernels.multiply(psi, factors, 3.0)
    assert_allclose(psi, expected)


def test_moments(rng, psi):
    tables = [np.array([*rng.normal(size=(2, n)), rng.uniform(size=n) < 0.3]) for n in SHAPE]
    out = np.empty(10)
    kernels.moments(psi, *tables, out)
    d = abs(psi) ** 2
    outer = sum(np.meshgrid(*(table[2] for table in tables), indexing="ij")) > 0
    expected = [d.sum(), (d**2).sum(), d.max(), d[outer].sum()]
    for axis, table in enumerate(tables):
        expected += list(table[:2] @ d.sum(axis=tuple({0, 1, 2} - {axis})))
    assert_allclose(out, expected, rtol=1e-11)


def test_keep_fast_modes(rng, psi):
    along, across = rng.uniform(0, 5, 37), rng.uniform(0, 5, 35)
    weights = np.minimum((across[:, None] + along) / 6, 1) ** 8 / 37
    expected = psi * weights.reshape(SHAPE)
    kernels.keep_fast_modes(psi, along, across, 6.0)
    assert_allclose(psi, expected, rtol=1e-14)


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("name", SPLITTINGS)
def test_split_line(rng, name, steps):
    scheme, size = SPLITTINGS[name], 36
    kinetic, v = np.fft.fftfreq(size, 0.2) ** 2, rng.normal(size=size)
    psi, tables = aligned_zeros((size,), complex), aligned_zeros((13, size), complex)
    psi[:] = expected = rng.normal(size=size) + 1j * rng.normal(size=size)
    times = np.array([-0.1 * move.weight for move in scheme.moves])
    for move, time in steps * list(zip(scheme.moves, times, strict=True)):
        if move.is_kick:
            expected = expected * np.exp(-1j * time * (v + 0.7 * abs(expected) ** 2))
        else:
            expected = np.fft.ifft(np.fft.fft(expected) * np.exp(-1j * time * kinetic))
    opens_with_kick = scheme.first == "kick"
    fftw = line_transforms(size)
    kernels.split_line(psi, tables, fftw, kinetic, v, 0.7, times, opens_with_kick, steps)
    assert_allclose(psi, expected, atol=1e-13)
