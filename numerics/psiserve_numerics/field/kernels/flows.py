"""The kernels that need a sine or an exponential: kicks, drifts, and those functions themselves."""

import math

import numpy as np

from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.kernels.compiler import inlined, kernel
from psiserve_numerics.field.kernels.intrinsics import bits_of, from_bits

# π/2 in three parts. The first two have 30 significant bits, so their products with a whole
# number of quarter turns below 2²³ are exact even without a fused multiply-add.
_QUARTER_HIGH = math.ldexp(math.floor(math.ldexp(math.pi / 2, 29)), -29)
_QUARTER_MIDDLE = math.pi / 2 - _QUARTER_HIGH
_QUARTER_LOW = math.cos(math.pi / 2)
_LARGEST_EXACT_ANGLE = 2.0**23
# Taylor coefficients, highest first; on |r| ≤ π/4 the remainders are below 5e-17.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, 0, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, 0, -1))
_SMALL_ANGLE = 0.15
# ln 2 in two parts likewise, and (exp(r) − 1)/r, lowest first, to 2e-17 on |r| ≤ ln 2/2.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_GROWTH = tuple(1 / math.factorial(n + 1) for n in range(13))
# Adding this to a whole number puts it in the low bits. Few processors convert vectors of doubles.
_TO_BITS = 1.5 * 2**52
# Points that stay in the first-level cache between two loops.
_STRETCH = 512
# Added to the density that formulas see, so that density*log(density) is finite in a vacuum.
DENSITY_FLOOR = 1e-300


@inlined
def _turn(angle: float) -> complex:
    """exp(i·angle), without jumps or calls, so that loops over it vectorise."""
    quarters = np.rint(angle * (2 / math.pi))
    r = angle - quarters * _QUARTER_HIGH - quarters * _QUARTER_MIDDLE - quarters * _QUARTER_LOW
    # Estrin's scheme: the loop is bound by the length of its longest chain of operations.
    u = r * r
    v = u * u
    s, c = _SINE, _COSINE
    odd = (s[0] * v + (s[1] * u + s[2])) * (v * v) + ((s[3] * u + s[4]) * v + (s[5] * u + s[6]))
    high = (c[0] * u + c[1]) * v + (c[2] * u + c[3])
    even = high * (v * v) + ((c[4] * u + c[5]) * v + (c[6] * u + c[7]))
    sine, cosine = r + r * u * odd, 1.0 + u * even
    quadrant = bits_of(quarters + _TO_BITS)
    real, imag = (sine, cosine) if quadrant & 1 else (cosine, sine)
    return complex(-real if (quadrant + 1) & 2 else real, -imag if quadrant & 2 else imag)


@inlined
def _small_turn(angle: float) -> complex:
    """exp(i·angle) up to `_SMALL_ANGLE`, at half the cost."""
    u = angle * angle
    v = u * u
    s, c = _SINE, _COSINE
    odd = (s[3] * u + s[4]) * v + (s[5] * u + s[6])
    even = (c[3] * v + (c[4] * u + c[5])) * v + (c[6] * u + c[7])
    return complex(1.0 + u * even, angle + angle * u * odd)


@inlined
def _mean_growth(r: float) -> float:
    """(exp(r) − 1)/r, up to |r| = ln 2/2."""
    u, g = r * r, _GROWTH
    v = u * u
    low = (g[1] + g[2] * r) + (g[3] + g[4] * r) * u
    middle = (g[5] + g[6] * r) + (g[7] + g[8] * r) * u
    high = (g[9] + g[10] * r) + (g[11] + g[12] * r) * u
    return 1.0 + r * (low + (middle + high * v) * v)


@inlined
def _exp(x: float) -> float:
    x = -746.0 if x < -746.0 else 710.0 if x > 710.0 else x
    octaves = np.rint(x * (1 / math.log(2)))
    r = x - octaves * _LN2_HIGH - octaves * _LN2_LOW
    # 2^octaves in two factors, since it may lie outside the normal numbers.
    half = np.rint(octaves / 2)
    first = from_bits(bits_of(half + (_TO_BITS + 1023)) << 52)
    second = from_bits(bits_of(octaves - half + (_TO_BITS + 1023)) << 52)
    return float((1.0 + r * _mean_growth(r)) * first * second)


