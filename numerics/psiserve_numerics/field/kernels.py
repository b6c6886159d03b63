"""The tuned loops. Each works on contiguous blocks, allocates nothing and releases the GIL.

Each docstring gives the line of NumPy that the kernel replaces and is tested against.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from psiserve_numerics.field.arrays import Complex, Real

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled(*, sums: bool = False, inline: bool = False) -> Callable[[_Function], _Function]:
    """Sums vectorise only if they may be reordered, which would ruin the range reduction."""
    decorator = numba.njit(
        cache=True,
        nogil=True,
        error_model="numpy",
        fastmath={"contract", "reassoc", "nsz"} if sums else {"contract"},
        forceinline=inline,
    )
    return cast(Callable[[_Function], _Function], decorator)


# π/2 in three parts. The first two have 30 significant bits, so their products with a whole
# number of quarter turns below 2²³ are exact even without a fused multiply-add.
_QUARTER_HIGH = math.ldexp(math.floor(math.ldexp(math.pi / 2, 29)), -29)
_QUARTER_MIDDLE = math.pi / 2 - _QUARTER_HIGH
_QUARTER_LOW = math.cos(math.pi / 2)
# Taylor coefficients, highest first; on |r| ≤ π/4 the remainders are below 5e-17.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, 0, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, 0, -1))
_SMALL_ANGLE = 0.15
# Points that stay in the first-level cache between two loops.
_STRETCH = 512


@_compiled(inline=True)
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
    quadrant = np.int64(quarters)
    real, imag = (sine, cosine) if quadrant & 1 else (cosine, sine)
    return complex(-real if (quadrant + 1) & 2 else real, -imag if quadrant & 2 else imag)


@_compiled(inline=True)
def _small_turn(angle: float) -> complex:
    """exp(i·angle) up to `_SMALL_ANGLE`, at half the cost."""
    u = angle * angle
    v = u * u
    s, c = _SINE, _COSINE
    odd = (s[3] * u + s[4]) * v + (s[5] * u + s[6])
    even = (c[3] * v + (c[4] * u + c[5])) * v + (c[6] * u + c[7])
    return complex(1.0 + u * even, angle + angle * u * odd)


@_compiled(inline=True)
def _density(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@_compiled(inline=True)
def _scaled(value: complex, scale: float) -> complex:
    return complex(value.real * scale, value.imag * scale)


@_compiled()
def kick(psi: Complex, potential: Real, contact: float, time: float, scale: float) -> None:
    """psi *= scale * exp(-1j * time * (potential + contact * abs(psi)**2))"""
    whole, all_potential = psi.ravel(), potential.ravel()
    large = False
    for start in range(0, whole.size, _STRETCH):
        field, v = whole[start : start + _STRETCH], all_potential[start : start + _STRETCH]
        if not large:
            for j in range(field.size):
                large |= abs(time * (v[j] + contact * _density(field[j]))) > _SMALL_ANGLE
        if large:
            for j in range(field.size):
                angle = -time * (v[j] + contact * _density(field[j]))
                field[j] = _scaled(field[j], scale) * _turn(angle)
        else:
            for j in range(field.size):
                angle = -time * (v[j] + contact * _density(field[j]))
                field[j] = _scaled(field[j], scale) * _small_turn(angle)


@_compiled(sums=True)
def apply_potential(
    psi: Complex, potential: Real, contact: float, offset: float, scale: float
) -> float:
    """With v = potential + offset + contact * abs(psi)**2: psi *= scale * v.

    Returns sum(v * abs(psi)**2), of the field as it was.
    """
    field, v = psi.ravel(), potential.ravel()
    total = 0.0
    for j in range(field.size):
        density = _density(field[j])
        value = v[j] + offset + contact * density
        total += value * density
        field[j] = _scaled(field[j], scale * value)
    return total


@_compiled()
def fill_phases(out: Complex, kinetic: Real, times: Real) -> None:
    """out = exp(-1j * abs(times)[:, None] * kinetic), where kinetic[j] == kinetic[-j]."""
    half = kinetic.size // 2 + 1
    for n in range(times.size):
        row, time = out[n], abs(times[n])
        if n and times[n] == times[n - 1]:
            for j in range(row.size):
                row[j] = out[n - 1, j]
            continue
        for j in range(half):
            row[j] = _turn(-time * kinetic[j])
        lower, upper = row[1 : row.size - half + 1], row[half:]
        for j in range(upper.size):
            upper[j] = lower[np.uint64(upper.size - 1 - j)]


@_compiled()
def drift(psi_hat: Complex, phases: Complex, across: Real, time: float, factor: complex) -> None:
    """psi_hat *= factor * exp(-1j * time * (across[:, None] + along))

    `phases` holds exp(-1j * abs(time) * along).
    """
    field, sign = psi_hat.ravel(), math.copysign(1.0, time)
    for n in range(across.size):
        common = factor * _turn(-time * across[n])
        line = field[n * phases.size : (n + 1) * phases.size]
        for j in range(line.size):
            line[j] *= common * complex(phases[j].real, sign * phases[j].imag)


@_compiled(inline=True)
def _term(
    stack: Real, rows: NDArray[np.int64], weights: Real, h: float, n: int
) -> tuple[Real, float]:
    if n >= rows.size:
        return stack[rows[-1]], 0.0
    return stack[rows[n]], weights[n] * (h if n else 1.0)


@_compiled()
def combine(
    out: Complex, stack: Real, start: int, rows: NDArray[np.int64], weights: Real, h: float
) -> None:
    """out = (weights * [1, h, h, …]) @ stack.view(complex)[rows, start : start + out.size]"""
    target = out.ravel().view(np.float64)
    first = np.uint64(2 * start)
    # Four sources at a time keep several streams from memory in flight.
    for n in range(0, rows.size, 4):
        a, wa = _term(stack, rows, weights, h, n)
        b, wb = _term(stack, rows, weights, h, n + 1)
        c, wc = _term(stack, rows, weights, h, n + 2)
        d, wd = _term(stack, rows, weights, h, n + 3)
        for j in range(target.size):
            at = first + np.uint64(j)
            total = wa * a[at] + wb * b[at] + wc * c[at] + wd * d[at]
            target[j] = target[j] + total if n else total


@_compiled()
def lawson_stage(
    tile: Complex,
    stack: Real,
    start: int,
    rows: NDArray[np.int64],
    weights: Real,
    h: float,
    across: Real,
    gauge: float,
    phases: Complex,
    times: Real,
    stage: int,
    slope_row: int,
) -> None:
    """Store the slope of the stage before, which `tile` holds, and form `stage` in its place.

    With E(s) = exp(-1j * times[s] * (across[:, None] + along - gauge)) and `drift`'s phases[s]:

        stack.view(complex)[slope_row, start:][: tile.size] = -1j * tile / E(stage - 1) / along.size
        tile = E(stage) * combine(stack, start, rows, weights, h)

    The first line is skipped at stage 1, and the second after the last stage.
    """
    field, size = tile.ravel(), phases.shape[1]
    if stage > 1:
        slope, back = stack[slope_row].view(np.complex128), phases[stage - 1]
        sign = -math.copysign(1.0, times[stage - 1])
        for n in range(across.size):
            common = -1j / size * _turn(times[stage - 1] * (across[n] - gauge))
            here, there = np.uint64(n * size), np.uint64(start + n * size)
            for j in range(size):
                phase = common * complex(back[j].real, sign * back[j].imag)
                slope[there + np.uint64(j)] = field[here + np.uint64(j)] * phase
    if stage < times.size:
        combine(tile, stack, start, rows, weights, h)
        drift(tile, phases[stage], across, times[stage], _turn(times[stage] * gauge))


def _pointer_call(_: Any, function: Any, a: Any, b: Any, c: Any) -> tuple[Any, Any]:
    def emit(_context: Any, builder: Any, _signature: Any, values: list[Any]) -> None:
        address, *arguments = values
        function = ir.FunctionType(ir.VoidType(), [value.type for value in arguments])
        builder.call(builder.inttoptr(address, function.as_pointer()), arguments)

    return numba.void(function, a, b, c), emit


# Calls the C function at an address with three pointers. Through ctypes, numba would spend longer
# on each call's types than on a short step.
_call: Any = intrinsic(_pointer_call)


@_compiled()
def split_line(
    psi: Complex,
    tables: Complex,
    fftw: tuple[int, int, int],
    kinetic: Real,
    potential: Real,
    contact: float,
    times: Real,
    opens_with_kick: bool,
    steps: int,
) -> None:
    """In 1D, `steps` steps of a palindrome of drifts and kicks that last for `times`.

    `fftw` is from `fft.line_transforms`, and `tables` is scratch: times.size // 4 + 3 lines.
    """
    (execute, forward, backward), last, tile = fftw, times.size - 1, tables[0]
    for step in range(steps):
        for move in range(1 if step else 0, last + 1):
            time, row = times[move], min(move, last - move) // 2 + 2
            if move == last and step < steps - 1:
                time, row = 2 * time, 1  # merged with the next step's first
            if (move % 2 == 0) == opens_with_kick:
                kick(psi, potential, contact, time, 1.0)
                continue
            phases = tables[row]
            if step == 0 and (2 * move <= last or row == 1):
                for j in range(tile.size):
                    phases[j] = _scaled(_turn(-time * kinetic[j]), 1 / tile.size)
            _call(execute, forward, psi.ctypes.data, tile.ctypes.data)
            for j in range(tile.size):
                tile[j] *= phases[j]
            _call(execute, backward, tile.ctypes.data, psi.ctypes.data)


@_compiled()
def rescale(psi: Complex, scale: float) -> None:
    """psi *= scale"""
    parts = psi.ravel().view(np.float64)
    for j in range(parts.size):
        parts[j] *= scale


@_compiled()
def multiply(psi_hat: Complex, multiplier: Real, scale: float) -> None:
    """psi_hat *= scale * multiplier"""
    field, factors = psi_hat.ravel(), multiplier.ravel()
    for j in range(field.size):
        field[j] = _scaled(field[j], scale * factors[j])


@_compiled()
def keep_fast_modes(psi_hat: Complex, along: Real, across: Real, limit: float) -> None:
    """psi_hat *= minimum((across[:, None] + along) / limit, 1)**8 / along.size"""
    field = psi_hat.ravel()
    for n in range(across.size):
        line = field[n * along.size : (n + 1) * along.size]
        for j in range(line.size):
            line[j] = _scaled(line[j], min((across[n] + along[j]) / limit, 1.0) ** 8 / along.size)


@_compiled()
def fill_density(out: Real, psi: Complex) -> None:
    """out[..., :n] = abs(psi.reshape(*out.shape[:2], n))**2"""
    field, target = psi.ravel(), out.ravel()
    lines = out.shape[0] * out.shape[1]
    size = field.size // lines
    for n in range(lines):
        here, there = np.uint64(n * size), np.uint64(n * out.shape[2])
        for j in range(size):
            target[there + np.uint64(j)] = _density(field[here + np.uint64(j)])


@_compiled()
def add_multiple(out: Complex, source: Complex, factor: complex) -> None:
    """out += factor * source"""
    target, values = out.ravel(), source.ravel()
    for j in range(target.size):
        target[j] += factor * values[j]


@_compiled(sums=True)
def squared_norm(psi: Complex) -> float:
    """sum(abs(psi)**2)"""
    parts = psi.ravel().view(np.float64)
    total = 0.0
    for j in range(parts.size):
        total += parts[j] * parts[j]
    return total


@_compiled(sums=True)
def weighted_density(psi: Complex, weight: Real) -> float:
    """sum(weight * abs(psi)**2)"""
    field, w = psi.ravel(), weight.ravel()
    total = 0.0
    for j in range(field.size):
        total += w[j] * _density(field[j])
    return total


@_compiled(sums=True)
def moments(psi: Complex, first: Real, second: Real, third: Real, out: Real) -> None:
    """Sums of d = abs(psi)**2 against a table of three rows (p, q, outer) for each axis.

    out = [sum(d), sum(d**2), max(d), sum(d where outer is 1 on any axis), then for each axis
    sum(p * d), sum(q * d)]
    """
    out[:] = 0.0
    p, q, outer = third[0], third[1], third[2]
    for a in range(psi.shape[0]):
        for b in range(psi.shape[1]):
            line = psi[a, b]
            total = squares = masked = with_p = with_q = 0.0
            for j in range(line.size):
                density = _density(line[j])
                total += density
                squares += density * density
                masked += outer[j] * density
                with_p += p[j] * density
                with_q += q[j] * density
            # The largest value does not vectorise, so skip lines that cannot hold it.
            top = out[2]
            if squares >= top * top:
                for j in range(line.size):
                    top = max(top, _density(line[j]))
            out[0] += total
            out[1] += squares
            out[2] = top
            out[3] += total if first[2, a] + second[2, b] > 0 else masked
            out[4] += first[0, a] * total
            out[5] += first[1, a] * total
            out[6] += second[0, b] * total
            out[7] += second[1, b] * total
            out[8] += with_p
            out[9] += with_q
