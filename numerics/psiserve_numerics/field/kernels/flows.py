"""The kernels that need a sine or an exponential: kicks, drifts, and those functions themselves."""

import math

import numpy as np

from psiserve_numerics.field.arrays import DENSITY_FLOOR, Complex, Integers, Real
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
# A phase is computed afresh after so many products, before their rounding errors add up.
_MOST_PRODUCTS = 16
_MIXERS = tuple(map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)))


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
def turn(psi: Complex, energy: Real, size: int, time: Real, factor: Complex) -> None:
    """psi *= factor * exp(-1j * time * energy)"""
    back, common = -time[0], factor[0]
    for j in range(size):
        psi[j] *= common * _turn(back * energy[j])


@kernel
def exponentiate(
    out: Complex, vectors: Complex, angles: Real, count: int, sign: Real, factor: Complex
) -> None:
    """out = factor * (vectors * exp(-1j * sign * angles)) @ vectors.conj().T"""
    for n in range(count * count):
        out[n] = 0
    for n in range(count):
        phase = factor[0] * _turn(-sign[0] * angles[n])
        for j in range(count):
            for other in range(count):
                pair = vectors[j * count + n] * vectors[other * count + n].conjugate()
                out[j * count + other] += phase * pair


@kernel
def pair_kick(
    a: Complex, b: Complex, detuning: Real, mixing: Complex, size: int, time: Real
) -> None:
    """[a, b] = expm(-1j * time * [[detuning, mixing], [conj(mixing), -detuning]]) @ [a, b]"""
    back = -time[0]
    for j in range(size):
        d, c, first, second = detuning[j], mixing[j], a[j], b[j]
        length = math.sqrt(d * d + _density(c) + DENSITY_FLOOR)
        phase = _turn(back * length)
        across = phase.imag / length
        kept, moved = complex(phase.real, across * d), complex(-across * c.imag, across * c.real)
        a[j] = kept * first + moved * second
        b[j] = kept.conjugate() * second - moved.conjugate() * first


@inlined
def _spin(up: complex, level: complex, down: complex) -> tuple[float, complex, complex, complex]:
    """|F|², and F·S ψ, for the spin density F = ψ†Sψ of a spin 1."""
    along = _density(up) - _density(down)
    across = up.conjugate() * level + level.conjugate() * down  # (Fx + i·Fy)/√2
    return (
        along * along + 2 * _density(across),
        _scaled(up, along) + across.conjugate() * level,
        across * up + across.conjugate() * down,
        across * level - _scaled(down, along),
    )


@kernel
def spin_kick(a: Complex, b: Complex, c: Complex, size: int, coupling: Real, time: Real) -> None:
    """[a, b, c] = expm(-1j * time * coupling * F·S) @ [a, b, c]"""
    back = -time[0] * coupling[0]
    for j in range(size):
        squared, up, level, down = _spin(a[j], b[j], c[j])
        length = math.sqrt(squared + DENSITY_FLOOR)
        phase = _turn(back * length)
        across = phase.imag / length
        a[j] = _scaled(a[j], phase.real) + complex(-across * up.imag, across * up.real)
        b[j] = _scaled(b[j], phase.real) + complex(-across * level.imag, across * level.real)
        c[j] = _scaled(c[j], phase.real) + complex(-across * down.imag, across * down.real)


@kernel
def apply_spin(
    up: Complex, level: Complex, down: Complex, a: Complex, b: Complex, c: Complex, size: int
) -> None:
    """[up, level, down] = F·S @ [a, b, c]"""
    for j in range(size):
        _, up[j], level[j], down[j] = _spin(a[j], b[j], c[j])


