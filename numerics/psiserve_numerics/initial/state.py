"""Builds the initial field of a spec, and refuses one that cannot be evolved."""

import math
from typing import Any

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Array, Complex
from psiserve_numerics.field.blocks import cut
from psiserve_numerics.field.grid import Grid, along, with_three_axes
from psiserve_numerics.field.spectra import interpolate, transform_once
from psiserve_numerics.formula.program import Program
from psiserve_numerics.initial.random import random_field
from psiserve_numerics.observe.monitor import TAIL_LIMIT
from psiserve_numerics.spec.initial import Continuation, Expression, GivenField, RandomField
from psiserve_numerics.spec.model import Spec, scope_of
from psiserve_numerics.stage.problem import Problem


def initial_field(spec: Spec, problem: Problem) -> Complex:
    """The field at the start, in the shape of the problem's grid.

    On another grid than the spec's, formulas are evaluated anew and the rest is interpolated.
    """
    initial, scope, grid = spec.initial, scope_of(spec), problem.grid
    if (given := _given(spec, problem)) is not None:
        psi = given.astype(complex, order="C")
    elif isinstance(initial, RandomField):
        psi = random_field(initial, scope, spec.grid.build())
    else:
        psi = np.ones(grid.shape, complex)
    if psi.shape != grid.shape:
        psi = interpolate(psi, grid.shape)
    for field, program in _factors(spec).items():
        _multiply(psi, field, program, grid, scope.start)
    if isinstance(initial, Expression | GivenField) and initial.mass is not None:
        psi *= math.sqrt(initial.mass) / math.sqrt(_mass(psi, grid))
    _mass(psi, grid)
    return psi


def _given(spec: Spec, problem: Problem) -> Array | None:
    """The field that was searched for or supplied, before any imprint."""
    if isinstance(spec.initial, GivenField | Continuation):
        return with_three_axes(problem.scope.fields[spec.initial.id])
    return problem.found


def formula_field(field: str, program: Program, grid: Grid, t: float) -> Complex:
    psi = np.ones(grid.shape, complex)
    _multiply(psi, field, program, grid, t)
    _mass(psi, grid)
    return psi


def _factors(spec: Spec) -> dict[str, Program]:
    """The formulas whose product the field is multiplied by."""
    return {
        f"initial.{use.location[0]}": scope_of(spec).parse(use.formula, "space")
        for use in spec.initial.formulas()
        if use.location[0] in ("psi", "imprint") and use.formula is not None
    }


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


def distortion(spec: Spec, problem: Problem, psi: Complex) -> str | None:
    """How the grid has changed the initial field in a way that its spectrum does not show."""
    given = _given(spec, problem)
    if given is not None and given.shape != psi.shape:
        whole = _mass(given.astype(complex, order="C"), Grid(given.shape, (1, 1, 1)))
        given = interpolate(given, psi.shape)
        lost = 1 - _mass(given, Grid(given.shape, (1, 1, 1))) / whole
        if lost > TAIL_LIMIT:
            return (
                f"{lost:.1e} of the earlier job's mass was in modes that this grid lacks, and is "
                "left out. Raise grid.points."
            )
    if axis := _aliased_axis(spec, problem.grid, psi, given):
        return (
            f"the initial field changes along {axis} faster than the grid can show, so another "
            "field is being evolved. Raise grid.points, or lower the velocity to well below "
            "π·points/length."
        )
    return None


def _aliased_axis(spec: Spec, grid: Grid, psi: Complex, given: Array | None) -> str | None:
    """An axis on which the formulas oscillate faster than the grid can show, if there is one.

    Such a wave looks like a slow one on the grid, so the spectrum gives no sign of it. Between
    the points of a line through the peak, though, the formula and its interpolant disagree.
    """
    programs = _factors(spec).values()
    peak = np.unravel_index(np.abs(psi).argmax(), psi.shape)
    centre = {name: grid.coordinates(axis)[peak[axis]] for axis, name in enumerate(grid.axes)}

    def moved(line: Complex, axis: int, shift: float) -> Complex:
        modes = transform_once(line) * np.exp(1j * grid.wavenumbers(axis) * shift)
        return transform_once(modes, inverse=True)

    def on_line(axis: int, shift: float) -> Complex:
        line = along(axis, grid.coordinates(axis) + shift)
        values = {**centre, grid.axes[axis]: line, "t": spec.time.start}
        product = np.ones(line.shape, complex)
        if given is not None:  # an imprint matters only where there is a field
            through_peak: tuple[Any, ...] = (*peak[:axis], slice(None), *peak[axis + 1 :])
            product.ravel()[:] = moved(given[through_peak], axis, shift)
        for program in programs:
            product *= program.evaluate(values)
        return product.ravel()

    for axis, name in enumerate(grid.axes):
        shift = grid.spacing[axis] * (3 - math.sqrt(5)) / 2
        with np.errstate(all="ignore"):
            interpolant = moved(on_line(axis, 0.0), axis, shift)
            mismatch = np.linalg.norm(on_line(axis, shift) - interpolant)
            if mismatch > 1e-2 * np.linalg.norm(interpolant):
                return name
    return None
