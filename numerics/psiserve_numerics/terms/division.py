"""Divides the dispersion and the coupling between the drift and the kick.

A drift is exact if its parts commute at all times. So it takes either any diagonal, or a steady
matrix and a dispersion that all components share. Under damping it takes the dispersion alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.program import Program, called, constant, sum_of
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.terms.actions import Each, Entries
from psiserve_numerics.terms.term import Term


@dataclass
class Division:
    # The drift is the sum of this dispersion, or k²/2 if there is none, and of a matrix.
    dispersion: Each | None
    in_drift: Entries = field(default_factory=dict)
    # Formulas in space and t.
    in_kick: Entries = field(default_factory=dict)
    # Formulas in k and t that neither can take, so that only an explicit scheme applies them.
    left_over: Entries = field(default_factory=dict)


def mixes(entries: Entries) -> bool:
    return any(j != other for j, other in entries)


def has_waves(program: Program) -> bool:
    return any(name.startswith("k") for name in program.variables)


def is_damped(terms: Sequence[Term[Any]], scope: Scope) -> bool:
    return any(term.damping(scope) is not None for term in terms)


def dispersion_of(terms: Sequence[Term[Any]], scope: Scope) -> Each | None:
    return next(filter(None, (term.dispersion(scope) for term in terms)), None)


def free_dispersion(scope: Scope) -> Each:
    """k²/2m. It is parsed without the parameters, of which one may be called kx."""
    names = scope.wave_numbers
    return scope.each(parse(f"({' + '.join(f'{k}**2' for k in names)})/{2 * scope.mass!r}", names))


def diagonal(programs: Each) -> Entries:
    return {(j, j): each for j, each in enumerate(programs)}


def added(*matrices: Entries) -> Entries:
    places = dict.fromkeys(place for matrix in matrices for place in matrix)
    return {at: sum_of(matrix[at] for matrix in matrices if at in matrix) for at in places}


def fastest_turn(terms: Sequence[Term[Any]], scope: Scope) -> Program | None:
    """A bound on how fast the drift turns a mode against one at rest, unless that is just k²/2."""
    division = divided(terms, scope)
    if not (division.dispersion or division.in_drift):
        return None
    entries = added(diagonal(division.dispersion or free_dispersion(scope)), division.in_drift)
    at_rest = entries[0, 0].bind(dict.fromkeys(scope.wave_numbers, 0.0))
    sizes = {
        at: called("abs", called("-", e, at_rest) if at[0] == at[1] else e)
        for at, e in entries.items()
    }
    rows = (sum_of(size for at, size in sizes.items() if j in at) for j in range(scope.count))
    return reduce(partial(called, "max"), rows)


def divided(terms: Sequence[Term[Any]], scope: Scope) -> Division:
    division = Division(dispersion_of(terms, scope))
    entries = added(*(term.entries(scope) for term in terms))
    if entries and is_damped(terms, scope):
        for at, entry in entries.items():
            (division.left_over if has_waves(entry) else division.in_kick)[at] = entry
        return division
    is_local = {at: bool(each.variables & set(scope.axes)) for at, each in entries.items()}
    steady = {at: e for at, e in entries.items() if not (is_local[at] or "t" in e.variables)}
    for at, entry in entries.items():
        if at in steady or not (is_local[at] or mixes(steady) or at[0] != at[1]):
            division.in_drift[at] = entry
        else:
            (division.left_over if has_waves(entry) else division.in_kick)[at] = entry
    if division.dispersion and mixes(steady) and len(set(division.dispersion)) > 1:
        own = diagonal(division.dispersion)
        moving = {at: each for at, each in own.items() if "t" in each.variables}
        division.in_drift = added(
            division.in_drift, {at: own[at] for at in own if at not in moving}
        )
        division.left_over = added(division.left_over, moving)
        division.dispersion = scope.each(constant(0.0))
    return division
