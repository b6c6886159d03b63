"""The responses to the density at a distance: gravity, a kernel, and dipoles."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, model_validator

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.expression import conj, variable
from psiserve_numerics.formula.operators import GUARD, Kernel, convolution, periodic_kernel
from psiserve_numerics.formula.scope import DENSITY, FormulaUse, Scope, formula_uses
from psiserve_numerics.terms import dipoles, green
from psiserve_numerics.terms.term import Problems, Term, listed, signed, times_psi
from psiserve_numerics.validation import (
    Formula,
    Number,
    Positive,
    Section,
    one_of,
    one_or_each,
    refuse,
)


class GravitySpec(Section):
    """The potential Φ with ∇²Φ = g|ψ|², less the mean density if the boundary is periodic."""

    g: Formula
    """The coupling, a formula in t. Positive attracts."""
    boundary: Annotated[str, one_of(["open", "periodic"])]
    """Either "open", for an isolated system, or "periodic"."""
    solver: Annotated[str, one_of(["spectral", "hockney"])] | None = None
    """For an open boundary: "spectral" (the default) or "hockney", which is of fourth order."""
    masses: Annotated[Positive | tuple[Positive, ...], one_or_each(Positive)] | None = None
    """For each component, the multiple of Φ that it feels; by default, 1."""

    @model_validator(mode="before")
    @classmethod
    def _solver_only_if_open(cls, data: Any) -> Any:
        boundary = str(data.get("boundary")).strip().lower() if isinstance(data, Mapping) else None
        if boundary == "open" and data.get("solver") is None:
            return {**data, "solver": "spectral"}
        if boundary == "periodic" and data.get("solver") is not None:
            refuse((("solver",), "only an open boundary has a choice of solver; remove this"))
        return data


def _inverse_laplacian(solver: str | None, grid: Grid) -> Kernel:
    """It is periodic if there is no `solver`."""
    if not solver:
        return Kernel(green.periodic, (0.75, 0.5), "periodic", is_monotonic=True)
    is_exact = solver == "spectral"
    transform = green.truncated if is_exact else green.hockney
    memory = 4.0 if len(grid.points) == 3 else 2.0, 1 + green.sampling_fields(grid) * is_exact
    return Kernel(green.padded(transform), memory, "empty", is_monotonic=True, is_exact=is_exact)


class Gravity(Term[GravitySpec]):
    energy = "gravity_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        """With masses, |ψ|² is a density of mass, and the equation is that of one particle."""
        g, masses = scope.parse(self.given.g, "time"), scope.each(self.given.masses or 1.0)
        potential = g * convolution(_inverse_laplacian(self.given.solver, scope.grid), DENSITY)
        felt = times_psi((mass * potential for mass in masses), scope)
        yield self._adds(scope, felt, weights=tuple(1 / mass for mass in masses))

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given.g, "time", "g")

    def written(self) -> tuple[str, ...]:
        source = "·|ψ|², in open space" if self.given.solver else "·(|ψ|² − its mean)"
        felt = signed(self.given.masses or 1.0, "·Φ")
        return felt, f"∇²Φ = {signed(self.given.g, source).removeprefix('+ ')}"

    def problems(self, scope: Scope) -> Problems:
        yield ("masses",), scope.problem_with_list(self.given.masses)
        cells = scope.grid.spacing
        if self.given.solver == "hockney" and max(cells) > min(cells) * (1 + 1e-12):
            rule = "Hockney's method needs cells with equal sides"
            yield ("solver",), f'{rule}; use "spectral" instead'


class Response(Term[str | float]):
    energy = "kernel_energy"
    domain = "modes"
    if_complex = None

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        kernel = periodic_kernel(scope.parse(self.given, "modes"), f"equation.{self.name}")
        yield self._adds(scope, (convolution(kernel, DENSITY) * psi for psi in scope.psi))

    def written(self) -> tuple[str, ...]:
        return "+ K∗|ψ|²", f"K(k) = {listed(self.given)}"

    def problems(self, scope: Scope) -> Problems:
        kernel, waves = scope.parse(self.given, "modes"), map(variable, scope.wave_numbers)
        if not np.isfinite(kernel.evaluate(dict.fromkeys(scope.wave_numbers, 0.0))):
            yield (), f"this is not finite at k = 0; {GUARD}"
        elif not probes.seem_equal(kernel.substitute({k: -k for k in waves}), conj(kernel), scope):
            remedy = "make the real part even in the wave numbers and the imaginary part odd"
            rule = "the response must be real, so K(−k) must be conj K(k)"
            yield (), f"{rule}; {remedy}, as in 1 + 0.1*i*kx"


def _has_length(vector: tuple[float, ...]) -> tuple[float, ...]:
    if len(vector) != 3 or not 0 < math.hypot(*vector) < math.inf:
        raise ValueError("give three numbers that are not all 0, such as [0, 0, 1] for z")
    return vector


class DipolarSpec(Section):
    """Aligned dipoles in open space: K = strength·(3(k·direction)²/k² − 1)."""

    strength: Formula
    """4π times the dipolar length, a formula in t."""
    direction: Annotated[tuple[Number, ...], AfterValidator(_has_length)] = (0.0, 0.0, 1.0)
    """Of the dipoles: three numbers, also in 2D. Its length does not matter."""
    thickness: Positive | None = None
    """In 2D: ℓ of the density exp(−z²/ℓ²) across the plane."""


class Dipolar(Term[DipolarSpec]):
    energy = "dipolar_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        direction = np.divide(self.given.direction, math.hypot(*self.given.direction))
        transform = partial(dipoles.in_space, direction=direction)
        memory = 4.0, 3 + green.sampling_fields(scope.grid)
        if thickness := self.given.thickness:
            transform = partial(dipoles.in_plane, direction=direction, thickness=thickness)
            memory = 2.0, 9.0
        kernel = Kernel(green.padded(transform), memory, "empty")
        potential = scope.parse(self.given.strength, "time") * convolution(kernel, DENSITY)
        yield self._adds(scope, (potential * psi for psi in scope.psi))

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given.strength, "time", "strength")

    def written(self) -> tuple[str, ...]:
        given = self.given
        layer = f", in a layer of ℓ = {given.thickness:.12g}" if given.thickness else ""
        about = f"strength {listed(given.strength)} along {listed(given.direction)}{layer}"
        return "+ U∗|ψ|²", f"U is of dipoles of {about}"

    def problems(self, scope: Scope) -> Problems:
        axes, thickness = len(scope.axes), self.given.thickness
        if axes == 1:
            yield (), "dipoles need a grid in 2D or 3D; in 1D, give their transform as kernel"
        elif axes == 2 and not thickness:
            yield ("thickness",), "in 2D this is required: ℓ of the density exp(−z²/ℓ²)"
        elif axes == 3 and thickness:
            yield ("thickness",), "only a grid in 2D has a thickness; remove this"
