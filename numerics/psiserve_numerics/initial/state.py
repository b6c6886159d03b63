"""Builds the initial field of a spec, and refuses one that cannot be evolved."""

import math
import struct
from collections.abc import Sequence
from itertools import product

import numpy as np

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Array, Complex, dot
from psiserve_numerics.field.blocks import cut
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.grid import Grid, with_components
from psiserve_numerics.field.keys import key_of
from psiserve_numerics.field.spectra import interpolate
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.expression import ONE, Expr
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.initial.random import random_field, white_noise
from psiserve_numerics.observe.diagnostics import Sampler
from psiserve_numerics.observe.observation import Factors, Observation, Start
from psiserve_numerics.report import Sample
from psiserve_numerics.spec.initial import (
    Continuation,
    Expression,
    GivenField,
    GroundState,
    Initial,
    Masses,
    RandomField,
)
from psiserve_numerics.spec.model import Spec, scope_of
from psiserve_numerics.stage.hamiltonian import Problem

# Of a sum of densities.
_ROUNDING = 1e-14


def initial_field(spec: Spec, problem: Problem) -> Complex:
    """The field at the start, indexed [component, x, y, z] on the problem's grid.

    On another grid than the spec's, formulas are evaluated anew and the rest is interpolated.
    """
    initial, scope, grid = spec.initial, scope_of(spec), problem.grid
    if (given := _given(spec, problem)) is not None:
        psi = given.astype(complex, order="C")
    elif isinstance(initial, RandomField):
        psi = random_field(initial, scope, spec.grid.build())[None]
    else:
        psi = np.ones((scope.count, *grid.shape), complex)
    if psi.shape[1:] != grid.shape:
        psi = interpolate(psi, (len(psi), *grid.shape), grid.walls)
    if len(psi) < scope.count:
        psi = np.repeat(psi, scope.count, axis=0)
    for field, formulas in _factors(spec).items():
        _multiply(psi, field, formulas, grid, scope.start)
    if isinstance(initial, Expression | GivenField) and initial.mass is not None:
        _scale(psi, initial.mass, scope, grid)
    if initial.noise:
        _add_noise(psi, initial.noise, scope, grid)
    if psi.any() or not problem.equation.sources:
        _mass(psi, grid)
    return psi


def _add_noise(psi: Complex, quanta: float, scope: Scope, grid: Grid) -> None:
    """A job that continues another at a later time gets other numbers from the same seed."""
    for j, component in enumerate(psi):
        key = key_of(scope.seed, struct.pack("<7sdq", b"initial", scope.start + 0.0, j)) % 2**64
        noise = white_noise(key, 2 * grid.size).view(complex).reshape(grid.shape)
        component += math.sqrt(quanta / grid.cell_volume / 2) * noise


def _scale(psi: Complex, mass: Masses, scope: Scope, grid: Grid) -> None:
    if not isinstance(mass, tuple):
        psi *= math.sqrt(mass) / math.sqrt(_mass(psi, grid))
        return
    for name, component, its in zip(scope.components, psi, mass, strict=True):
        component *= its and math.sqrt(its) / math.sqrt(_mass(component, grid, f"component {name}"))


def _given(spec: Spec, problem: Problem) -> Array | None:
    """The field that was searched for or supplied, before any imprint. One may stand for all."""
    if not isinstance(spec.initial, GivenField | Continuation):
        return problem.found
    ids = spec.initial.id if isinstance(spec.initial.id, tuple) else (spec.initial.id,)
    arrays = [with_components(problem.scope.fields[each], len(spec.grid.points)) for each in ids]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def formula_field(field: str, formulas: Sequence[Expr], grid: Grid, t: float) -> Complex:
    psi = np.ones((len(formulas), *grid.shape), complex)
    _multiply(psi, field, formulas, grid, t)
    _mass(psi, grid)
    return psi


def _factors(spec: Spec) -> dict[str, tuple[Expr, ...]]:
    """For each component, the formulas whose product it is multiplied by."""
    given = {name: getattr(spec.initial, name, None) for name in ("psi", "imprint")}
    return {
        f"initial.{name}": scope_of(spec).parse_each(formulas, "space")
        for name, formulas in given.items()
        if formulas is not None
    }


