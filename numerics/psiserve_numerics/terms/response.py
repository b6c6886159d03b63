"""Nonlocal responses to the density, other than gravity."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from psiserve_numerics.errors import Location, SimulationError
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.program import constant
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.terms import dipoles, green
from psiserve_numerics.terms.actions import NonlocalPotential
from psiserve_numerics.terms.formulas import listed
from psiserve_numerics.terms.term import Given, GridNeeds, Memory, Term
from psiserve_numerics.validation import Formula, Number, Part, Positive

_GUARD = "guard it, as in where(k > 0, 1/k**2, 0)"


class _Response(Term[Given]):
    density_dependence = "linear"
    is_pointwise = False
    is_even = False

    def grid_needs(self, scope: Scope) -> GridNeeds:
        """A roton can make one band of short waves unstable."""
        return GridNeeds(all_points=True)


class Kernel(_Response[str | float]):
    """V = F⁻¹[K(k)·F[density]], periodic."""

    energy_name = "kernel_energy"

    def action(self, scope: Scope, grid: Grid) -> NonlocalPotential:
        """A Nyquist mode stands for both signs of its wave number, and gets the mean."""
        program, points = scope.parse(self.given, "modes"), grid.points
        lines = [grid.wavenumbers(axis) for axis in range(len(points))]
        lines[-1] = lines[-1][: points[-1] // 2 + 1]
        values = np.zeros([line.size for line in lines], complex if program.is_complex else float)
        for _ in range(2):
            values += (
                program.evaluate(dict(zip(scope.wave_numbers, np.ix_(*lines), strict=True))) / 2
            )
            for line, n in zip(lines, points, strict=True):
                line[n // 2] *= 1 if n % 2 else -1
        if not np.isfinite(values).all():
            k = math.hypot(*map(np.take, lines, np.argwhere(~np.isfinite(values))[0]))
            message = f"{self.location} is not finite at k = {k:.6g}; {_GUARD}."
            raise SimulationError("invalid_equation", message)
        return NonlocalPotential(constant(1.0), points, values)

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse((), self.given, "modes", may_be_complex=True)

    def written(self) -> tuple[str, ...]:
        return "+ K∗|ψ|²", f"K(k) = {listed(self.given)}"

    def problems_with_values(self, scope: Scope, grid: Grid) -> Iterator[tuple[Location, str]]:
        program, points = scope.parse(self.given, "modes"), probes.scattered(grid, 1024)
        values = program.evaluate(points)
        if not np.isfinite(values.flat[0]):
            yield (), f"this is not finite at k = 0; {_GUARD}"
        elif probes.differ(
            program.evaluate({n: -k for n, k in points.items()}), values.conj()
        ).any():
            yield (
                (),
                (
                    "the response must be real, so K(−k) must be conj K(k); make the real part "
                    "even in the wave numbers and the imaginary part odd, as in 1 + 0.1*i*kx"
                ),
            )

    def lack_of_energy(self, terms: Sequence[Term[Any]], scope: Scope) -> str | None:
        return "a complex equation.kernel" if scope.parse(self.given, "modes").is_complex else None

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        return Memory(0.75 + scope.parse(self.given, "modes").is_complex / 4, 1.5)

    @property
    def stage_cost(self) -> float:
        return 0.5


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


class Dipolar(_Response[DipolarSpec]):
    energy_name = "dipolar_energy"

    def action(self, scope: Scope, grid: Grid) -> NonlocalPotential:
        given = self.given
        direction = np.array(given.direction) / math.hypot(*given.direction)
        if given.thickness:
            multiplier = dipoles.in_plane(grid, direction, given.thickness)
        else:
            multiplier = dipoles.in_space(grid, direction)
        strength = scope.parse(given.strength, "time")
        return NonlocalPotential(strength, green.padded_points(grid), multiplier)

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse(("strength",), self.given.strength, "time")

    def written(self) -> tuple[str, ...]:
        given = self.given
        layer = f", in a layer of ℓ = {given.thickness:.12g}" if given.thickness else ""
        about = f"strength {listed(given.strength)} along {listed(given.direction)}{layer}"
        return "+ U∗|ψ|²", f"U is of dipoles of {about}"

    def problems_on(self, grid: Grid) -> Iterator[tuple[Location, str]]:
        axes, thickness = len(grid.points), self.given.thickness
        if axes == 1:
            yield (), "dipoles need a grid in 2D or 3D; in 1D, give their transform as kernel"
        elif axes == 2 and not thickness:
            yield ("thickness",), "in 2D this is required: ℓ of the density exp(−z²/ℓ²)"
        elif axes == 3 and thickness:
            yield ("thickness",), "only a grid in 2D has a thickness; remove this"

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        return (
            Memory(2.0, 9.0)
            if len(grid.points) == 2
            else Memory(4.0, 3 + green.sampling_fields(grid))
        )

    @property
    def stage_cost(self) -> float:
        return 2.0

    @property
    def edges(self) -> Literal["empty"]:
        return "empty"
