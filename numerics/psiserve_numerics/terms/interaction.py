"""The terms that depend on the densities at the same place."""

from collections.abc import Iterator

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.formula.expression import total
from psiserve_numerics.formula.scope import DENSITY, FormulaUse, Scope, formula_uses
from psiserve_numerics.terms.matrices import problem_with_shape, unlike_their_mirror
from psiserve_numerics.terms.term import Problems, Term, times_psi
from psiserve_numerics.terms.writing import listed, signed
from psiserve_numerics.validation import Formulas, Rows


class Contact(Term[str | float | Rows]):
    energy = "contact_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        given = self.given if isinstance(self.given, tuple) else [self.given]
        rows = [scope.parse_each(row, "strength") for row in given]
        if len({g for row in rows for g in row}) == 1:
            potentials = [rows[0][0] * DENSITY] * scope.count
        else:
            pairs = (zip(row, scope.densities, strict=True) for row in rows)
            potentials = [total(g * n for g, n in row if not g.is_zero) for row in pairs]
        yield self._adds(scope, times_psi(potentials, scope))

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "strength")

    def written(self) -> tuple[str, ...]:
        if isinstance(self.given, tuple):
            return "+ Σ gⱼₗ·|ψₗ|²", f"g = {listed(self.given)}"
        return (signed(self.given, "·|ψ|²"),)

    def problems(self, scope: Scope) -> Problems:
        if not isinstance(rows := self.given, tuple):
            return
        yield (), (misfit := problem_with_shape(rows, scope))
        for j, other in () if misfit else unlike_their_mirror(rows, "strength", scope):
            mirror = f"{listed(rows[other][j]):.80}"
            yield (j, other), f"the matrix must be symmetric; make this equal its mirror, {mirror}"


class Local(Term[Formulas]):
    energy = "local_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        yield self._adds(scope, times_psi(scope.parse_each(self.given, "density"), scope))

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "density")

    def written(self) -> tuple[str, ...]:
        return signed(self.given), "density = |ψ|²"