def _multiply(whole: Complex, field: str, formulas: Sequence[Expr], grid: Grid, t: float) -> None:
    """Slab by slab, so that no intermediate result is as large as the field."""
    mesh, slabs = grid.mesh(), cut(grid.shape[0], grid.size // grid.shape[0])
    for (psi, formula), rows in product(zip(whole, formulas, strict=True), slabs):
        values = formula.evaluate({**mesh, "x": mesh["x"][rows], "t": t})
        if not np.isfinite(values).all():
            i, j, k = np.argwhere(~np.isfinite(np.broadcast_to(values, psi[rows].shape)))[0]
            raise SimulationError(
                "invalid_initial",
                f"{field} is not finite at {grid.describe_point((i + rows.start, j, k))}. Guard "
                "divisions and roots, as in sqrt(max(1 - r**2, 0)) or where(r > 0, sin(r)/r, 1).",
            )
        with np.errstate(all="ignore"):
            psi[rows] *= values


def _mean_density(psi: Complex) -> float:
    with np.errstate(all="ignore"):
        return dot(psi, psi) / math.prod(psi.shape[-3:])


def _mass(psi: Complex, grid: Grid, what: str = "field") -> float:
    if not 1e-140 < (mean_density := _mean_density(psi)) < 1e140:
        raise SimulationError(
            "invalid_initial",
            f"The initial {what} has a mean density of {mean_density:.3g}, which cannot be "
            "evolved. Check that it lies inside the box, is wider than a cell, and has a sensible "
            "size." + " Only a drive or noise can fill an empty box." * (mean_density == 0),
        )
    return mean_density * grid.volume


def start_of(spec: Spec, problem: Problem, first: Observation) -> Start:
    """What the initial field is made of."""
    array, shape, dropped = _given(spec, problem), problem.grid.shape, 0.0
    if array is not None and array.shape[1:] != shape:
        whole = _mean_density(array.astype(complex, order="C"))
        array = interpolate(array, (len(array), *shape), problem.grid.walls)
        dropped = whole and max(1 - _mean_density(array) / whole - _ROUNDING, 0)
    relaxed_in = None if problem.found is None else relaxing_equation(spec.initial, problem)
    formulas, factors = _factors(spec).values(), []
    for j, psi in enumerate(first.psi):
        share = 1.0 if len(first.psi) == 1 else float(np.abs(psi).max()) / first.peak
        if share:
            given = None if array is None else array[j % len(array)]
            formula = math.prod((each[j] for each in formulas), start=ONE) if formulas else None
            factors.append(Factors(j, given, formula, share))
    is_quenched = isinstance(spec.initial, GroundState) and spec.initial.equation is not None
    return Start(factors, relaxed_in, is_quenched, dropped)


def stand_in(problem: Problem, fourier: Fourier) -> Sample:
    """For an empty start: samples a field in the shape of what will fill the box."""
    scope, grid = problem.scope, problem.grid
    psi = np.zeros(fourier.shape, complex)
    for formulas in problem.equation.sources:
        for component, formula in zip(psi, formulas, strict=True):
            size, t, _ = probes.strongest(formula, scope)
            component += np.nan_to_num(formula.evaluate({**grid.mesh(), "t": t})) / (size or 1)
    fourier.real_to_hybrid(psi if psi.any() else psi + 1, fourier.scratch)
    return Sampler(fourier, scope).measure(
        scope.start, 0.0, lambda _, free, *__: {"kinetic_energy": free.sum()}
    )


def relaxing_equation(initial: Initial, problem: Problem) -> Equation:
    """The equation in which a ground state or a soliton is searched for."""
    equation = problem.equation
    if isinstance(initial, GroundState):
        return (initial.equation.build(problem.scope) if initial.equation else equation).closed()
    return equation.without(lambda e: e.role == "trap" or bool(e.structure.rotation)).closed()
