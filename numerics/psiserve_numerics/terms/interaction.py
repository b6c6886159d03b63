"""The terms that depend on the density at the same place."""

from collections.abc import Iterator

from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.terms.actions import Cubic, DensityPotential
from psiserve_numerics.terms.term import Term, signed


class Contact(Term[str | float]):
    """V = contact·|ψ|²."""

    energy_name = "contact_energy"
    density_dependence = "linear"

    def action(self, scope: Scope, grid: Grid) -> Cubic:
        return Cubic(scope.parse(self.given, "time"))

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse((), self.given, "time")

    def written(self) -> tuple[str, ...]:
        return (signed(self.given, "·|ψ|²"),)


class Local(Term[str | float]):
    """V = local(|ψ|²)."""

    energy_name = "local_energy"
    density_dependence = "general"

    def action(self, scope: Scope, grid: Grid) -> DensityPotential:
        return DensityPotential(scope.parse(self.given, "density"))

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse((), self.given, "density")

    def written(self) -> tuple[str, ...]:
        return signed(self.given), "density = |ψ|²"
