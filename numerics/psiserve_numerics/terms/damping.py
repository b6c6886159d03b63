"""Damping towards a chemical potential."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from psiserve_numerics.errors import Location
from psiserve_numerics.field.arrays import Array
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.schemes.splittings import Splitting
from psiserve_numerics.terms import actions
from psiserve_numerics.terms.division import divided
from psiserve_numerics.terms.formulas import listed
from psiserve_numerics.terms.term import NO_FLOW, GridNeeds, Memory, OrderLimit, Term
from psiserve_numerics.validation import Formula, Part


class DampingSpec(Part):
    """i ∂ψ/∂t = (1 − i·rate)·(H − chemical_potential)·ψ."""

    rate: Formula
    """γ, a pure number or a formula in t that is never negative."""
    chemical_potential: Formula = 0.0
    """μ, a formula in t. It sets the mass that the field settles to."""


class Damping(Term[DampingSpec]):
    is_open = True
    conserves_mass = False
    may_gain_mass = True
    amplifies = True
    is_reversible = False

    def action(self, scope: Scope, grid: Grid) -> actions.Damping:
        level = scope.parse(self.given.chemical_potential, "time")
        return actions.Damping(scope.parse(self.given.rate, "time"), level)

    def formulas(self) -> Iterator[FormulaUse]:
        for name, formula in self.given:
            yield FormulaUse((name,), formula, "time")

    def written(self) -> tuple[str, ...]:
        rate, level = listed(self.given.rate), listed(self.given.chemical_potential)
        return "", f"Damping turns H into (1 − iγ)(H − μ), with γ = {rate} and μ = {level}"

    def problems_with_values(self, scope: Scope, grid: Grid) -> Iterator[tuple[Location, str]]:
        if self._rates(scope).min() < 0:
            yield ("rate",), "this would amplify the shortest waves; keep it at 0 or more"

    def damping(self, scope: Scope) -> float:
        return float(self._rates(scope).max())

    def _rates(self, scope: Scope) -> Array:
        times = np.linspace(scope.start, scope.end, 4097)
        return scope.parse(self.given.rate, "time").evaluate({"t": times})

    def order_limit(
        self, scheme: Splitting, terms: Sequence[Term[Any]], scope: Scope
    ) -> OrderLimit | None:
        """The kick is a midpoint rule, which needs the rate of each point by itself."""
        division = divided(terms, scope)
        for term in terms:
            is_mixing = term.kept_masses(scope) or (term.entries(scope) and division.left_over)
            if term.needs_fading or not term.is_pointwise or is_mixing:
                return OrderLimit(NO_FLOW, f"with damping and equation.{term.name}")
        return OrderLimit(2, "with damping, under which backward substeps blow up")

    def grid_needs(self, scope: Scope) -> GridNeeds:
        """Any mode below the chemical potential grows."""
        return GridNeeds(all_points=True)

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        return Memory(0.5)

    @property
    def stage_cost(self) -> float:
        return 0.8
