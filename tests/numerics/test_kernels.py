"""Each kernel against the NumPy that it replaces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

from psiserve_numerics.field.kernels import clock, flows, products, sums
from psiserve_numerics.field.passes import Pass, Routine
from psiserve_numerics.field.threads import Team
from whole_equation import SPIN

SHAPE = (7, 5, 37)
SIZE = 7 * 5 * 37


def call(kernel, *arguments):
    (work := Pass()).call(kernel, *arguments)
    Team(1).run(Routine([work.on()]))


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def psi(rng):
    return rng.normal(size=SHAPE) + 1j * rng.normal(size=SHAPE)


@pytest.mark.parametrize("wrong", [0, 0j, np.zeros(1, np.int64)])
def test_an_argument_of_the_wrong_type_is_refused_before_it_can_crash(psi, wrong):
    with pytest.raises(TypeError, match=r"argument 3 of kick is \S+, not float64\*"):
        call(flows.kick, psi, np.zeros(SIZE), SIZE, wrong, 1.0, 1.0)


@pytest.mark.parametrize("largest", [1e-3, 0.149, 0.3, 10, 1e4, 1e6])
def test_kicks_turn_by_any_angle_to_rounding(rng, largest):
    angle, ones = np.sort(rng.uniform(0, largest, SIZE)), np.ones(SIZE)
    for sign in (1.0, -1.0):
        for kernel, more in ((flows.kick, ()), (flows.general_kick, (ones, ones))):
            psi = np.ones(SIZE, complex)
            call(kernel, psi, angle, SIZE, 0.0, sign, 1.0, *more)
            assert_allclose(psi, np.exp(-1j * sign * angle), rtol=0, atol=4e-16)


def test_kick_keeps_the_density_at_huge_angles(rng):
    psi = np.ones(SHAPE, complex)
    call(flows.kick, psi, rng.uniform(-1e13, 1e13, SHAPE), SIZE, 0.0, 1.0, 1.0)
    assert_allclose(abs(psi), 1, rtol=1e-15)


def test_kicks(rng, psi):
    v, density, amplitude = rng.normal(size=(3, *SHAPE))
    expected = psi * 0.5 * np.exp(-0.3j * (v - 2 * abs(psi) ** 2))
    call(flows.kick, psi, v, SIZE, -2.0, 0.3, 0.5)
    assert_allclose(psi, expected, rtol=1e-14)
    expected = psi * 0.5 * amplitude * np.exp(-0.3j * (v - 2 * density))
    call(flows.general_kick, psi, v, SIZE, -2.0, 0.3, 0.5, density, amplitude)
    assert_allclose(psi, expected, rtol=1e-14)


@pytest.mark.parametrize("time", [1e-9, 0.34, -0.34, 0.5, 900.0, -30.0])
def test_decay(rng, psi, time):
    rate, (density, amplitude) = rng.uniform(size=SHAPE) ** 4, np.empty((2, *SHAPE))
    rate[0] = 0
    call(flows.decay, density, amplitude, psi, rate, SIZE, time)
    y = -rate * time + 1e-200
    assert_allclose(amplitude, np.exp(y), rtol=1e-15, atol=1e-320)
    assert_allclose(density, abs(psi) ** 2 * np.expm1(2 * y) / (2 * y), rtol=3e-15)


@pytest.mark.parametrize("largest", [1e-8, 1, 40, 800, 1e6, 1e22])
@pytest.mark.parametrize(
    ("kernel", "function", "atol"),
    [
        (flows.sine, np.sin, 2e-16),
        (flows.cosine, np.cos, 2e-16),
        (flows.exponential, np.exp, 1e-323),
    ],
)
def test_elementary_functions(rng, kernel, function, atol, largest):
    for x in (rng.uniform(-largest, largest, 5000), np.array([0, np.inf, -np.inf, np.nan] * 20)):
        call(kernel, out := np.empty(x.size), x, x.size)
        with np.errstate(all="ignore"):
            assert_allclose(out, function(x), rtol=5e-16, atol=atol * min(largest, 1))


@pytest.mark.parametrize("size", [4, 5, 36, 37])
def test_fill_phases(size):
    energies = np.append(np.fft.fftfreq(size, 0.1) ** 2, [1, 2, 3])
    out, made_for = np.zeros(size + 3, complex), np.array([np.nan])
    for time in (0.3, -2.0, -2.0, 0.0):
        call(flows.fill_phases, out, made_for, energies, size, size + 3, time)
        assert_allclose(out, np.exp(-1j * time * energies), atol=1e-15)


def test_drifts(rng, psi):
    along, across = (np.exp(1j * rng.normal(size=n)) for n in (37, 35))
    before, out = psi.copy(), np.empty_like(psi)
    call(products.drift, psi, along, across, 35, 37, 1 + 2j)
    assert_allclose(psi, before * (1 + 2j) * np.outer(across, along).reshape(SHAPE), rtol=1e-14)
    call(products.drift_back, out, psi, along, across, 35, 37, 1 / (1 + 2j))
    assert_allclose(out, before, rtol=1e-14)


@pytest.mark.parametrize("count", [1, 3, 4, 5, 9])
def test_combine(rng, count):
    stack, out = rng.normal(size=(10, SIZE + 20)), np.full(SIZE, np.nan)
    rows, weights = rng.permutation(10)[:count], rng.normal(size=count)
    call(products.combine, out, stack, SIZE, rows * stack.shape[1] + 3, weights, count)
    assert_allclose(out, weights @ stack[rows, 3 : 3 + SIZE], atol=1e-14)


def test_multiples(rng, psi):
    other, factors = psi[::-1].copy(), rng.normal(size=SHAPE)
    expected = 3 * factors * (psi + 2j * other)
    call(products.add_multiple, psi, other, SIZE, 2j)
    call(products.multiply, psi, factors, SIZE, 3.0)
    assert_allclose(psi, expected, atol=1e-14)


@pytest.mark.parametrize("shape", [SHAPE, (7, 1, 1), (1, 5, 37), (1, 1, 1)])
def test_copy_lines(rng, shape):
    out, source = np.zeros((7, 6, 40)), rng.normal(size=shape)
    steps = np.array([*out.strides[:2], *np.broadcast_to(source, SHAPE).strides]) // 8
    call(products.copy_lines, out, source, *SHAPE, steps)
    assert_array_equal(out, np.pad(np.broadcast_to(source, SHAPE), [(0, 0), (0, 1), (0, 3)]))


def test_select(rng):
    (a, b), out = rng.normal(size=(2, SIZE)), np.empty(SIZE)
    call(products.select, out, a > 0, a, b, SIZE)
    assert_array_equal(out, np.where(a > 0, a, b))


def test_look_up_rung(rng):
    ladder = np.outer([0.5, 1, 2], 1 + np.arange(16) / 16).ravel()
    values, table, (rung, entry) = rng.uniform(0, 5, SIZE), rng.normal(size=48), np.empty((2, SIZE))
    call(products.look_up_rung, rung, entry, values, SIZE, table, 1022 * 16, 48)
    n = np.clip(np.searchsorted(ladder, values, "right") - 1, 0, 47)
    assert_array_equal([rung, entry], [ladder[n], table[n]])


def test_apply_potential(rng, psi):
    (v, rate), total = rng.normal(size=(2, *SHAPE)), np.zeros(1)
    whole = v + 0.7 - 2 * abs(psi) ** 2
    expected, expected_total = psi * 0.5 * (whole - 1j * rate), np.sum(whole * abs(psi) ** 2)
    call(sums.apply_potential, total, psi, v, rate, SIZE, -2.0, 0.7, 0.5)
    assert total[0] == pytest.approx(expected_total, rel=1e-13)
    assert_allclose(psi, expected, atol=1e-13)


def test_the_density_and_its_sums(psi):
    density, found = np.empty(SHAPE), np.zeros(2)
    call(flows.fill_density, density, psi, SIZE)
    assert_allclose(density, abs(psi) ** 2, rtol=1e-15)
    call(sums.add_squares, found, psi.view(float), 2 * SIZE)
    call(sums.largest_density, found[1:], psi, SIZE)
    assert_allclose(found, [density.sum(), density.max()], rtol=1e-13)
    psi[3, 2, 1] = -np.nan
    call(sums.largest_density, found, psi, SIZE)
    assert np.isnan(found[0])


def test_moments(rng, psi):
    tables = [np.array([*rng.normal(size=(2, n)), rng.uniform(size=n) < 0.3]) for n in SHAPE]
    call(sums.moments, out := np.empty(9), psi, *SHAPE, *tables, np.array(SHAPE))
    d = abs(psi) ** 2
    outer = sum(np.meshgrid(*(table[2] for table in tables), indexing="ij")) > 0
    expected = [d.sum(), (d**2).sum(), d[outer].sum()]
    for axis, table in enumerate(tables):
        expected += list(table[:2] @ d.sum(axis=tuple({0, 1, 2} - {axis})))
    assert_allclose(out, expected, rtol=1e-11)


def test_the_clock_carries_a_pending_move_into_the_next_step_and_stays_within_the_run():
    numbers, shown = np.zeros(clock.CLOCK_SIZE), [clock.BEGINS, clock.NOW, clock.DURATION]
    numbers[[clock.START, clock.STEP, clock.PENDING, clock.LATEST]] = 1, 2, 0.125, 3.25
    seen = []
    for _ in range(2):
        call(clock.set_clock, numbers, np.array([0.25, 0.75, 1, 0.25]))
        seen.append(numbers[shown].tolist())
    assert seen == [[1.5, 1.5, 1.625], [3.5, 3.25, 2]]


def test_products_with_complex_numbers(rng, psi):
    real, out = rng.normal(size=SHAPE), np.empty_like(psi)
    call(products.real_times_complex, out, real, psi, SIZE)
    assert_array_equal(out, real * psi)
    expected = out * 2j * np.exp(-0.7j * real)
    call(flows.turn, out, real, SIZE, 0.7, 2j)
    assert_allclose(out, expected, rtol=1e-14)
    call(sums.largest_total_density, found := np.zeros(1), psi, 185, 7, 185)
    assert_allclose(found, (abs(psi) ** 2).sum(axis=0).max())


@pytest.mark.parametrize("points", [(1, 1), (1, 200), (3, 200)])
@pytest.mark.parametrize("sign", [1, -1])
def test_mix(rng, points, sign):
    psi, out = rng.normal(size=(2, 5, 3, 200, 2)).view(complex)[..., 0]
    (real, imag), (lines, size) = rng.normal(size=(2, 5, 5, *points)), points
    steps = np.array([600, 600, 5 * lines * size, lines * size, size * (lines > 1), size > 1, sign])
    call(products.mix, out, psi, real, imag, 5, 3, 200, steps, np.zeros(12 * products.MIXED_POINTS))
    assert_allclose(out, np.einsum("jl...,l...->j...", real + 1j * sign * imag, psi), atol=1e-14)


def test_the_exponentials_of_matrices(rng):
    psi = rng.normal(size=(3, 9, 2)).view(complex)[..., 0]
    psi[:, 0] = 0
    (d, c), pair, spinor = (
        (rng.normal(size=9) * (psi[0] != 0), psi[2].copy()),
        psi[:2].copy(),
        psi.copy(),
    )
    call(flows.pair_kick, *pair, d, c, 9, 0.8)
    call(flows.spin_kick, *spinor, 9, -1.5, 0.8)
    call(flows.apply_spin, *(applied := np.empty_like(psi)), *psi, 9)
    for n, given in enumerate(psi.T):
        matrix = np.array([[d[n], c[n]], [c[n].conj(), -d[n]]])
        assert_allclose(pair[:, n], expm(-0.8j * matrix) @ given[:2], atol=1e-14)
        matrix = sum(given.conj() @ s @ given * s for s in SPIN)
        assert_allclose(applied[:, n], matrix @ given, atol=1e-13)
        assert_allclose(spinor[:, n], expm(1.2j * matrix) @ given, atol=1e-13)
    values, vectors = np.linalg.eigh(matrix)
    call(flows.exponentiate, out := np.empty((3, 3), complex), vectors, values, 3, -1.0, 2j)
    assert_allclose(out, 2j * expm(1j * matrix), atol=1e-13)


@pytest.mark.parametrize("size", [1, 4])
def test_quadratic_phases(rng, size):
    u, v, form = np.fft.fftfreq(75, 0.1), rng.normal(size=9), rng.normal(size=3)
    psi, along = np.ones((75, 9, size), complex), np.exp(1j * np.arange(size))
    phase = (form[0] * u[:, None] ** 2 + form[1] * np.outer(u, v) + form[2] * v**2)[..., None]
    layout = np.array([9, size, 9 * size, size])
    call(flows.quadratic_phase, psi, 75, layout, u, v, form, along, np.zeros(36), 0.5)
    assert_allclose(psi, 0.5 * along * np.exp(-1j * phase), atol=1e-14)
    values, out = rng.normal(size=(2, *psi.shape))
    call(products.add_quadratic, out, values, 75, 9, size, u, v, form, 0.25)
    assert_allclose(out, values + 4 * phase, atol=1e-13)
