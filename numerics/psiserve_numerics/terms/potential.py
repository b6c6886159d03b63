"""An external potential, given by a formula or an array."""

from collections.abc import Iterator

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.formula.expression import variable
from psiserve_numerics.formula.scope import UPLOAD, FormulaUse, Scope, formula_uses
from psiserve_numerics.terms.term import Problems, Term, times_psi
from psiserve_numerics.terms.writing import signed
from psiserve_numerics.validation import Part, SourceId

_IF_COMPLEX = (
    "for an imaginary part −i·Γ, set equation.loss to Γ. To take up what reaches the edges, use "
    "equation.absorber"
)


class FieldName(Part):
    """An array, in the shape of the grid."""

    field: SourceId
    """The id that `POST /v1/fields` gave, or a key of the `fields` passed with the spec."""


One = str | float | FieldName


class Potential(Term[One | tuple[One, ...]]):
    energy = "external_energy"

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        each: tuple[One, ...] = scope.each(self.given)
        potentials = (
            variable(UPLOAD + one.field)
            if isinstance(one, FieldName)
            else scope.parse(one, "space")
            for one in each
        )
        yield self._adds(scope, times_psi(potentials, scope), "trap")

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "space", if_complex=_IF_COMPLEX)

    def written(self) -> tuple[str, ...]:
        if isinstance(self.given, FieldName) or self._has_arrays:
            return "+ V", "V is the uploaded array"
        return (signed(self.given),)

    def problems(self, scope: Scope) -> Problems:
        yield from super().problems(scope)
        for use in self.formulas() if self._has_arrays else ():
            if use.formula != 0:
                yield use.location, "beside an array, each entry is an array or 0; upload this too"

    @property
    def _has_arrays(self) -> bool:
        return isinstance(self.given, tuple) and any(isinstance(e, FieldName) for e in self.given)
