"""The terms that add to ψ whatever it is: a coherent drive, and noise."""

from collections.abc import Iterator, Sequence
from typing import Any

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.program import Program, as_complex, constant, product_of
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.schemes.splittings import Splitting
from psiserve_numerics.terms import actions
from psiserve_numerics.terms.actions import Each
from psiserve_numerics.terms.formulas import (
    as_real,
    by_component,
    formula_memory,
    formula_uses,
    listed,
)
from psiserve_numerics.terms.term import NO_FLOW, GridNeeds, Memory, OrderLimit, Term
from psiserve_numerics.validation import Formula, Formulas, Part


class Drive(Term[Formulas]):
    """∂ψ/∂t = … + F(x, t)."""

    is_open = True
    conserves_mass = False
    may_gain_mass = True

    def action(self, scope: Scope, grid: Grid) -> actions.Source:
        return actions.Source(self.source(scope))

    def source(self, scope: Scope) -> Each:
        return scope.parse_each(self.given, "strength")

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "strength", may_be_complex=True)

    def written(self) -> tuple[str, ...]:
        return "", f"A drive adds {listed(self.given)} to ∂ψ/∂t"

    def order_limit(
        self, scheme: Splitting, terms: Sequence[Term[Any]], scope: Scope
    ) -> OrderLimit | None:
        """A rotating drift leaves a phase of its own on the field that a kick sees."""
        if any(term.needs_fading for term in terms):
            return OrderLimit(NO_FLOW, "with a drive and rotation")
        return OrderLimit(4, "with a drive") if scheme.is_nystrom else None

    def grid_needs(self, scope: Scope) -> GridNeeds:
        """The field errs by the same share as the drive, which is so scaled to a potential."""

        def profiles(grid: Grid) -> dict[Location, Program]:
            drives, span = by_component(self.source(scope)), abs(scope.end - scope.start)
            whole = span * max(probes.strongest(f, scope, grid).size for f in drives.values())
            scale = constant(1 / whole if whole else 0.0)
            return {at: product_of([as_real(f), scale]) for at, f in drives.items()}

        return GridNeeds(profiles, all_points=True)

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        return formula_memory(map(as_complex, set(self.source(scope))), grid)

    @property
    def stage_cost(self) -> float:
        return 0.15


class NoiseSpec(Part):
    """White noise, which the spec's `seed` fixes."""

    additive: Formulas | None = None
    """σ, a formula in space and t. ψ gains σ·dW, with ⟨|dW|²⟩ = dt/cell volume at each point."""
    potential: Formula | None = None
    """σ, a formula in space and t. V gains σ·dW/dt, with one real W for the whole box."""


class Noise(Term[NoiseSpec]):
    is_open = True
    is_reversible = False
    is_random = True

    def __init__(self, name: str, given: NoiseSpec) -> None:
        super().__init__(name, given)
        self.may_gain_mass = bool(given.additive)
        self.conserves_mass = not given.additive

    @classmethod
    def is_absent(cls, given: object) -> bool:
        return not (isinstance(given, NoiseSpec) and (given.additive or given.potential))

    def action(self, scope: Scope, grid: Grid) -> actions.Noise:
        shaking = scope.parse(self.given.potential or 0.0, "strength")
        return actions.Noise(self.source(scope) or (), shaking)

    def source(self, scope: Scope) -> Each | None:
        return scope.parse_each(self.given.additive, "strength") if self.given.additive else None

    def formulas(self) -> Iterator[FormulaUse]:
        for name, given in self.given:
            yield from formula_uses(given, "strength", (name,))

    def written(self) -> tuple[str, ...]:
        given = self.given
        lines = [f"Noise adds ({listed(given.additive)})·dW to ψ"] * bool(given.additive)
        lines += [f"Noise adds ({listed(given.potential)})·dW/dt to V"] * bool(given.potential)
        return "", *lines, "With noise, no method estimates the error of its steps"

    def problems_with_lists(self, scope: Scope) -> Iterator[tuple[Location, str | None]]:
        yield ("additive",), scope.problem_with_list(self.given.additive)

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        action = self.action(scope, grid)
        kept, passing = formula_memory([*action.additive, action.potential], grid)
        return Memory(kept + scope.count, passing)

    @property
    def stage_cost(self) -> float:
        return 3.0
