"""The terms that turn one component into another."""

from collections.abc import Iterator

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.structure import has_waves, spin_exchange
from psiserve_numerics.formula.expression import ZERO, conj, real
from psiserve_numerics.formula.operators import multiplier
from psiserve_numerics.formula.scope import FormulaUse, Scope, formula_uses
from psiserve_numerics.terms.matrices import problem_with_shape, unlike_their_mirror
from psiserve_numerics.terms.term import Problems, Term
from psiserve_numerics.terms.writing import listed, signed
from psiserve_numerics.validation import Rows


class Coupling(Term[Rows]):
    energy = "coupling_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        """It is made from its upper half, and so is Hermitian to the last bit."""
        rows = [ZERO] * scope.count
        for j in range(scope.count):
            for other, psi in enumerate(scope.psi):
                above = scope.parse(self.given[min(j, other)][max(j, other)], "either")
                entry = real(above) if j == other else above if j < other else conj(above)
                if not above.is_zero:
                    is_local = entry.variables & set(scope.axes)
                    rows[j] += entry * psi if is_local else multiplier(entry, psi)
        yield self._adds(scope, rows)

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "either", may_be_complex=True)

    def written(self) -> tuple[str, ...]:
        return "+ C", f"C = {listed(self.given)} acts on the components"

    def problems(self, scope: Scope) -> Problems:
        if misfit := problem_with_shape(self.given, scope):
            yield (), misfit
            return
        for use in self.formulas():
            entry = scope.parse(use.formula, "either")
            if has_waves(entry) and entry.variables & set(scope.axes):
                yield (
                    use.location,
                    "an entry is a formula in space or in k, but not in both; remove one",
                )
        for j, other in unlike_their_mirror(self.given, "either", scope):
            mirror = f"the conjugate of its mirror, {listed(self.given[other][j]):.80}"
            remedy = "real, and give a decay as equation.loss" if j == other else mirror
            yield (j, other), f"the matrix must be Hermitian; make this {remedy}"


class Exchange(Term[str | float]):
    energy = "exchange_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        strength = scope.parse(self.given, "time")
        yield self._adds(scope, (strength * each for each in spin_exchange(scope)))

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "time")

    def written(self) -> tuple[str, ...]:
        return signed(self.given, "·F·S"), "F = ψ†Sψ, with the matrices S of spin 1"

    def problems(self, scope: Scope) -> Problems:
        if scope.count != 3:
            example = '["up", "zero", "down"]'
            yield (), f"this needs three components, for m = +1, 0, −1, such as {example}"
