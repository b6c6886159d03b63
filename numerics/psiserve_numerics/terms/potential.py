"""An external potential, given by a formula or an array."""

from collections.abc import Iterator

import numpy as np

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid, with_three_axes
from psiserve_numerics.field.spectra import interpolate
from psiserve_numerics.formula.program import Program
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.terms.actions import ExternalPotential
from psiserve_numerics.terms.term import GridNeeds, Memory, Term, formula_memory, signed
from psiserve_numerics.validation import Part, SourceId

_IF_COMPLEX = (
    "for an imaginary part −i·Γ, set equation.loss to Γ. To take up what reaches the edges, use "
    "equation.absorber"
)


class FieldName(Part):
    """An array, in the shape of the grid."""

    field: SourceId
    """The id that `POST /v1/fields` gave, or a key of the `fields` passed with the spec."""


class Potential(Term[str | float | FieldName]):
    """V = potential(x, y, z, t)."""

    energy_name = "external_energy"

    def action(self, scope: Scope, grid: Grid) -> ExternalPotential:
        return ExternalPotential(self.trap(scope, grid))

    def trap(self, scope: Scope, grid: Grid) -> Program:
        """An array is interpolated to `grid`, and is a program with no variables."""
        if not isinstance(self.given, FieldName):
            return scope.parse(self.given, "space")
        values = with_three_axes(scope.fields[self.given.field])
        if values.shape != grid.shape:
            values = interpolate(values, grid.shape)
        return Program((np.ascontiguousarray(values.real),), is_complex=False)

    def formulas(self) -> Iterator[FormulaUse]:
        if not isinstance(self.given, FieldName):
            yield FormulaUse((), self.given, "space", if_complex=_IF_COMPLEX)

    def written(self) -> tuple[str, ...]:
        if isinstance(self.given, FieldName):
            return "+ V", "V is the uploaded array"
        return (signed(self.given),)

    def arrays(self) -> Iterator[tuple[Location, str]]:
        if isinstance(self.given, FieldName):
            yield ("field",), self.given.field

    def grid_needs(self, scope: Scope) -> GridNeeds:
        return GridNeeds(profile=lambda grid: self.trap(scope, grid))

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        """An array is counted with the job's other inputs."""
        if isinstance(self.given, FieldName):
            return Memory()
        return formula_memory(self.trap(scope, grid), grid)
