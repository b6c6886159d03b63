"""Transforms for set-up, which need no plan, and moving a field between grids of one box."""

import math
from collections.abc import Sequence

import numpy as np

from psiserve_numerics.field.arrays import Array, Complex
from psiserve_numerics.field.grid import WALLS


def fast_even_size(least: int) -> int:
    """The smallest even size from `least` on that has no prime factor above 5."""
    odd_parts = (a * b for a in (1, 3, 9, 27, 81) for b in (1, 5, 25, 125))
    return min(odd << max(1, (-(-least // odd) - 1).bit_length()) for odd in odd_parts)


def resize_spectrum(
    psi_hat: Complex, shape: tuple[int, ...], room: Complex | None = None
) -> Complex:
    """The modes of the same function on a grid of `shape`. If it is another, they go to `room`."""
    # Shrinking before growing keeps the intermediate arrays small.
    axes = [axis for axis, n in enumerate(shape) if n != psi_hat.shape[axis]]
    axes.sort(key=lambda axis: (shape[axis] > psi_hat.shape[axis], -axis))
    for axis in axes:
        psi_hat = _resize_axis(psi_hat, axis, shape[axis], room if axis == axes[-1] else None)
    return psi_hat


def interpolate(psi: Complex, shape: tuple[int, ...], walls: Sequence[str] = ()) -> Complex:
    """The real-space field `psi` on a grid of `shape`, whose last three axes have these walls."""
    for axis, wall in enumerate(walls, -3):
        if wall and psi.shape[axis] != shape[axis]:
            psi = _between_walls(psi, axis, shape[axis], wall)
    modes = resize_spectrum(np.fft.fftn(psi, axes=(-3, -2, -1)), shape)
    modes *= math.prod(shape) / psi.size
    return np.fft.ifftn(modes, axes=(-3, -2, -1))


def _between_walls(psi: Complex, axis: int, new: int, wall: str) -> Complex:
    from scipy import fft  # slow to import

    if wall == "mirror":
        modes = fft.dct(psi, axis=axis, norm="forward")
        return np.asarray(fft.idct(modes, n=new, axis=axis, norm="forward"))
    modes, old = fft.dst(psi, axis=axis, norm="forward"), psi.shape[axis]
    # The shortest sine of a grid is at its extremes on all the points, and counts twice.
    np.moveaxis(modes, axis, 0)[min(old, new) - 1] *= 0.5 if new > old else 2
    return np.asarray(fft.idst(modes, n=new, axis=axis, norm="forward"))


def reflected(values: Array, axis: int, wall: str) -> Array:
    """With their image behind the wall, if there is one, after which they repeat."""
    if not wall:
        return values
    image = np.flip(values, axis)
    return np.concatenate([values, image if wall == "mirror" else -image], axis)


def smoother_wall(values: Array, axis: int) -> str:
    """Which image continues a field better. Between walls ψ is odd, but |ψ|² and ∂ψ are even."""
    n = values.shape[axis]
    images = {wall: np.fft.fft(reflected(values, axis, wall), axis=axis) for wall in WALLS}
    shortest = np.arange(n - n // 4, n + n // 4 + 1)
    return min(WALLS, key=lambda wall: np.abs(images[wall].take(shortest, axis)).sum())


def slope(values: Array, axis: int, cell: float, wall: str) -> Complex:
    """The derivative along an axis. The shortest wave is level at every point."""
    modes = np.moveaxis(np.fft.fft(reflected(values, axis, wall), axis=axis), axis, -1)
    numbers = np.fft.fftfreq(modes.shape[-1])
    modes *= 2j * math.pi / cell * np.where(numbers == -0.5, 0, numbers)
    return np.moveaxis(np.fft.ifft(modes)[..., : values.shape[axis]], -1, axis)


def _resize_axis(psi_hat: Complex, axis: int, new: int, result: Complex | None) -> Complex:
    old = psi_hat.shape[axis]
    if result is None:
        result = np.empty((*psi_hat.shape[:axis], new, *psi_hat.shape[axis + 1 :]), complex)
    source, target = psi_hat.swapaxes(axis, -1), result.swapaxes(axis, -1)
    top = min(old, new) // 2
    target[..., top + 1 : new - top] = 0
    target[..., new - top :] = source[..., old - top :]
    target[..., : top + 1] = source[..., : top + 1]
    # Phases count from the first point, which on an odd axis lies half a cell inside the box.
    offset = (old // 2) / old - (new // 2) / new
    weights = np.exp(2j * math.pi * offset * np.arange(-top, top + 1))
    if offset:
        target[..., :top] *= weights[top:-1]
        target[..., new - top + 1 :] *= weights[1:top]
    # A Nyquist mode is a standing wave: the sum of two modes, or half of each.
    share = 0.5 if old == 2 * top else 1
    target[..., top] = 0
    target[..., new - top] = share * weights[0] * source[..., old - top]
    target[..., top] += share * weights[-1] * source[..., top]
    return result
