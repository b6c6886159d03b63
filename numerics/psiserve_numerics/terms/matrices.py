"""The checks of a matrix over the components."""

from collections.abc import Iterator

import numpy as np

from psiserve_numerics.errors import Location
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.scope import Domain, Scope
from psiserve_numerics.validation import Rows

# Enough to meet most pulses and spots, outside of which both of two entries may vanish.
_PROBES = 2**14


def problems_with_shape(rows: Rows, scope: Scope) -> Iterator[tuple[Location, str | None]]:
    if not scope.components:
        yield (), 'a matrix needs components at the top of the spec, such as ["a", "b"]'
    elif len(rows) != scope.count or any(len(row) != scope.count for row in rows):
        names = ", ".join(scope.components)
        yield (), f"give {scope.count} rows of {scope.count} entries, for the components {names}"


def unlike_their_mirror(
    rows: Rows, domain: Domain, scope: Scope, grid: Grid
) -> Iterator[tuple[int, int]]:
    """The entries on and below the diagonal that are not the conjugates of those above."""
    points = None
    for j, row in enumerate(rows):
        for other in range(j + 1):
            below, above = (scope.parse(each, domain) for each in (row[other], rows[other][j]))
            if row[other] == rows[other][j] and not below.is_complex:
                continue
            points = points or {
                **probes.scattered(grid, _PROBES),
                "t": probes.scattered_times(scope, _PROBES),
            }
            if probes.differ(below.evaluate(points), np.conj(above.evaluate(points))).any():
                yield j, other
