"""Finds the shifts and turns of a state that its equation is indifferent to.

The grid is not quite indifferent. A descent would follow its faint pull for thousands of
iterations, only to move a droplet by a part of a cell, or to turn a lattice of vortices.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from psiserve_numerics.field.arrays import Complex, amplitude, dot
from psiserve_numerics.field.grid import Grid

# A motion is free if the pull along it is under this share of the whole pull on a lopsided field.
_FREE = 1e-5
# A motion that changes a state by less than this share of itself, but for its phase, is none.
_NO_MOTION = 1e-3


def free_motions(psi: Complex, grid: Grid, applied: Callable[[Complex], Complex]) -> list[Complex]:
    """Orthonormal directions in which ψ moves freely. `applied` gives Hψ."""
    weights, lopsided = amplitude(psi) ** 2, np.ones((1, 1, 1))
    for n, (x, side) in enumerate(zip(grid.mesh().values(), grid.length, strict=True)):
        width = math.sqrt((weights * x**2).sum() / weights.sum())
        waves = 2 * math.pi / side * max(round(side / width / 8), 1)
        lopsided = lopsided * (1 + np.sin(waves * x + 1 + n) / 2)
    trial = psi * lopsided
    pull = applied(trial)
    pull -= dot(trial, pull) / dot(trial, trial) * trial
    found = [1j * psi / math.sqrt(dot(psi, psi))]
    for motion, tried in zip(_motions(psi, grid), _motions(trial, grid), strict=True):
        is_free = dot(tried, pull) ** 2 <= _FREE**2 * dot(tried, tried) * dot(pull, pull)
        before = dot(motion, motion)
        for earlier in found:
            motion -= dot(earlier, motion) * earlier
        if is_free and dot(motion, motion) > _NO_MOTION**2 * before + 1e-20 * dot(tried, tried):
            found.append(motion / math.sqrt(dot(motion, motion)))
    return found[1:]


def _motions(psi: Complex, grid: Grid) -> Iterator[Complex]:
    """A shift along each axis, and a turn about z, unless walls are in the way."""
    modes, mesh, turn = np.fft.fftn(psi, axes=(1, 2, 3)), grid.mesh(), np.zeros_like(psi)
    for axis, (name, k) in enumerate(grid.periodic.wave_mesh().items()):
        slope = np.fft.ifftn(1j * k * modes, axes=(1, 2, 3))
        if "y" in mesh and name != "kz":
            turn += (mesh["x"] if name == "ky" else -mesh["y"]) * slope
        if not grid.wall(axis):
            yield slope
    if "y" in mesh and not any(grid.walls[:2]):
        yield turn
