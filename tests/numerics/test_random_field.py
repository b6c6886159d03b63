import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from physics import wavenumbers
from psiserve_numerics import SimulationError, simulate


def field(points=(96, 81), length=(3, 2), **initial):
    grid = {"points": points, "length": length}
    spec = {"grid": grid, "initial": {"kind": "random", **initial}, "time": {"end": 0}}
    return simulate(spec).psi[0]


@pytest.mark.parametrize("power", ["1e-6/k", [[0.1, 1e-5], [10, 1e-7], [1000, 1e-9]]])
def test_the_density_has_the_power_spectrum(power):
    density = abs(field(power=power, density=2, cutoff=1e6)) ** 2
    k = np.sqrt(sum(k**2 for k in wavenumbers((96, 81), (3, 2))))
    ratio = abs(np.fft.fftn(density, norm="forward")) ** 2 * 6 * k / 1e-6
    assert density.mean() == pytest.approx(2)
    for band in ((k > 0) & (k < 70), k >= 70):
        # Some 1200 independent modes or more, each exponentially distributed.
        assert ratio[band].mean() == pytest.approx(1, abs=0.1)
        assert ratio[band].std() == pytest.approx(1, abs=0.15)


def test_the_filter_acts_on_the_root_at_an_eighth_of_the_lowest_nyquist():
    filtered, plain = (np.fft.fftn(field(power=1e-6, **more)) for more in ({}, {"cutoff": 1e6}))
    k = np.sqrt(sum(k**2 for k in wavenumbers((96, 81), (3, 2))))
    expected = plain / np.cosh(np.minimum((k / (np.pi * 32 / 8)) ** 10, 700))
    assert_allclose(filtered / filtered[0, 0], expected / plain[0, 0], atol=1e-15)


def test_a_seed_gives_the_same_field_in_every_release():
    psi = field([8], 1, power=1e-3, seed=2026, cutoff=20)
    assert_allclose(psi[:3], [0.9586513785583, 0.96139998388877, 1.02610608482241], rtol=1e-12)
    assert_array_equal(psi.imag, 0)
    assert abs(psi - field([8], 1, power=1e-3, seed=2027, cutoff=20)).max() > 0.01


def test_a_negative_density_says_how_far_to_lower_the_power():
    with pytest.raises(SimulationError, match=r"Divide initial\.power by") as caught:
        field(power=1e-3)
    factor = float(caught.value.message.split(" by ")[1].split()[0])
    assert np.isfinite(field(power=1e-3 / factor)).all()
    with pytest.raises(SimulationError, match="negative"):
        field(power=1e-3 / factor * 1.03)


@pytest.mark.parametrize(
    ("power", "words"),
    [("1e-9*(k - 5)", "not negative"), ([[1e3, 1], [1e4, 1]], "units")],
)
def test_a_spectrum_that_makes_no_sense(power, words):
    with pytest.raises(SimulationError, match=words):
        field(power=power)
