"""The kernels that turn an FFT into a transform of sines or cosines.

Each works on `planes` of `rows` of `size` points. `steps` has the strides of the planes and of the
rows, first of `out` and then of `source`, which must not overlap. The two tables have an entry
for each point of a row, or if `of_rows`, for each row.
"""

from psiserve_numerics.field.arrays import Complex, Integers, Real
from psiserve_numerics.field.kernels.compiler import kernel


@kernel
def reorder(
    out: Complex,
    source: Complex,
    planes: int,
    rows: int,
    size: int,
    steps: Integers,
    order: Integers,
    signs: Real,
    of_rows: int,
) -> None:
    """out = signs * source[..., order], or signs[:, None] * source[:, order]"""
    for a in range(planes):
        for b in range(rows):
            to, plane = a * steps[0] + b * steps[1], a * steps[2]
            if of_rows:
                at, sign = plane + order[b] * steps[3], signs[b]
                for j in range(size):
                    out[to + j] = complex(source[at + j].real * sign, source[at + j].imag * sign)
            else:
                at = plane + b * steps[3]
                for j in range(size):
                    value = source[at + order[j]]
                    out[to + j] = complex(value.real * signs[j], value.imag * signs[j])


@kernel
def pair(
    out: Complex,
    source: Complex,
    planes: int,
    rows: int,
    size: int,
    steps: Integers,
    own: Complex,
    other: Complex,
    of_rows: int,
) -> None:
    """out = own * source + other * source[..., -arange(size)], or likewise along the rows"""
    for a in range(planes):
        for b in range(rows):
            to, at = a * steps[0] + b * steps[1], a * steps[2] + b * steps[3]
            if of_rows:
                partner, u, v = a * steps[2] + (rows - b) % rows * steps[3], own[b], other[b]
                for j in range(size):
                    out[to + j] = u * source[at + j] + v * source[partner + j]
            else:
                out[to] = (own[0] + other[0]) * source[at]
                for j in range(1, size):
                    out[to + j] = own[j] * source[at + j] + other[j] * source[at + size - j]