@inlined
def _density(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def _scaled(value: complex, scale: float) -> complex:
    return complex(value.real * scale, value.imag * scale)


@kernel
def kick(psi: Complex, potential: Real, size: int, coupling: Real, time: Real, scale: Real) -> None:
    """psi *= scale * exp(-1j * time * (potential + coupling * abs(psi)**2))"""
    g, back, factor, large = coupling[0], -time[0], scale[0], False
    for start in range(0, size, _STRETCH):
        stop = min(start + _STRETCH, size)
        if not large:
            for j in range(start, stop):
                large |= abs(back * (potential[j] + g * _density(psi[j]))) > _SMALL_ANGLE
        if large:
            for j in range(start, stop):
                angle = back * (potential[j] + g * _density(psi[j]))
                psi[j] = _scaled(psi[j], factor) * _turn(angle)
        else:
            for j in range(start, stop):
                angle = back * (potential[j] + g * _density(psi[j]))
                psi[j] = _scaled(psi[j], factor) * _small_turn(angle)


@kernel
def general_kick(
    psi: Complex,
    potential: Real,
    size: int,
    coupling: Real,
    time: Real,
    scale: Real,
    density: Real,
    amplitude: Real,
) -> None:
    """psi *= scale * amplitude * exp(-1j * time * (potential + coupling * density))"""
    g, back, factor, large = coupling[0], -time[0], scale[0], False
    for j in range(size):
        large |= abs(back * (potential[j] + g * density[j])) > _SMALL_ANGLE
    if large:
        for j in range(size):
            angle = back * (potential[j] + g * density[j])
            psi[j] = _scaled(psi[j], factor * amplitude[j]) * _turn(angle)
    else:
        for j in range(size):
            angle = back * (potential[j] + g * density[j])
            psi[j] = _scaled(psi[j], factor * amplitude[j]) * _small_turn(angle)


@kernel
def fill_density(density: Real, psi: Complex, size: int) -> None:
    """density = abs(psi)**2 + DENSITY_FLOOR"""
    for j in range(size):
        density[j] = _density(psi[j]) + DENSITY_FLOOR


@kernel
def decay(density: Real, amplitude: Real, psi: Complex, rate: Real, size: int, time: Real) -> None:
    """The mean density while ψ decays for `time`, and what is left of its amplitude.

    With y = -rate * time: amplitude = exp(y), and
    density = abs(psi)**2 * expm1(2 * y) / (2 * y) + DENSITY_FLOOR.
    """
    back, small, large = -time[0], math.log(2) / 2, False
    for j in range(size):
        large |= abs(back * rate[j]) > small
    if large:
        for j in range(size):
            y = back * rate[j]
            amplitude[j] = left = _exp(y)
            mean = (left - 1) / y if abs(y) > small else _mean_growth(y)
            density[j] = _density(psi[j]) * (mean * (0.5 + 0.5 * left)) + DENSITY_FLOOR
    else:
        for j in range(size):
            y = back * rate[j]
            mean = _mean_growth(y)
            amplitude[j] = left = 1 + y * mean
            density[j] = _density(psi[j]) * (mean * (0.5 + 0.5 * left)) + DENSITY_FLOOR


@kernel
def fill_phases(
    phases: Complex, made_for: Real, energies: Real, mirrored: int, size: int, time: Real
) -> None:
    """phases = exp(-1j * time * energies), unless `made_for` says that it is already so.

    Among the first `mirrored`, energies[j] == energies[mirrored - j].
    """
    if made_for[0] == time[0]:
        return
    made_for[0], back, half = time[0], -time[0], mirrored // 2 + 1
    for part in range(2):
        for j in range(mirrored if part else 0, size if part else half):
            phases[j] = _turn(back * energies[j])
    for j in range(half, mirrored):
        phases[j] = phases[mirrored - j]


@kernel
def sine(out: Real, angle: Real, size: int) -> None:
    """out = sin(angle)"""
    huge = False
    for j in range(size):
        huge |= abs(angle[j]) > _LARGEST_EXACT_ANGLE
        out[j] = _turn(angle[j]).imag
    for j in range(size * huge):
        out[j] = math.sin(angle[j])


@kernel
def cosine(out: Real, angle: Real, size: int) -> None:
    """out = cos(angle)"""
    huge = False
    for j in range(size):
        huge |= abs(angle[j]) > _LARGEST_EXACT_ANGLE
        out[j] = _turn(angle[j]).real
    for j in range(size * huge):
        out[j] = math.cos(angle[j])


@kernel
def exponential(out: Real, exponent: Real, size: int) -> None:
    """out = exp(exponent)"""
    for j in range(size):
        out[j] = _exp(exponent[j])
