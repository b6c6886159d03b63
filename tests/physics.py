"""Specs that several tests share, and answers computed without the package."""

import numpy as np
from scipy.integrate import solve_ivp

from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.schemes.tableaux import TABLEAUX

FIXED_METHODS = {
    **{name: ({"name": name}, scheme.order) for name, scheme in SPLITTINGS.items()},
    **{name: ({"name": "ifc", "tableau": name}, t.order) for name, t in TABLEAUX.items()},
}

# Every method, set to err by less than 1e-7 on the small problems here.
ACCURATE_METHODS = {
    **{name: {"name": name, "step": 1e-4 if name == "ss2" else 2.5e-3} for name in SPLITTINGS},
    **{name: {"name": "ifc", "tableau": name, "tolerance": 1e-11} for name in TABLEAUX},
    "no gauge": {"name": "ifc", "gauge": False, "tolerance": 1e-11},
    "auto": {"name": "auto", "tolerance": 1e-9},
    "ssa": {"name": "ssa", "tolerance": 1e-9},
}


class Discard:
    def add_snapshot(self, t, psi):
        pass

    def add_sample(self, sample):
        pass

    def reset(self):
        pass


def soliton(points=512, length=40, end=1.0, **more):
    return {
        "grid": {"points": [points], "length": length},
        "equation": {"contact": -1},
        "initial": {"psi": "sqrt(2)*sech(sqrt(2)*x)"},
        "time": {"end": end},
        "method": "ifc",
        **more,
    }


def exact_soliton(x, t):
    return np.sqrt(2) / np.cosh(np.sqrt(2) * x) * np.exp(1j * t)


def mesh(result):
    return np.meshgrid(*result.coordinates.values(), indexing="ij", sparse=True)


def codes(result):
    return [warning.code for warning in result.warnings]


def wavenumbers(points, length):
    axes = [2 * np.pi * np.fft.fftfreq(n, side / n) for n, side in zip(points, length, strict=True)]
    return np.meshgrid(*axes, indexing="ij", sparse=True)


def integrate(psi, length, potential, end, start=0.0):
    """ψ at `end` by SciPy's DOP853 on the plain equation, with V = potential(t, |ψ|²)."""
    kinetic = sum(k**2 for k in wavenumbers(psi.shape, length)) / 2

    def slope(t, flat):
        field = flat.reshape(psi.shape)
        h_psi = np.fft.ifftn(kinetic * np.fft.fftn(field)) + potential(t, abs(field) ** 2) * field
        return -1j * h_psi.ravel()

    initial = psi.astype(complex).ravel()
    solution = solve_ivp(slope, (start, end), initial, method="DOP853", rtol=3e-14, atol=1e-15)
    return solution.y[:, -1].reshape(psi.shape)


def measured_order(error_with, floor=3e-12):
    """The slope of log error against log step, over the last three steps above rounding."""
    counts, errors = [], []
    for count in (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192):
        error = error_with(count)
        if error < floor:
            break
        counts.append(count)
        errors.append(error)
    assert len(errors) >= 3
    return -np.polyfit(np.log(counts[-3:]), np.log(errors[-3:]), 1)[0]
