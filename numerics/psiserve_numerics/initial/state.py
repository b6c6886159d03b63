"""Builds the initial field of a spec, and refuses one that cannot be evolved."""

import math

import numpy as np

from psiserve_numerics.arrays import Complex, aligned_zeros
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.formula.program import Program
from psiserve_numerics.fourier import cut
from psiserve_numerics.grid import Grid, along
from psiserve_numerics.spec.formulas import Scope
from psiserve_numerics.spec.initial import Initial


def initial_field(initial: Initial, scope: Scope, grid: Grid) -> Complex:
    """The field at the start, in `grid.shape`."""
    psi = aligned_zeros(grid.shape, np.complex128)
    psi[...] = 1
    _multiply(psi, "initial.psi", scope.parse(initial.psi, "space"), grid, scope.start)
    if initial.imprint is not None:
        _multiply(psi, "initial.imprint", scope.parse(initial.imprint, "space"), grid, scope.start)
    if initial.mass is not None:
        psi *= math.sqrt(initial.mass) / math.sqrt(_mass(psi, grid))
    _mass(psi, grid)
    return psi


def _multiply(psi: Complex, field: str, program: Program, grid: Grid, t: float) -> None:
    """Slab by slab, so that no intermediate result is as large as the field."""
    mesh = grid.mesh()
    for rows in cut(grid.shape[0], grid.size // grid.shape[0]):
        values = program.evaluate({**mesh, "x": mesh["x"][rows], "t": t})
        if not np.isfinite(values).all():
            i, j, k = np.argwhere(~np.isfinite(np.broadcast_to(values, psi[rows].shape)))[0]
            raise SimulationError(
                "invalid_initial",
                f"{field} is not finite at {grid.describe_point((i + rows.start, j, k))}. Guard "
                "divisions and roots, as in sqrt(max(1 - r**2, 0)) or where(r > 0, sin(r)/r, 1).",
            )
        with np.errstate(all="ignore"):
            psi[rows] *= values


def _mass(psi: Complex, grid: Grid) -> float:
    parts = psi.reshape(-1).view(np.float64)
    with np.errstate(all="ignore"):
        mean_density = float(np.einsum("j,j", parts, parts)) / grid.size
    if not 1e-140 < mean_density < 1e140:
        raise SimulationError(
            "invalid_initial",
            f"The initial field has a mean density of {mean_density:.3g}, which cannot be evolved. "
            "Check that it lies inside the box, is wider than a cell, and has a sensible size.",
        )
    return mean_density * grid.volume


def aliased_axis(initial: Initial, scope: Scope, grid: Grid, psi: Complex) -> str | None:
    """An axis on which the formulas oscillate faster than the grid can show, if there is one.

    Such a wave looks like a slow one on the grid, so the spectrum gives no sign of it. Between
    the points of a line through the peak, though, the formula and its interpolant disagree.
    """
    formulas = [use.formula for use in initial.formulas() if use.formula is not None]
    programs = [scope.parse(formula, "space") for formula in formulas]
    peak = np.unravel_index(np.abs(psi).argmax(), psi.shape)
    centre = {name: grid.coordinates(axis)[peak[axis]] for axis, name in enumerate(grid.axes)}

    def on_line(axis: int, shift: float) -> Complex:
        line = along(axis, grid.coordinates(axis) + shift)
        values = {**centre, grid.axes[axis]: line, "t": scope.start}
        product = np.ones(line.shape, complex)
        for program in programs:
            product *= program.evaluate(values)
        return product.ravel()

    for axis, name in enumerate(grid.axes):
        shift = grid.spacing[axis] * (3 - math.sqrt(5)) / 2
        with np.errstate(all="ignore"):
            spectrum = np.fft.fft(on_line(axis, 0.0))
            interpolant = np.fft.ifft(spectrum * np.exp(1j * grid.wavenumbers(axis) * shift))
            mismatch = np.linalg.norm(on_line(axis, shift) - interpolant)
            if mismatch > 1e-2 * np.linalg.norm(interpolant):
                return name
    return None