@kernel
def rotation_phases(phases: Real, time: Real, angle: Real, inverse_mass: Real) -> None:
    """Five quadratic forms whose phases, in turn, make exp(−i·time·k²/2m + i·angle·L_z).

    They are in (x, y), (x, ky), (kx, ky), (kx, y) and (x, y), and each row of `phases` has the
    factors of u², u·v, v² and kz². A last row gets the first, plus what the fifth was before.
    The factorisation follows from the classical map, as in Bernier, Crouseilles and Li (2021).
    """
    h, c, s = time[0] * inverse_mass[0], math.cos(angle[0]), math.sin(angle[0])
    versine, over = 2 * math.sin(angle[0] / 2) ** 2, 0.5 / h if h else 0.0
    phases[0] = (s * s / c - versine * (c * c + c + 1)) * over
    phases[1], phases[2] = -2 * s * s * s * over, (c * s * s - versine) * over
    for n in range(3):
        phases[20 + n] = phases[n] + phases[16 + n]
    phases[5], phases[13] = -s / c, s * c
    phases[8], phases[9], phases[10], phases[11] = h * c * (1 + s * s) / 2, -h * s, h / c / 2, h / 2
    phases[16], phases[18] = versine / c * over, -versine * over


@kernel
def quadratic_phase(
    psi: Complex,
    planes: int,
    layout: Integers,
    u: Real,
    v: Real,
    form: Real,
    along: Complex,
    rows: Real,
    scale: Real,
) -> None:
    """psi *= scale * along * exp(-1j * (form[0] * u**2 + form[1] * u * v + form[2] * v**2))

    u, v and `along` each lie along one axis, and `along` counts only if it has several points.
    `layout` has the sizes of the last two axes, and the strides of the first two.
    `rows` is scratch four times as long as v. From one plane to the next the phases change by the
    same factors, so most planes need no sines.
    """
    lines, size, age, stride = layout[0], layout[1], _MOST_PRODUCTS, 0.0
    for a in range(planes):
        common = _scaled(_turn(-form[0] * u[a] * u[a]), scale[0])
        if age == _MOST_PRODUCTS or abs(u[a] - u[a - 1] - stride) > abs(stride) / 2:
            age, stride = 0, u[min(a + 1, planes - 1)] - u[a]
            slope, bend, change = -form[1] * u[a], -form[2], -form[1] * stride
            for b in range(lines):
                phase = _turn(v[b] * (slope + bend * v[b]))
                rows[b], rows[lines + b] = phase.real, phase.imag
            for b in range(lines):
                phase = _turn(v[b] * change)
                rows[2 * lines + b], rows[3 * lines + b] = phase.real, phase.imag
        else:
            for b in range(lines):
                factor = complex(rows[2 * lines + b], rows[3 * lines + b])
                phase = complex(rows[b], rows[lines + b]) * factor
                rows[b], rows[lines + b] = phase.real, phase.imag
        age, to = age + 1, a * layout[2]
        if size == 1:
            for b in range(lines):
                psi[to + b] *= common * complex(rows[b], rows[lines + b])
            continue
        for b in range(lines):
            phase, start = common * complex(rows[b], rows[lines + b]), to + b * layout[3]
            for j in range(size):
                psi[start + j] *= phase * along[j]


@inlined
def _uniform(key: int, index: int) -> float:
    """Number `index` of SplitMix64's stream, between 0 and 1."""
    z = np.uint64(key) + np.uint64(index) * _MIXERS[0]
    z = (z ^ (z >> np.uint64(30))) * _MIXERS[1]
    z = (z ^ (z >> np.uint64(27))) * _MIXERS[2]
    return float((np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52)


@kernel
def add_noise(
    psi: Complex, sigma: Real, size: int, first: int, keys: Integers, weights: Real, scratch: Real
) -> None:
    """psi += sigma * sum(weight * sqrt(-log(u[0::2])) * exp(2j * pi * u[1::2]))

    The sum is over the `keys`, which follow their count. u is the stream of each, from the point
    `first` on, so it does not depend on the blocks. It must stay the same in every release.
    """
    for n in range(keys[0]):
        key, weight = keys[1 + n], weights[n]
        for j in range(size):
            scratch[j] = math.log(_uniform(key, 2 * (first + j) + 1))
        for j in range(size):
            phase = _turn(2 * math.pi * _uniform(key, 2 * (first + j) + 2))
            psi[j] += _scaled(phase, weight * sigma[j] * math.sqrt(-scratch[j]))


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
