"""The kernels that sum over a block."""

from psiserve_numerics.field.arrays import Complex, Integers, Real
from psiserve_numerics.field.kernels.compiler import summing_kernel
from psiserve_numerics.field.kernels.intrinsics import bits_of, from_bits

# Doubles that are not negative have the order of their bits, with NaN on top. Unlike the maximum
# of doubles, that of whole numbers vectorises.
_WITHOUT_SIGN = 2**63 - 1


@summing_kernel
def apply_potential(
    total: Real,
    psi: Complex,
    potential: Real,
    rate: Real,
    size: int,
    coupling: Real,
    offset: Real,
    scale: Real,
) -> None:
    """With v = potential + offset + coupling * abs(psi)**2:

    total = sum(v * abs(psi)**2), and then psi *= scale * (v - 1j * rate).
    """
    g, shift, factor, result = coupling[0], offset[0], scale[0], 0.0
    for j in range(size):
        density = psi[j].real * psi[j].real + psi[j].imag * psi[j].imag
        value = potential[j] + shift + g * density
        result += value * density
        psi[j] *= complex(factor * value, -factor * rate[j])
    total[0] = result


@summing_kernel
def add_squares(total: Real, values: Real, size: int) -> None:
    """total = sum(values**2)"""
    result = 0.0
    for j in range(size):
        result += values[j] * values[j]
    total[0] = result


@summing_kernel
def largest_density(largest: Real, psi: Complex, size: int) -> None:
    """largest = max(abs(psi)**2)"""
    top = 0
    for j in range(size):
        density = psi[j].real * psi[j].real + psi[j].imag * psi[j].imag
        top = max(top, bits_of(density) & _WITHOUT_SIGN)
    largest[0] = from_bits(top)


@summing_kernel
def largest_total_density(largest: Real, psi: Complex, size: int, count: int, pitch: int) -> None:
    """largest = max(sum(abs(psi)**2, axis=0)), for `count` components that lie `pitch` apart."""
    top = 0
    for j in range(size):
        density = 0.0
        for n in range(count):
            value = psi[n * pitch + j]
            density += value.real * value.real + value.imag * value.imag
        top = max(top, bits_of(density) & _WITHOUT_SIGN)
    largest[0] = from_bits(top)


@summing_kernel
def moments(
    out: Real,
    psi: Complex,
    planes: int,
    lines: int,
    size: int,
    first: Real,
    second: Real,
    third: Real,
    pitch: Integers,
) -> None:
    """Sums of d = abs(psi)**2 against a table for each axis, of three rows `pitch` apart.

    With the rows p, q and outer: out = [sum(d), sum(d**2), sum(d where outer is 1 on any axis),
    then for each axis sum(p * d), sum(q * d)]
    """
    for n in range(9):
        out[n] = 0.0
    to_first, to_second, to_third = pitch[0], pitch[1], pitch[2]
    for a in range(planes):
        for b in range(lines):
            start = (a * lines + b) * size
            total = squares = masked = with_p = with_q = 0.0
            for j in range(size):
                value = psi[start + j]
                density = value.real * value.real + value.imag * value.imag
                total += density
                squares += density * density
                with_p += third[j] * density
                with_q += third[to_third + j] * density
                masked += third[2 * to_third + j] * density
            out[0] += total
            out[1] += squares
            out[2] += total if first[2 * to_first + a] + second[2 * to_second + b] > 0 else masked
            out[3] += first[a] * total
            out[4] += first[to_first + a] * total
            out[5] += second[b] * total
            out[6] += second[to_second + b] * total
            out[7] += with_p
            out[8] += with_q


@summing_kernel
def cross_moment(
    total: Real, psi: Complex, lines: int, size: int, by_line: Real, along: Real
) -> None:
    """total = sum(by_line[:, None] * along * abs(psi)**2)"""
    result = 0.0
    for a in range(lines):
        on_line = 0.0
        for j in range(size):
            value = psi[a * size + j]
            on_line += along[j] * (value.real * value.real + value.imag * value.imag)
        result += by_line[a] * on_line
    total[0] = result
