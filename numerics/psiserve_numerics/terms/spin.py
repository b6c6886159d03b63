"""The terms that turn one component into another."""

from collections.abc import Iterator, Sequence
from typing import Any

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.program import Program, called
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.schemes.splittings import Splitting
from psiserve_numerics.terms.actions import Entries, Matrix, SpinExchange
from psiserve_numerics.terms.division import divided, has_waves, is_damped, mixes
from psiserve_numerics.terms.formulas import (
    as_real,
    formula_memory,
    formula_uses,
    listed,
    odd_across_walls,
    signed,
)
from psiserve_numerics.terms.matrices import problems_with_shape, unlike_their_mirror
from psiserve_numerics.terms.term import NO_FLOW, GridNeeds, Memory, OrderLimit, Term
from psiserve_numerics.validation import Rows


def _unshared(terms: Sequence[Term[Any]], scope: Scope) -> list[Term[Any]]:
    return [term for term in terms if not term.is_shared(scope)]


class Coupling(Term[Rows]):
    """Σ C_jl ψ_l."""

    energy_name = "coupling_energy"
    is_even = False

    def action(self, scope: Scope, grid: Grid) -> Matrix:
        return Matrix()

    def entries(self, scope: Scope) -> Entries:
        found = {}
        for j, row in enumerate(self.given):
            for other in range(j, len(row)):
                if not (entry := scope.parse(row[other], "either").bind({})).is_zero:
                    is_real = j != other or not entry.is_complex
                    found[j, other] = entry if is_real else called("real", entry)
        return found

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "either", may_be_complex=True)

    def written(self) -> tuple[str, ...]:
        return "+ C", f"C = {listed(self.given)} acts on the components"

    def problems_with_lists(self, scope: Scope) -> Iterator[tuple[Location, str | None]]:
        return problems_with_shape(self.given, scope)

    def problems_with_values(self, scope: Scope, grid: Grid) -> Iterator[tuple[Location, str]]:
        for at, entry in self.entries(scope).items():
            if has_waves(entry) and entry.variables & set(scope.axes):
                yield at, "an entry is a formula in space or in k, but not in both; remove one"
        for j, other in unlike_their_mirror(self.given, "either", scope, grid):
            mirror = f"the conjugate of its mirror, {listed(self.given[other][j]):.80}"
            remedy = "real, and give a decay as equation.loss" if j == other else mirror
            yield (j, other), f"the matrix must be Hermitian; make this {remedy}"

    def problem_with_walls(self, scope: Scope, grid: Grid) -> str | None:
        return odd_across_walls(self.entries(scope).values(), scope, grid)

    def links_components(self, scope: Scope) -> bool:
        return mixes(self.entries(scope))

    def kept_masses(self, scope: Scope) -> tuple[tuple[int, ...], ...] | None:
        """The total of each group of components that it joins."""
        groups = [{j} for j in range(scope.count)]
        for j, other in self.entries(scope):
            joined = groups[j] | groups[other]
            groups = [joined if n in joined else group for n, group in enumerate(groups)]
        rows = (tuple(int(j in group) for j in range(scope.count)) for group in groups)
        return tuple(dict.fromkeys(rows)) if self.links_components(scope) else None

    def order_limit(
        self, scheme: Splitting, terms: Sequence[Term[Any]], scope: Scope
    ) -> OrderLimit | None:
        division, unshared = divided(terms, scope), _unshared(terms, scope)
        if is_damped(terms, scope):  # which says what is left of the order
            return None
        if division.left_over:
            return OrderLimit(NO_FLOW, "with a coupling and a formula in k that changes in time")
        if mixes(division.in_kick):
            varying = "with a coupling that varies in space or time"
            if scope.count > 2:
                return OrderLimit(NO_FLOW, f"{varying} and more than two components")
            for term in unshared:
                if term.density_dependence != "none" or not term.conserves_mass:
                    return OrderLimit(NO_FLOW, f"{varying} and this {term.location}")
        is_kept = not mixes(division.in_kick) and all(
            probes.is_quadratic(entry, scope) for entry in division.in_drift.values()
        )
        if mixes(division.in_drift):
            is_kept &= not (unshared or division.in_kick)
        return OrderLimit(4, "with this coupling") if scheme.is_nystrom and not is_kept else None

    def grid_needs(self, scope: Scope) -> GridNeeds:
        """What a component gains in energy by being converted can go into short waves."""
        profiles: dict[Location, Program] = {
            at: as_real(entry)
            for at, entry in self.entries(scope).items()
            if entry.variables & set(scope.axes)
        }
        all_points = mixes(entries := self.entries(scope)) or any(map(has_waves, entries.values()))
        return GridNeeds((lambda _: profiles) if profiles else None, all_points)

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        """Entries in k need a field for their energy, and if they mix, the eigenvectors."""
        entries, count = self.entries(scope), scope.count
        kept, passing = formula_memory(entries.values(), grid)
        waves = set().union(*(each.variables for each in entries.values() if has_waves(each)))
        if mixes(entries) and count > 2 and waves - {"kx", "t"}:
            kept += count**2 + count / 2
        return Memory(kept + count * bool(waves), passing)

    @property
    def stage_cost(self) -> float:
        return 0.3


class Exchange(Term[str | float]):
    """c₁·F·S ψ, for the components m = +1, 0, −1."""

    energy_name = "exchange_energy"
    density_dependence = "linear"

    def action(self, scope: Scope, grid: Grid) -> SpinExchange:
        return SpinExchange(scope.parse(self.given, "time"))

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse((), self.given, "time")

    def written(self) -> tuple[str, ...]:
        return signed(self.given, "·F·S"), "F = ψ†Sψ, with the matrices S of spin 1"

    def problems_with_lists(self, scope: Scope) -> Iterator[tuple[Location, str | None]]:
        if scope.count != 3:
            yield (
                (),
                'this needs three components, for m = +1, 0, −1, such as ["up", "zero", "down"]',
            )

    def kept_masses(self, scope: Scope) -> tuple[tuple[int, ...], ...]:
        return (1, 1, 1), (1, 0, -1)

    def order_limit(
        self, scheme: Splitting, terms: Sequence[Term[Any]], scope: Scope
    ) -> OrderLimit | None:
        """F stays constant during a kick that otherwise turns all components alike."""
        if unshared := _unshared(terms, scope):
            return OrderLimit(NO_FLOW, f"with exchange and this {unshared[0].location}")
        if divided(terms, scope).in_kick:
            return OrderLimit(NO_FLOW, "with exchange and a coupling that varies in space or time")
        return OrderLimit(4, "with exchange") if scheme.is_nystrom else None

    def grid_needs(self, scope: Scope) -> GridNeeds:
        return GridNeeds(all_points=True)

    @property
    def stage_cost(self) -> float:
        return 0.2
