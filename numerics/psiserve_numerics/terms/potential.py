"""An external potential, given by a formula or an array."""

from collections.abc import Iterator

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.formula.expression import Expr, variable
from psiserve_numerics.formula.scope import UPLOAD, Scope
from psiserve_numerics.terms.term import Problems, Term, signed, times_psi
from psiserve_numerics.validation import Section, SourceId

_IF_COMPLEX = (
    "for an imaginary part −i·Γ, set equation.loss to Γ. To take up what reaches the edges, use "
    "equation.absorber"
)


class FieldName(Section):
    """An array, in the shape of the grid."""

    field: SourceId
    """The id that `POST /v1/fields` gave, or a key of the `fields` passed with the spec."""

    @property
    def values(self) -> Expr:
        return variable(UPLOAD + self.field)


One = str | float | FieldName


class Potential(Term[One | tuple[One, ...]]):
    energy = "external_energy"
    domain = "space"
    if_complex = _IF_COMPLEX

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        each: tuple[One, ...] = scope.each(self.given)
        traps = (v.values if isinstance(v, FieldName) else scope.parse(v, "space") for v in each)
        yield self._adds(scope, times_psi(traps, scope), "trap")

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
