"""The checks of a matrix over the components."""

from collections.abc import Iterator

from psiserve_numerics.formula import probes
from psiserve_numerics.formula.expression import conj
from psiserve_numerics.formula.scope import Domain, Scope
from psiserve_numerics.validation import Rows


def problem_with_shape(rows: Rows, scope: Scope) -> str | None:
    if not scope.components:
        return 'a matrix needs components at the top of the spec, such as ["a", "b"]'
    if len(rows) != scope.count or any(len(row) != scope.count for row in rows):
        names = ", ".join(scope.components)
        return f"give {scope.count} rows of {scope.count} entries, for the components {names}"
    return None


def unlike_their_mirror(rows: Rows, domain: Domain, scope: Scope) -> Iterator[tuple[int, int]]:
    """The entries on and below the diagonal that are not the conjugates of those above."""
    for j, row in enumerate(rows):
        for other in range(j + 1):
            below, above = (scope.parse(each, domain) for each in (row[other], rows[other][j]))
            if not probes.seem_equal(below, conj(above), scope):
                yield j, other
