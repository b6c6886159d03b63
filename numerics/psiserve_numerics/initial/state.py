"""Builds the initial field of a spec, and refuses one that cannot be evolved."""

import math

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Array, Complex
from psiserve_numerics.field.blocks import cut
from psiserve_numerics.field.grid import Grid, with_three_axes
from psiserve_numerics.field.spectra import interpolate
from psiserve_numerics.formula.program import Program, product_of
from psiserve_numerics.initial.random import random_field
from psiserve_numerics.observe.moment import Start
from psiserve_numerics.spec.equation import EquationSpec
from psiserve_numerics.spec.initial import (
    Continuation,
    Expression,
    GivenField,
    GroundState,
    Initial,
    RandomField,
)
from psiserve_numerics.spec.model import Spec, scope_of
from psiserve_numerics.stage.problem import Problem

# Of a sum of densities.
_ROUNDING = 1e-14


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


def start_of(spec: Spec, problem: Problem) -> Start:
    """What the initial field is made of."""
    array, shape, dropped = _given(spec, problem), problem.grid.shape, 0.0
    if array is not None and array.shape != shape:
        whole = _mass(array.astype(complex, order="C"), Grid(array.shape, (1, 1, 1)))
        array = interpolate(array, shape)
        dropped = max(1 - _mass(array, Grid(shape, (1, 1, 1))) / whole - _ROUNDING, 0)
    relaxed_in = None if problem.found is None else relaxing_equation(spec.initial, problem)
    factors = _factors(spec).values()
    is_quenched = isinstance(spec.initial, GroundState) and spec.initial.equation is not None
    return Start(array, product_of(factors) if factors else None, relaxed_in, is_quenched, dropped)


def relaxing_equation(initial: Initial, problem: Problem) -> EquationSpec:
    """The equation in which a ground state or a soliton is searched for."""
    if isinstance(initial, GroundState):
        equation = initial.equation or problem.equation
    else:
        equation = problem.equation.without(lambda t: bool(t.trap(problem.scope, problem.grid)))
    return equation.without(lambda term: not term.conserves_mass)
