"""The terms that are derivatives of ψ: dispersion, rotation and steepening."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.schemes.splittings import Splitting
from psiserve_numerics.terms import actions
from psiserve_numerics.terms.division import divided, has_waves
from psiserve_numerics.terms.formulas import (
    formula_memory,
    formula_uses,
    listed,
    odd_across_walls,
    signed,
)
from psiserve_numerics.terms.term import NO_FLOW, GridNeeds, Memory, OrderLimit, Term
from psiserve_numerics.validation import Formulas

_IF_COMPLEX = "give a decay as equation.loss; the only one that can depend on k is equation.damping"


class Dispersion(Term[Formulas]):
    """D(k, t), in place of k²/2."""

    energy_name = "kinetic_energy"
    is_even = False

    @classmethod
    def is_absent(cls, given: object) -> bool:
        return given is None

    def action(self, scope: Scope, grid: Grid) -> actions.Matrix:
        return actions.Matrix()

    def dispersion(self, scope: Scope) -> actions.Each:
        return scope.parse_each(self.given, "waves")

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "waves", if_complex=_IF_COMPLEX)

    def written(self) -> tuple[str, ...]:
        return "", f"D(k) = {listed(self.given)}, for modes exp(ikx)"

    def problem_with_walls(self, scope: Scope, grid: Grid) -> str | None:
        return odd_across_walls(set(self.dispersion(scope)), scope, grid)

    def order_limit(
        self, scheme: Splitting, terms: Sequence[Term[Any]], scope: Scope
    ) -> OrderLimit | None:
        is_kept = all(probes.is_quadratic(each, scope) for each in set(self.dispersion(scope)))
        return OrderLimit(4, "with this dispersion") if scheme.is_nystrom and not is_kept else None

    def grid_needs(self, scope: Scope) -> GridNeeds:
        """A short wave may have just the frequency of a long one."""
        return GridNeeds(all_points=True)

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        """The drift and the energy each keep its values, and the energy needs a field."""
        kept, passing = formula_memory(self.dispersion(scope), grid)
        return Memory(2 * kept + scope.count, passing)

    @property
    def stage_cost(self) -> float:
        return 0.15


class Rotation(Term[str | float]):
    """−Ω·L_z: the frame turns about z."""

    energy_name = "rotation_energy"
    is_even = False
    needs_fading = True
    edge_axes = 2

    def action(self, scope: Scope, grid: Grid) -> actions.Rotation:
        return actions.Rotation(scope.parse(self.given, "time"))

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse((), self.given, "time")

    def written(self) -> tuple[str, ...]:
        term = signed(self.given, "·L_z")
        return ("−" if term[0] == "+" else "+") + term[1:], "L_z = −i(x ∂/∂y − y ∂/∂x)"

    def problems_on(self, grid: Grid) -> Iterator[tuple[Location, str]]:
        if len(grid.points) == 1:
            yield (), 'this needs a grid in 2D or 3D; on a ring, use a dispersion "k**2/2 - w*kx"'

    def problem_with_walls(self, scope: Scope, grid: Grid) -> str | None:
        return (
            "a frame cannot rotate between walls along x or y; remove this"
            if any(grid.walls[:2])
            else None
        )

    def longest_split_step(self, scope: Scope) -> float:
        """The drift is singular at a quarter turn."""
        times = np.linspace(scope.start, scope.end, 4097)
        return 1 / (
            float(np.abs(scope.parse(self.given, "time").evaluate({"t": times})).max()) or 1e-300
        )

    def order_limit(
        self, scheme: Splitting, terms: Sequence[Term[Any]], scope: Scope
    ) -> OrderLimit | None:
        division = divided(terms, scope)
        masses = {probes.inverse_mass(each, scope) for each in set(division.dispersion or ())}
        if any(map(has_waves, division.in_drift.values())) or not all(masses):
            return OrderLimit(NO_FLOW, "with rotation and a dependence on k other than k²/2m")
        if len(masses) > 1 and any(term.kept_masses(scope) for term in terms):
            return OrderLimit(NO_FLOW, "with rotation and components of unequal mass that convert")
        return None

    def grid_needs(self, scope: Scope) -> GridNeeds:
        return GridNeeds(all_points=True)

    @property
    def stage_cost(self) -> float:
        return 0.5

    @property
    def edges(self) -> Literal["empty"]:
        return "empty"


class Steepening(Term[str | float]):
    """With a delayed response it conserves the number of photons, and not the mass."""

    conserves_mass = False
    may_gain_mass = True

    def action(self, scope: Scope, grid: Grid) -> actions.Shock:
        return actions.Shock(scope.parse(self.given, "time"))

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse((), self.given, "time")

    def written(self) -> tuple[str, ...]:
        return "", f"What depends on |ψ|² acts through 1 {signed(self.given, '·i·∂/∂x')}"

    def problem_with_walls(self, scope: Scope, grid: Grid) -> str | None:
        return "its ∂/∂x turns sines into cosines; remove it" if grid.wall(0) else None

    def lack_of_energy(self, terms: Sequence[Term[Any]], scope: Scope) -> str:
        return "equation.steepening"

    def order_limit(
        self, scheme: Splitting, terms: Sequence[Term[Any]], scope: Scope
    ) -> OrderLimit:
        return OrderLimit(NO_FLOW, "with steepening")

    def grid_needs(self, scope: Scope) -> GridNeeds:
        return GridNeeds(all_points=True)

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        return Memory(scope.count)

    @property
    def stage_cost(self) -> float:
        return 0.8
