"""An external potential, given by a formula or an array."""

from collections.abc import Iterator

import numpy as np

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid, with_three_axes
from psiserve_numerics.field.spectra import interpolate
from psiserve_numerics.formula.program import Program
from psiserve_numerics.formula.scope import FormulaUse, Scope
from psiserve_numerics.terms.actions import Each, ExternalPotential
from psiserve_numerics.terms.formulas import by_component, formula_memory, formula_uses, signed
from psiserve_numerics.terms.term import GridNeeds, Memory, Term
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
    """V = potential(x, y, z, t)."""

    energy_name = "external_energy"

    def action(self, scope: Scope, grid: Grid) -> ExternalPotential:
        return ExternalPotential(self.traps(scope, grid))

    def traps(self, scope: Scope, grid: Grid) -> Each:
        each: tuple[One, ...] = scope.each(self.given)
        programs = {one: _program(one, scope, grid) for one in set(each)}
        return tuple(programs[one] for one in each)

    def formulas(self) -> Iterator[FormulaUse]:
        return formula_uses(self.given, "space", if_complex=_IF_COMPLEX)

    def written(self) -> tuple[str, ...]:
        if isinstance(self.given, FieldName) or any(self.arrays()):
            return "+ V", "V is the uploaded array"
        return (signed(self.given),)

    def arrays(self) -> Iterator[tuple[Location, str]]:
        is_list = isinstance(self.given, tuple)
        for n, one in enumerate(self.given if isinstance(self.given, tuple) else [self.given]):
            if isinstance(one, FieldName):
                yield (*(n,) * is_list, "field"), one.field

    def problems_on(self, grid: Grid) -> Iterator[tuple[Location, str]]:
        for use in self.formulas() if any(self.arrays()) else ():
            if use.formula != 0:
                yield use.location, "beside an array, each entry is an array or 0; upload this too"

    def is_shared(self, scope: Scope) -> bool:
        return len(set(scope.each(self.given))) == 1

    def grid_needs(self, scope: Scope) -> GridNeeds:
        return GridNeeds(lambda grid: by_component(self.traps(scope, grid)))

    def memory(self, scope: Scope, grid: Grid) -> Memory:
        """An array is counted with the job's other inputs."""
        return Memory() if any(self.arrays()) else formula_memory(self.traps(scope, grid), grid)


def _program(given: One, scope: Scope, grid: Grid) -> Program:
    """An array is interpolated to `grid`, and is a program with no variables."""
    if not isinstance(given, FieldName):
        return scope.parse(given, "space")
    values = with_three_axes(scope.fields[given.field])
    if values.shape != grid.shape:
        values = interpolate(values, grid.shape, [wall and "mirror" for wall in grid.walls])
    return Program((np.ascontiguousarray(values.real),), is_complex=False)
