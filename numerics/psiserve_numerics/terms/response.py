"""Nonlocal responses to the density, other than gravity."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.field.arrays import Array
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.expression import conj, variable
from psiserve_numerics.formula.operators import GUARD, Kernel, PeriodicKernel, convolution
from psiserve_numerics.formula.scope import DENSITY, FormulaUse, Scope, formula_uses
from psiserve_numerics.terms import dipoles, green
from psiserve_numerics.terms.term import Problems, Term
from psiserve_numerics.terms.writing import listed
from psiserve_numerics.validation import Formula, Number, Part, Positive


class Response(Term[str | float]):
    energy = "kernel_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        kernel = PeriodicKernel(scope.parse(self.given, "modes"), f"equation.{self.name}")
        yield self._adds(scope, (convolution(kernel, DENSITY) * psi for psi in scope.psi))

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "modes", may_be_complex=True)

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


class DipolarSpec(Part):
    """Aligned dipoles in open space: K = strength·(3(k·direction)²/k² − 1)."""

    strength: Formula
    """4π times the dipolar length, a formula in t."""
    direction: Annotated[tuple[Number, ...], AfterValidator(_has_length)] = (0.0, 0.0, 1.0)
    """Of the dipoles: three numbers, also in 2D. Its length does not matter."""
    thickness: Positive | None = None
    """In 2D: ℓ of the density exp(−z²/ℓ²) across the plane."""


@dataclass(frozen=True)
class _Dipoles(Kernel):
    direction: tuple[float, ...]
    thickness: float | None

    @property
    def edges(self) -> Literal["empty"]:
        return "empty"

    def sampled(self, grid: Grid) -> tuple[tuple[int, ...], Array]:
        padded, along = (
            green.padded_points(grid),
            np.divide(self.direction, math.hypot(*self.direction)),
        )
        if self.thickness:
            return padded, dipoles.in_plane(grid, along, self.thickness)
        return padded, dipoles.in_space(grid, along)

    def memory(self, grid: Grid) -> tuple[float, float]:
        return (2.0, 9.0) if self.thickness else (4.0, 3 + green.sampling_fields(grid))


class Dipolar(Term[DipolarSpec]):
    energy = "dipolar_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        kernel = _Dipoles(self.given.direction, self.given.thickness)
        potential = scope.parse(self.given.strength, "time") * convolution(kernel, DENSITY)
        yield self._adds(scope, (potential * psi for psi in scope.psi))

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given.strength, "time", ("strength",))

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
