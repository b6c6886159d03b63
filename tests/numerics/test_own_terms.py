"""Equations with terms of the user's own, against the same physics written out for SciPy."""

import numpy as np
import pytest
from scipy.fft import fft, ifft
from scipy.integrate import solve_ivp

from physics import wavenumbers
from psiserve_numerics import simulate
from psiserve_service.examples import example_specs

TOLERANCE = 1e-6


def line(spec):
    """x, k and the spacing."""
    (points,), length = spec["grid"]["points"], spec["grid"]["length"]
    (k,) = wavenumbers([points], [length])
    return (np.arange(points) - points // 2) * length / points, k, length / points


def checked_run(spec, slope, start):
    """The result and the history of ∂ψ/∂t = slope(ψ), which must agree as `auto` says they do."""
    output = spec.get("output", {}) | {"snapshots": 6}  # so few that the tolerance sets the step
    result = simulate(spec | {"method": {"tolerance": TOLERANCE}, "output": output})
    start = np.array(start, complex)
    exact = solve_ivp(
        lambda t, flat: np.ravel(slope(flat.reshape(start.shape))),
        (0, spec["time"]["end"]),
        start.ravel(),
        method="DOP853",
        t_eval=result.time,
        rtol=1e-12,
        atol=1e-14,
    ).y.T
    found = result.psi.reshape(exact.shape)
    error = (abs(found - exact).max(1) / abs(exact).max(1)).max()
    assert error < result.summary.error_estimate < TOLERANCE
    return result, exact.reshape(-1, *start.shape)


def test_second_harmonic_generation():
    spec = example_specs()["second-harmonic"]
    x, k, _ = line(spec)

    def slope(fields):
        a, b = fields
        a_xx, b_xx = ifft(-(k**2) * fft(fields))
        b_x = ifft(1j * k * fft(b))
        return 1j * (a_xx / 2 + a.conj() * b), 1j * (b_xx / 4 - b + a**2) - 0.5 * b_x

    result, exact = checked_run(spec, slope, [2 / np.cosh(x), 0 * x])
    powers = (abs(exact[-1]) ** 2).sum(1)
    assert result.summary.final["converted"] == pytest.approx(powers[1] / powers.sum(), rel=1e-5)
    assert result.summary.final["mass"] == pytest.approx(8, rel=1e-6)  # the power of both


def test_polaritons_with_a_reservoir():
    spec = example_specs()["polariton-reservoir"]
    x, k, dx = line(spec)
    pump = 4 * (np.exp(-((x - 6) ** 2) / 4) + np.exp(-((x + 6) ** 2) / 4))

    def slope(fields):
        psi, n = fields
        energy = ifft(k**2 / 2 * fft(psi)) + (0.3 * abs(psi) ** 2 + 0.6 * n) * psi
        return -1j * energy + (n - 0.8) / 2 * psi, pump - (0.7 + abs(psi) ** 2) * n

    result, exact = checked_run(spec, slope, [0.01 * np.exp(-((x - 3) ** 2) / 16), 0 * x])
    assert result.summary.final["stored"] == pytest.approx(exact[-1, 1].real.sum() * dx, rel=1e-5)
    assert result.summary.final["polaritons"] > 10


def test_a_mode_locked_laser():
    spec = example_specs()["mode-locked-laser"] | {"time": {"end": 30}}
    x, k, dx = line(spec)

    def slope(a):
        """Haus's master equation."""
        power, a_xx = abs(a) ** 2, ifft(-(k**2) * fft(a))
        gain, loss = 2 / (1 + power.sum() * dx / 3), 0.5 + 0.5 / (1 + power)
        return gain * (a + a_xx / 4**2) - loss * a + 1j * (a_xx / 2 + power * a)

    turn = 2 * np.pi * x
    ripples = 1 + np.cos(turn / 10) + 0.3 * np.cos(turn / 15 + 1) + 0.5j * np.sin(turn / 6)
    result, _ = checked_run(spec, slope, 0.01 * ripples)
    power = abs(result.psi[-1]) ** 2
    assert power[abs(x - x[power.argmax()]) < 2].sum() > 0.99 * power.sum()


SPIN_2 = {
    "components": ["p2", "p1", "zero", "m1", "m2"],
    "parameters": {
        "c0": 3,
        "c1": 0.7,
        "c2": -2,
        "fz": "2*(density_p2 - density_m2) + density_p1 - density_m1",
        "up": "2*(conj(psi_p2)*psi_p1 + conj(psi_m1)*psi_m2)"
        " + sqrt(6)*(conj(psi_p1)*psi_zero + conj(psi_zero)*psi_m1)",
        "a00": "(2*psi_p2*psi_m2 - 2*psi_p1*psi_m1 + psi_zero**2)/sqrt(5)",
    },
    "grid": {"points": [192], "length": 24},
    "equation": {
        "potential": "x**2/2",
        "extra": [
            f"c0*density*psi + c1*({spin}) + c2*a00*conj({partner})/sqrt(5)"
            for spin, partner in [
                ("2*fz*psi + conj(up)*psi_p1", "psi_m2"),
                ("fz*psi + up*psi_p2 + sqrt(1.5)*conj(up)*psi_zero", "-psi_m1"),
                ("sqrt(1.5)*(up*psi_p1 + conj(up)*psi_m1)", "psi_zero"),
                ("-fz*psi + sqrt(1.5)*up*psi_zero + conj(up)*psi_m2", "-psi_p1"),
                ("-2*fz*psi + up*psi_m1", "psi_p2"),
            ]
        ],
    },
    "initial": {"psi": [f"0.5*exp(-(x - {m}/3)**2/2 + i*({m})**3)" for m in (2, 1, 0, -1, -2)]},
    "time": {"end": 2},
}


def test_a_spin_2_gas():
    x, k, dx = line(SPIN_2)
    m = np.arange(2, -3, -1)
    raising = np.diag(np.sqrt(6 - m[1:] * (m[1:] + 1)), 1)
    spin = np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])
    singlet = np.fliplr(np.diag((-1.0) ** m)) / np.sqrt(5)

    def parts(psi):
        """The single-particle Hψ, and the densities of mass, spin and singlet pairs."""
        single = ifft(k**2 / 2 * fft(psi)) + x**2 / 2 * psi
        f = (psi.conj() * (spin @ psi)).sum(1).real
        return single, (abs(psi) ** 2).sum(0), f, (psi * (singlet @ psi)).sum(0)

    def slope(psi):
        single, n, f, pairs = parts(psi)
        turned = (f[:, None] * (spin @ psi)).sum(0)
        return -1j * (single + 3 * n * psi + 0.7 * turned - 2 * pairs * (singlet @ psi.conj()))

    start = np.array([0.5 * np.exp(-((x - each / 3) ** 2) / 2 + 1j * each**3) for each in m])
    summary = checked_run(SPIN_2, slope, start)[0].summary
    single, n, f, pairs = parts(start)
    collisions = (3 * n**2 + 0.7 * (f**2).sum(0) - 2 * abs(pairs) ** 2).sum() / 2
    energy = (np.vdot(start, single).real + collisions) * dx
    assert summary.final["energy"] == pytest.approx(energy, rel=TOLERANCE)
    assert summary.mass_error < TOLERANCE
    assert summary.energy_error < TOLERANCE
