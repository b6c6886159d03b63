"""A cold field: a uniform density with Gaussian fluctuations of a given power spectrum."""

import math

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.grid import Grid, along
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.spec.initial import RandomField


def random_field(spec: RandomField, scope: Scope, grid: Grid) -> Complex:
    """ψ = F⁻¹[sech((k/cutoff)¹⁰)·F[√(density + δρ)]], scaled to the mean density.

    δρ = Σ δₖ exp(ikx) is real and Gaussian, with ⟨|δₖ|²⟩ = P(k)/volume and δ₀ = 0.
    """
    assert spec.cutoff is not None
    kx, ky, kz = (along(axis, grid.wavenumbers(axis)) for axis in range(3))
    k = np.sqrt(kx**2 + ky**2 + kz**2)
    modes = np.fft.fftn(white_noise(spec.seed, grid.size).reshape(grid.shape))
    modes *= np.sqrt(_power(spec, scope, k) / grid.cell_volume)
    density = spec.density + np.fft.ifftn(modes).real
    del modes
    if (lowest := density.min()) < 0:
        excess = (1 - lowest / spec.density) ** 2
        raise SimulationError(
            "invalid_initial",
            f"The random density goes negative, down to {lowest:.3g}. Divide initial.power by "
            f"{excess * 1.01:.3g} or more.",
        )
    modes = np.fft.fftn(np.sqrt(density, out=density))
    with np.errstate(over="ignore"):
        modes /= np.cosh((k / spec.cutoff) ** 10)
    psi = np.fft.ifftn(modes).real
    return (psi * math.sqrt(spec.density / np.mean(psi**2))).astype(complex)


def white_noise(seed: int, count: int) -> Real:
    """Standard normals by Box and Muller's method.

    A seed must give the same field in every release, which NumPy promises only of the raw stream.
    """
    uniform = ((np.random.PCG64(seed).random_raw(2 * count) >> np.uint64(11)) + 0.5) / 2.0**53
    radius: Real = np.sqrt(-2 * np.log(uniform[0::2]))
    return radius * np.cos(2 * math.pi * uniform[1::2])


def _power(spec: RandomField, scope: Scope, k: Real) -> Real:
    if isinstance(spec.power, tuple):
        power = _interpolate(np.array(spec.power), k)
    else:
        values = scope.parse(spec.power, "wavenumber").evaluate({"k": k})
        power = np.broadcast_to(values, k.shape).copy()
    power.flat[0] = 0
    if (bad := ~(np.isfinite(power) & (power >= 0))).any():
        raise SimulationError(
            "invalid_initial",
            f"initial.power is {power[bad][0]:.3g} at k = {k[bad][0]:.6g}. It must be finite and "
            "not negative for every k > 0 of the grid.",
        )
    if isinstance(spec.power, tuple) and not power.any():
        raise SimulationError(
            "invalid_initial",
            f"The table initial.power gives no power to any mode of the grid, whose angular wave "
            f"numbers run from {k[k > 0].min():.3g} to {k.max():.3g}. Check the table's units.",
        )
    return power


def _interpolate(table: Real, k: Real) -> Real:
    """A power law between rows, a straight line next to a zero, and nothing outside the table."""
    with np.errstate(all="ignore"):
        row = np.clip(np.searchsorted(table[:, 0], k) - 1, 0, len(table) - 2)
        exponents = np.diff(np.log(table[:, 1])) / np.diff(np.log(table[:, 0]))
        power_law = table[row, 1] * (k / table[row, 0]) ** exponents[row]
    follows_law = np.minimum(table[:-1], table[1:]).min(axis=1) > 0
    inside = (table[0, 0] <= k) & (k <= table[-1, 0])
    line = np.interp(k, table[:, 0], table[:, 1], left=0, right=0)
    return np.where(follows_law[row] & inside, power_law, line)
