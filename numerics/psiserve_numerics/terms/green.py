"""Green's functions of the Laplacian, as multipliers of the density's spectrum.

The open ones are G = |x|/2, ln r/(2π) and −1/(4πr), which fix the constant in the potential. Each
function returns the multiplier for wave numbers from 0 to Nyquist on each axis; it is even.
"""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.field.blocks import cut
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.spectra import fast_even_size
from psiserve_numerics.formula.operators import Sampled


def padded_points(grid: Grid) -> tuple[int, ...]:
    """A grid on which a periodic convolution is the open one: at least twice the size."""
    return tuple(fast_even_size(2 * n) for n in grid.points)


def padded(transform: Callable[[Grid], Real]) -> Callable[[Grid], Sampled]:
    return lambda grid: (padded_points(grid), transform(grid))


def _radius(axes: list[Real]) -> Real:
    squares = np.meshgrid(*(axis**2 for axis in axes), indexing="ij", sparse=True)
    return np.sqrt(sum(squares[1:], squares[0]))


def _half_spectrum(points: tuple[int, ...], spacing: tuple[float, ...]) -> list[Real]:
    pairs = zip(points, spacing, strict=True)
    return [np.arange(n // 2 + 1.0) * (2 * math.pi / (n * h)) for n, h in pairs]


def periodic(grid: Grid) -> Sampled:
    """−1/k², and nothing for the mean."""
    k = _radius(_half_spectrum(grid.points, grid.spacing))
    k.flat[0] = math.inf
    return grid.points, -1 / k**2


def hockney(grid: Grid) -> Real:
    """G sampled on square cells. These values in the singular cell raise the order from 2 to 4."""
    h = grid.spacing[0]
    r = _radius([np.arange(float(n)) * h for n in grid.points])
    r.flat[0] = h
    if r.ndim == 1:
        green, centre = r / 2, h / 12
    elif r.ndim == 2:
        green, centre = np.log(r) / (2 * math.pi), (math.log(h) - 1.3105329259115) / (2 * math.pi)
    else:
        green, centre = -1 / (4 * math.pi * r), -2.8372974794806 / (4 * math.pi * h)
    green.flat[0] = centre
    return _on_padded_grid(green * grid.cell_volume, grid)


def truncated(grid: Grid) -> Real:
    """G cut off at the box's diagonal."""
    return cut_off(grid, lambda k, reach: _truncated_spectrum(_radius(k), reach))


def cut_off(
    grid: Grid, spectrum: Callable[[list[Real], float], Real], odd: Collection[int] = ()
) -> Real:
    """Of a kernel that is cut off at the box's diagonal R, so that its transform is smooth.

    `spectrum` gives that from each axis's wave numbers and R. It is even but along the `odd` axes.
    This converges as fast as the density's spectrum decays (Vico, Greengard and Ferrando, 2016).
    The transform is sampled finely enough that images at distance R miss the box, and only the
    offsets within the box are kept.
    """
    reach = math.hypot(*grid.length)
    sides = zip(grid.points, grid.length, strict=True)
    wide = tuple(fast_even_size(math.ceil(n * (1 + reach / side))) for n, side in sides)
    kx, *others = _half_spectrum(wide, grid.spacing)
    kept = tuple(slice(n) for n in grid.points)
    green = np.empty((kx.size, *grid.points[1:]))
    # By slabs, because a thin box makes the wide grid far larger than the field.
    for rows in cut(kx.size, math.prod(k.size for k in others)):
        part = spectrum([kx[rows], *others], reach)
        green[rows] = _transform(part, range(1, green.ndim), odd)[:, *kept[1:]]
    return _on_padded_grid(_transform(green, [0], odd)[kept] / math.prod(wide), grid, odd)


def sampling_fields(grid: Grid) -> float:
    """The memory that `cut_off` needs, in complex fields. It is huge for a thin box."""
    first, *others = ((1 + math.hypot(*grid.length) / side) / 2 for side in grid.length)
    return 3 * first if not others else first + 3 * math.prod(others) / grid.points[0]


def _transform(values: Real, axes: Sequence[int], odd: Collection[int]) -> Real:
    """The FFT of a sequence that is even, or else odd and times i, from its start to its middle."""
    from scipy.fft import dctn, dst  # slow to import

    for axis in (axis for axis in axes if axis in odd):
        inside = dst(values.take(range(1, values.shape[axis] - 1), axis), type=1, axis=axis)
        values = np.insert(inside, [0, inside.shape[axis]], 0, axis)
    return np.asarray(dctn(values, type=1, axes=[axis for axis in axes if axis not in odd]))


def _truncated_spectrum(k: Real, reach: float) -> Real:
    angle = k * reach
    with np.errstate(all="ignore"):
        if k.ndim == 1:
            spectrum = (angle * np.sin(angle) - 2 * np.sin(angle / 2) ** 2) / k**2
            at_zero = reach**2 / 2
        elif k.ndim == 2:
            from scipy.special import j0, j1  # slow to import

            spectrum = (math.log(reach) * angle * j1(angle) - (1 - j0(angle))) / k**2
            at_zero = reach**2 * (2 * math.log(reach) - 1) / 4
        else:
            spectrum, at_zero = -2 * (np.sin(angle / 2) / k) ** 2, -(reach**2) / 2
    return np.where(k == 0, at_zero, spectrum)


def _on_padded_grid(weights: Real, grid: Grid, odd: Collection[int] = ()) -> Real:
    """The multiplier of a convolution with these weights at offsets 0, ±1, …, ±(N − 1)."""
    room = [(0, m // 2 + 1 - n) for m, n in zip(padded_points(grid), grid.points, strict=True)]
    return _transform(np.pad(weights, room), range(weights.ndim), odd)
