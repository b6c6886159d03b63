"""Vectors and matrices of expressions, over the components."""

from collections.abc import Callable, Iterable, Sequence

from psiserve_numerics.formula.algebra import are_equal, parts
from psiserve_numerics.formula.expression import WAVE_NUMBERS, ZERO, Expr, Vector, conj, total
from psiserve_numerics.formula.operators import multiplier

# Its entries that are not zero, by row and column.
Matrix = dict[tuple[int, int], Expr]


def real_and_rate(energies: Iterable[Expr]) -> tuple[Vector, Vector]:
    """Of each E − i·rate. At that rate an amplitude decays."""
    found = list(map(parts, energies))
    return tuple(each.real for each in found), tuple(-each.imag for each in found)


def has_waves(formula: Expr) -> bool:
    return not formula.variables.isdisjoint(WAVE_NUMBERS)


def mixes(matrix: Matrix) -> bool:
    return any(j != other for j, other in matrix)


def is_hermitian(matrix: Matrix) -> bool:
    return all(are_equal(matrix.get((n, j), ZERO), conj(e)) for (j, n), e in matrix.items())


def added(*matrices: Matrix) -> Matrix:
    places = dict.fromkeys(place for matrix in matrices for place in matrix)
    return {at: total(matrix.get(at, ZERO) for matrix in matrices) for at in places}


def as_diagonal(vector: Iterable[Expr]) -> Matrix:
    return {(j, j): each for j, each in enumerate(vector) if each}


def times(matrix: Matrix, vector: Vector, on_modes: Callable[[Expr], bool] = has_waves) -> Vector:
    """The entries that are `on_modes` act as multipliers."""
    rows = [ZERO] * len(vector)
    for (j, other), entry in matrix.items():
        rows[j] += multiplier(entry, vector[other]) if on_modes(entry) else entry * vector[other]
    return tuple(rows)


def vector_sum(*vectors: Sequence[Expr]) -> Vector:
    return tuple(map(total, zip(*vectors, strict=True)))
