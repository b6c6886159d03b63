"""The kernels that copy, multiply and add blocks."""

from psiserve_numerics.field.arrays import Complex, Integers, Mask, Real
from psiserve_numerics.field.kernels.compiler import kernel
from psiserve_numerics.field.kernels.intrinsics import bits_of, from_bits

# The doubles whose fractions have only this many leading bits form a ladder, 16 rungs an octave.
RUNG_SHIFT = 52 - 4
# Points of each component that stay in the first-level cache while they are mixed.
_STRETCH = 256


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
def multiply_by_complex(psi_hat: Complex, multiplier: Complex, size: int, scale: Real) -> None:
    """psi_hat *= scale * multiplier"""
    common = scale[0]
    for j in range(size):
        psi_hat[j] *= complex(multiplier[j].real * common, multiplier[j].imag * common)


@kernel
def real_times_complex(out: Complex, real: Real, z: Complex, size: int) -> None:
    """out = real * z"""
    for j in range(size):
        out[j] = complex(z[j].real * real[j], z[j].imag * real[j])


@kernel
def add_weighted(
    out: Complex, psi: Complex, lines: int, size: int, by_line: Real, along: Real, factor: Real
) -> None:
    """out += factor * by_line[:, None] * along * psi"""
    for a in range(lines):
        common, start = factor[0] * by_line[a], a * size
        for j in range(size):
            value, weight = psi[start + j], common * along[j]
            out[start + j] += complex(value.real * weight, value.imag * weight)


@kernel
def mix(
    out: Complex, psi: Complex, matrix: Complex, count: int, lines: int, size: int, steps: Integers
) -> None:
    """out = einsum("jl...,l...->j...", matrix, psi), for `count` components of `lines` by `size`.

    `steps` has the strides between the components of `out` and of `psi`, then those of the matrix
    along j, l, the lines and their points (1 or 0), and last a sign for its imaginary part.
    """
    sign = float(steps[6])
    for line in range(lines):
        for first in range(0, size, _STRETCH):
            start, length = line * size + first, min(_STRETCH, size - first)
            for j in range(count):
                to = j * steps[0] + start
                for n in range(length):
                    out[to + n] = 0
                for other in range(count):
                    at = other * steps[1] + start
                    entry = j * steps[2] + other * steps[3] + line * steps[4] + first * steps[5]
                    if steps[5]:
                        for n in range(length):
                            z = matrix[entry + n]
                            out[to + n] += complex(z.real, sign * z.imag) * psi[at + n]
                    else:
                        z = complex(matrix[entry].real, sign * matrix[entry].imag)
                        for n in range(length):
                            out[to + n] += z * psi[at + n]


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
