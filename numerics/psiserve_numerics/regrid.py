"""Moves a field between grids of one box, by keeping the modes that both have."""

import math

import numpy as np

from psiserve_numerics.arrays import Complex
from psiserve_numerics.fft import transform_once


def resize_spectrum(psi_hat: Complex, shape: tuple[int, ...]) -> Complex:
    """The modes of the same function on a grid of `shape`, in a new array."""
    # Shrinking before growing keeps the intermediate arrays small.
    for axis in sorted(range(len(shape)), key=lambda a: shape[a] / psi_hat.shape[a]):
        psi_hat = _resize_axis(psi_hat, axis, shape[axis])
    return psi_hat


def interpolate(psi: Complex, shape: tuple[int, ...]) -> Complex:
    """The real-space field `psi` on a grid of `shape`."""
    modes = resize_spectrum(transform_once(psi), shape)
    modes *= math.prod(shape) / psi.size
    return transform_once(modes, inverse=True)


def _resize_axis(psi_hat: Complex, axis: int, new: int) -> Complex:
    old = psi_hat.shape[axis]
    if old == new:
        return psi_hat
    result = np.zeros((*psi_hat.shape[:axis], new, *psi_hat.shape[axis + 1 :]), complex)
    source, target = psi_hat.swapaxes(axis, -1), result.swapaxes(axis, -1)
    top = min(old, new) // 2
    # Phases count from the first point, which on an odd axis lies half a cell inside the box.
    offset = (old // 2) / old - (new // 2) / new
    modes = np.arange(-top, top + 1)
    weights = np.exp(2j * math.pi * offset * modes) if offset else np.ones(modes.size)
    if old == 2 * top:
        weights[[0, -1]] /= 2  # the Nyquist mode is a standing wave
    target[..., : top + 1] = source[..., : top + 1] * weights[top:]
    target[..., new - top :] += source[..., old - top :] * weights[:top]
    return result
