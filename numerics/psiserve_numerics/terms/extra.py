"""A term of the user's own."""

from collections.abc import Iterator

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.formula.algebra import linear_form, parts, split, summed
from psiserve_numerics.formula.expression import NONLOCAL, ZERO
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.terms.term import Term, listed, times_psi
from psiserve_numerics.validation import Formulas


class Extra(Term[Formulas]):
    energy = "extra_energy"
    domain = "field"
    if_complex = None

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        """A potential in it that does not depend on the field is a trap like any other."""
        rows = tuple(ZERO if row.is_zero else row for row in scope.parse_each(self.given, "field"))
        forms, traps = [linear_form(row, scope.psi_names) for row in rows], []
        for form, psi in zip(forms, scope.psi, strict=True):
            outside, own = split(form.get(psi, ZERO), scope.field_names | {NONLOCAL})
            trap, growth = parts(outside)
            form[psi] = summed(own) + 1j * growth
            traps.append(trap)
        if any(traps):
            yield self._adds(scope, times_psi(traps, scope), "trap")
        yield self._adds(scope, map(summed, forms), "extra")

    def written(self) -> tuple[str, ...]:
        return "", f"The right-hand side also has {listed(self.given)}"
