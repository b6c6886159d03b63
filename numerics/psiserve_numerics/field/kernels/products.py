"""The kernels that copy, multiply and add blocks."""

from psiserve_numerics.field.arrays import Complex, Integers, Mask, Real
from psiserve_numerics.field.kernels.compiler import inlined, kernel
from psiserve_numerics.field.kernels.intrinsics import bits_of, from_bits

# The doubles whose fractions have only this many leading bits form a ladder, 16 rungs an octave.
RUNG_SHIFT = 52 - 4
# Points of each component that stay in the first-level cache while they are mixed.
MIXED_POINTS = 128


@kernel
def drift(
    psi_hat: Complex, along: Complex, across: Complex, lines: int, size: int, factor: Complex
) -> None:
    """psi_hat *= factor * outer(across, along)"""
    for n in range(lines):
        common, start = factor[0] * across[n], n * size
        for j in range(size):
            psi_hat[start + j] *= common * along[j]


@kernel
def drift_back(
    out: Complex,
    psi_hat: Complex,
    along: Complex,
    across: Complex,
    lines: int,
    size: int,
    factor: Complex,
) -> None:
    """out = psi_hat * factor * conj(outer(across, along))"""
    for n in range(lines):
        common, start = factor[0] * across[n].conjugate(), n * size
        for j in range(size):
            out[start + j] = psi_hat[start + j] * (common * along[j].conjugate())


@kernel
def combine(out: Real, stack: Real, size: int, starts: Integers, weights: Real, count: int) -> None:
    """out = sum(weight * stack[start:][:size] for start, weight in zip(starts, weights))"""
    # Four sources at a time keep several streams from memory in flight.
    last = count - 1
    for n in range(0, count, 4):
        a, wa = starts[n], weights[n]
        b, wb = starts[min(n + 1, last)], weights[n + 1] if n + 1 < count else 0.0
        c, wc = starts[min(n + 2, last)], weights[n + 2] if n + 2 < count else 0.0
        d, wd = starts[min(n + 3, last)], weights[n + 3] if n + 3 < count else 0.0
        for j in range(size):
            total = wa * stack[a + j] + wb * stack[b + j] + wc * stack[c + j] + wd * stack[d + j]
            out[j] = out[j] + total if n else total


@kernel
def add_multiple(out: Complex, source: Complex, size: int, factor: Complex) -> None:
    """out += factor * source"""
    common = factor[0]
    for j in range(size):
        out[j] += common * source[j]


@kernel
def multiply(psi_hat: Complex, multiplier: Real, size: int, scale: Real) -> None:
    """psi_hat *= scale * multiplier"""
    common = scale[0]
    for j in range(size):
        factor = common * multiplier[j]
        psi_hat[j] = complex(psi_hat[j].real * factor, psi_hat[j].imag * factor)


@kernel
def real_times_complex(out: Complex, real: Real, z: Complex, size: int) -> None:
    """out = real * z"""
    for j in range(size):
        out[j] = complex(z[j].real * real[j], z[j].imag * real[j])


@kernel
def add_quadratic(
    out: Real,
    values: Real,
    planes: int,
    lines: int,
    size: int,
    u: Real,
    v: Real,
    form: Real,
    time: Real,
) -> None:
    """out = values + (form[0] * u**2 + form[1] * u * v + form[2] * v**2) / time

    u and v lie along the first two of three axes.
    """
    bend = form[2] / time[0]
    for a in range(planes):
        constant, slope = form[0] * u[a] * u[a] / time[0], form[1] * u[a] / time[0]
        start = a * lines
        for b in range(lines * (size == 1)):
            out[start + b] = values[start + b] + (constant + v[b] * (slope + bend * v[b]))
        for b in range(lines * (size > 1)):
            shift, at = constant + v[b] * (slope + bend * v[b]), (start + b) * size
            for j in range(size):
                out[at + j] = values[at + j] + shift


@inlined
def _add_product(parts: Real, to: int, at: int, real: float, imag: float) -> None:
    x, y = parts[at], parts[at + MIXED_POINTS]
    parts[to] = parts[to] + real * x - imag * y
    parts[to + MIXED_POINTS] = parts[to + MIXED_POINTS] + real * y + imag * x


@kernel
def mix(
    out: Complex,
    psi: Complex,
    real: Real,
    imag: Real,
    count: int,
    lines: int,
    size: int,
    steps: Integers,
    scratch: Real,
) -> None:
    """out = einsum("jl...,l...->j...", real + 1j * sign * imag, psi), on `lines` of `size`.

    `steps` has the strides between the `count` components of `out` and of `psi`; those of the
    matrix along j, l, the lines and their points (1 or 0); and the sign. `scratch` has room for
    `MIXED_POINTS` numbers of one component more. There the real and the imaginary parts lie apart,
    which spares the products all shuffling.
    """
    sign, most, total = float(steps[6]), MIXED_POINTS, 2 * count * MIXED_POINTS
    for line in range(lines):
        for first in range(0, size, most):
            start, length = line * size + first, min(most, size - first)
            for j in range(count):
                at, to = j * steps[1] + start, 2 * j * most
                for n in range(length):
                    scratch[to + n], scratch[to + most + n] = psi[at + n].real, psi[at + n].imag
            for j in range(count):
                for n in range(2 * most):
                    scratch[total + n] = 0.0
                row = j * steps[2] + line * steps[4] + first * steps[5]
                for other in range(count):
                    at, entry = 2 * other * most, row + other * steps[3]
                    if steps[5]:
                        for n in range(length):
                            a, b = real[entry + n], sign * imag[entry + n]
                            _add_product(scratch, total + n, at + n, a, b)
                    else:
                        a, b = real[entry], sign * imag[entry]
                        for n in range(length):
                            _add_product(scratch, total + n, at + n, a, b)
                to = j * steps[0] + start
                for n in range(length):
                    out[to + n] = complex(scratch[total + n], scratch[total + most + n])


@kernel
def copy_lines(
    out: Real, source: Real, planes: int, lines: int, size: int, steps: Integers
) -> None:
    """out[...] = source, for arrays of three axes.

    `steps` has the first two strides of `out`, whose last is 1, and then the three of `source`,
    whose last is 1 or 0.
    """
    for a in range(planes):
        for b in range(lines):
            to, at = a * steps[0] + b * steps[1], a * steps[2] + b * steps[3]
            if steps[4]:
                for j in range(size):
                    out[to + j] = source[at + j]
            else:
                value = source[at]
                for j in range(size):
                    out[to + j] = value


@kernel
def select(out: Real, mask: Mask, chosen: Real, otherwise: Real, size: int) -> None:
    """out = where(mask, chosen, otherwise)"""
    for j in range(size):
        a, b = chosen[j], otherwise[j]
        out[j] = a if mask[j] else b


@kernel
def look_up_rung(
    rung: Real, entry: Real, values: Real, size: int, table: Real, first: int, count: int
) -> None:
    """n = clip(searchsorted(ladder, values, "right") - 1, 0, count - 1)

    Then rung = ladder[n] and entry = table[n], where the ladder begins at its rung `first`.
    """
    for j in range(size):
        n = min(max((bits_of(values[j]) >> RUNG_SHIFT) - first, 0), count - 1)
        rung[j], entry[j] = from_bits((n + first) << RUNG_SHIFT), table[n]
