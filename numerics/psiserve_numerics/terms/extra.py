"""A term of the user's own."""

from collections.abc import Iterator

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.structure import forms_of
from psiserve_numerics.formula.algebra import linear_form, parts, summed
from psiserve_numerics.formula.expression import NONLOCAL, ONE, ZERO
from psiserve_numerics.formula.scope import FormulaUse, Scope, formula_uses
from psiserve_numerics.terms.term import Term, times_psi
from psiserve_numerics.terms.writing import listed
from psiserve_numerics.validation import Formulas


class Extra(Term[Formulas]):
    energy = "extra_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        """A potential in it that does not depend on the field is a trap like any other."""
        rows = tuple(ZERO if row.is_zero else row for row in scope.parse_each(self.given, "field"))
        forms, traps = forms_of(rows, scope), []
        for form, psi in zip(forms, scope.psi, strict=True):
            own = linear_form(form.get(psi, ZERO), scope.field_names | {NONLOCAL})
            trap, growth = parts(own.pop(ONE, ZERO))
            form[psi] = summed(own) + 1j * growth
            traps.append(trap)
        if any(traps):
            yield self._adds(scope, times_psi(traps, scope), "trap")
        yield self._adds(scope, map(summed, forms), "extra")

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "field", may_be_complex=True)

    def written(self) -> tuple[str, ...]:
        return "", f"The right-hand side also has {listed(self.given)}"
