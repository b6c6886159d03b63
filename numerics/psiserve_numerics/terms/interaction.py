"""The terms that depend on the densities at the same place."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.program import Program, product_of, sum_of, variable
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.terms.actions import Cubic, DensityPotential, PairPotential
from psiserve_numerics.terms.formulas import formula_memory, formula_uses, listed, signed
from psiserve_numerics.terms.matrices import problems_with_shape, unlike_their_mirror
from psiserve_numerics.terms.term import GridNeeds, Memory, Term
from psiserve_numerics.validation import Formulas, Rows


class Contact(Term[str | float | Rows]):
    """V_j = Σ contact_jl·|ψ_l|²."""

    energy_name = "contact_energy"
    density_dependence = "linear"

    def action(self, scope: Scope, grid: Grid) -> Cubic | PairPotential:
        if not self.is_shared(scope):
            assert isinstance(self.given, tuple)
            rows = tuple(scope.parse_each(row, "strength") for row in self.given)
            is_uniform = all(each.variables <= {"t"} for row in rows for each in row)
            return PairPotential(
                tuple(_times_densities(row, scope) for row in rows), rows * is_uniform
            )
        (coupling,) = self._distinct(scope).values()
        if scope.count == 1 and coupling.variables <= {"t"}:
            return Cubic(coupling)
        return PairPotential(scope.each(product_of([coupling, variable("density")])))

    def _distinct(self, scope: Scope) -> dict[Location, Program]:
        places = {use.formula: use.location for use in reversed(list(self.formulas()))}
        return {at: scope.parse(each or 0.0, "strength") for each, at in places.items()}

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "strength")

    def written(self) -> tuple[str, ...]:
        if isinstance(self.given, tuple):
            return "+ Σ gⱼₗ·|ψₗ|²", f"g = {listed(self.given)}"
        return (signed(self.given, "·|ψ|²"),)

    def problems_with_lists(self, scope: Scope) -> Iterator[tuple[Location, str | None]]:
        if isinstance(self.given, tuple):
            yield from problems_with_shape(self.given, scope)

    def problems_with_values(self, scope: Scope, grid: Grid) -> Iterator[tuple[Location, str]]:
        rows = self.given if isinstance(self.given, tuple) else ()
        for j, other in unlike_their_mirror(rows, "strength", scope, grid):
            mirror = f"{listed(rows[other][j]):.80}"
            yield (j, other), f"the matrix must be symmetric; make this equal its mirror, {mirror}"

    def is_shared(self, scope: Scope) -> bool:
        return len({use.formula for use in self.formulas()}) == 1

    def links_components(self, scope: Scope) -> bool:
        return any(use.formula and len(set(use.location)) != 1 for use in self.formulas())

    def grid_needs(self, scope: Scope) -> GridNeeds:
        varying = {at: g for at, g in self._distinct(scope).items() if g.variables - {"t"}}
        return GridNeeds(lambda _: varying, all_points=True) if varying else GridNeeds()

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        return formula_memory(self._distinct(scope).values(), grid)


def _times_densities(row: Sequence[Program], scope: Scope) -> Program:
    pairs = zip(row, map(variable, scope.densities), strict=True)
    return sum_of(product_of(pair) for pair in pairs if not pair[0].is_zero)


class Local(Term[Formulas]):
    """V_j = local_j(the densities)."""

    energy_name = "local_energy"
    density_dependence = "general"

    def action(self, scope: Scope, grid: Grid) -> DensityPotential:
        return DensityPotential(scope.parse_each(self.given, "density"))

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "density")

    def written(self) -> tuple[str, ...]:
        return signed(self.given), "density = |ψ|²"

    def is_shared(self, scope: Scope) -> bool:
        first, *others = dict.fromkeys(scope.parse_each(self.given, "density"))
        return scope.count == 1 or (not others and first.variables <= {"density"})

    def links_components(self, scope: Scope) -> bool:
        pairs = zip(scope.parse_each(self.given, "density"), scope.densities, strict=True)
        return any(program.variables - {own} for program, own in pairs)

    def lack_of_energy(self, terms: Sequence[Term[Any]], scope: Scope) -> str | None:
        """The potentials are the gradient of an energy only if their derivatives are symmetric."""
        if self.is_shared(scope):
            return None
        count, nudge = scope.count, 1e-4
        shares = np.array([probes.shares(64, n) for n in range(count)])
        # Indexed [density, the one that is nudged, down or up, probe].
        densities = (np.geomspace(1e-6, 1e6, 64) * (1 + shares))[:, None, None]
        nudged = densities * (1 + nudge * np.eye(count)[..., None, None] * [[-1], [1]])
        at = {**dict(zip(scope.densities, nudged, strict=True)), "density": nudged.sum(axis=0)}
        programs = scope.parse_each(self.given, "density")
        values = np.array([np.broadcast_to(f.evaluate(at), nudged.shape[1:]) for f in programs])
        with np.errstate(all="ignore"):
            slopes = np.diff(values, axis=2)[:, :, 0] / densities[:, 0, 0]
            rounding = 1e-12 * np.abs(values).max(axis=(0, 1, 2)) / densities.min(axis=(0, 1, 2))
            gaps = np.abs(slopes - slopes.swapaxes(0, 1)).max(axis=(0, 1))
            is_lopsided = gaps > nudge * np.abs(slopes).max(axis=(0, 1)) / 10 + rounding
        reason = "equation.local, whose entries are not the derivatives of one energy density"
        return reason if is_lopsided.any() else None
