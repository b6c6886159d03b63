"""The interaction of aligned dipoles of unit strength, in open space.

Each function gives the multiplier on the padded grid, with the last axis up to its Nyquist mode.
"""

import itertools
import math
from functools import partial

import numpy as np

from psiserve_numerics.field.arrays import Array, Real
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.spectra import fast_even_size
from psiserve_numerics.terms import green

# A Gaussian is below rounding where its exponent is minus this.
_FADED = 36
# The integral over τ goes on for so many e-folds beyond the square of the box's diagonal.
_TAIL = 30
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def in_space(grid: Grid, direction: Real) -> Real:
    """3(k·e)²/k² − 1, as a sum of parts that are even or odd along each axis."""
    padded = green.padded_points(grid)
    modes = [np.fft.fftfreq(m, 1 / m).astype(int) for m in padded[:2]]
    modes.append(np.arange(padded[2] // 2 + 1))
    unfolding = np.ix_(*map(np.abs, modes))
    signs = np.ix_(*map(np.sign, modes))
    whole = green.cut_off(grid, partial(_cut_off_part, direction, ()))[unfolding]
    for a, b in itertools.combinations(np.flatnonzero(direction).tolist(), 2):
        part = green.cut_off(grid, partial(_cut_off_part, direction, (a, b)), (a, b))[unfolding]
        part *= signs[a] * signs[b]
        whole += part
    return whole


def _cut_off_part(e: Real, odd: tuple[int, ...], wavenumbers: list[Real], reach: float) -> Real:
    from scipy.special import spherical_jn  # slow to import

    k = np.ix_(*wavenumbers)
    squared = k[0] ** 2 + k[1] ** 2 + k[2] ** 2
    if odd:
        angular = 6 * (e[odd[0]] * k[odd[0]]) * (e[odd[1]] * k[odd[1]])
    else:
        angular = 3 * sum((share * along) ** 2 for share, along in zip(e, k, strict=True)) - squared
    squared[squared == 0] = 1
    u = np.sqrt(squared) * reach
    return np.asarray(angular / squared * (1 - 3 * spherical_jn(1, u) / u))


def in_plane(grid: Grid, direction: Real, thickness: float) -> Real:
    """Averaged over the density exp(−z²/ℓ²), that is (3e_z² − 1)/(√(2π)·ℓ) + 3·P·G, with

        P = (k·e)² − e_z²·k²        G = ∫ exp(−τk²)/√(4π(τ + ℓ²/2)) dτ, from 0 to ∞

    The integral is split, after Ewald. Short τ give a kernel of short range, which a wider box
    holds. Long τ give one that is smooth enough to sample at the grid's points.
    """
    split = _FADED * (max(grid.spacing) / math.pi) ** 2
    offsets = [np.arange(1 - n, n) for n in grid.points]
    weights = _short_range(grid, direction, thickness, split, offsets)
    weights += _long_range(grid, direction, thickness, split, offsets)
    padded = np.zeros(green.padded_points(grid))
    padded[np.ix_(*offsets)] = 3 * weights
    on_the_spot = (3 * direction[2] ** 2 - 1) / (math.sqrt(2 * math.pi) * thickness)
    return np.asarray(np.fft.rfft2(padded).real + on_the_spot)


def _short_range(grid: Grid, e: Real, thickness: float, split: float, offsets: list[Array]) -> Real:
    from scipy.special import erfcx  # slow to import

    reach = 2 * math.sqrt(_FADED * split)
    sides = zip(grid.points, grid.spacing, strict=True)
    wide = [(fast_even_size(n + max(n, math.ceil(reach / cell))), cell) for n, cell in sides]
    kx, ky = np.ix_(*(2 * math.pi * np.fft.fftfreq(n, cell) for n, cell in wide))
    k = np.hypot(kx, ky)
    spectrum = erfcx(k * thickness / math.sqrt(2))
    spectrum -= np.exp(-split * k**2) * erfcx(k * math.sqrt(split + thickness**2 / 2))
    spectrum *= ((e[0] * kx + e[1] * ky) ** 2 - (e[2] * k) ** 2) / np.where(k > 0, 2 * k, 1)
    return np.asarray(np.fft.ifftn(spectrum).real[np.ix_(*offsets)])


def _long_range(grid: Grid, e: Real, thickness: float, split: float, offsets: list[Array]) -> Real:
    """exp(−τk²) is a Gaussian in space, and P takes two derivatives of it."""
    folds = np.arange(math.ceil(math.log(math.hypot(*grid.length) ** 2 / split)) + _TAIL)
    tau = split * np.exp(folds[:, None] + (1 + _NODES) / 2).reshape(-1, 1)
    weights = np.tile(_WEIGHTS / 2, folds.size)[:, None] * grid.cell_volume / (4 * math.pi)
    weights /= np.sqrt(4 * math.pi * (tau + thickness**2 / 2))
    plain, first, second = [], [], []
    for offset, cell in zip(offsets, grid.spacing, strict=True):
        slope = offset * cell / (2 * tau)
        plain.append(gaussian := np.exp(-tau * slope**2))
        first.append(slope * gaussian)
        second.append((0.5 / tau - slope**2) * gaussian)
    return np.asarray(
        (e[0] ** 2 - e[2] ** 2) * (weights * second[0]).T @ plain[1]
        + (e[1] ** 2 - e[2] ** 2) * (weights * plain[0]).T @ second[1]
        - 2 * e[0] * e[1] * (weights * first[0]).T @ first[1]
    )
