"""Sorts the summands of H ψ by how they act on the field."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from psiserve_numerics.formula.algebra import LinearForm, are_equal, linear_form, parts, summed
from psiserve_numerics.formula.expression import (
    NONLOCAL,
    ONE,
    WAVE_NUMBERS,
    ZERO,
    Expr,
    Matrix,
    Vector,
    conj,
    total,
    variable,
)
from psiserve_numerics.formula.operators import multiplier
from psiserve_numerics.formula.scope import Scope

# Complex white noise, of which each point and component has its own; and one real one for all.
WHITE_NOISE, SHARED_NOISE = variable("white noise", is_complex=True), variable("shared noise")
_UNIFORM = frozenset("t")


def angular_momentum(psi: Expr) -> Expr:
    """L_z ψ. A splitting knows its flow."""
    x, y, kx, ky = map(variable, ("x", "y", "kx", "ky"))
    return multiplier(ky, x * psi) - multiplier(kx, y * psi)


def spin_exchange(scope: Scope) -> Vector:
    """F·S ψ, with F = ψ†Sψ for a spin 1. A splitting knows its flow."""
    (up, level, down), along = scope.psi, scope.densities[0] - scope.densities[2]
    across = conj(up) * level + conj(level) * down  # (Fx + i·Fy)/√2
    return (
        along * up + conj(across) * level,
        across * up + conj(across) * down,
        across * level - along * down,
    )


def forms_of(applied: Vector, scope: Scope) -> list[LinearForm]:
    """Each component as a sum, with coefficients that know nothing of the phase of ψ."""
    names = {each.value for each in (*scope.psi, WHITE_NOISE, SHARED_NOISE)}
    whole = {part for pattern in _patterns(scope) for part in pattern}
    return [linear_form(each, names, whole) for each in applied]


def _patterns(scope: Scope) -> tuple[Vector, Vector, Vector]:
    return (
        tuple(map(angular_momentum, scope.psi)) if len(scope.axes) > 1 else (),
        spin_exchange(scope) if scope.count == 3 else (),
        tuple(SHARED_NOISE * psi for psi in scope.psi),
    )


class Structure:
    """H ψ is the sum of all these. Any of them may be complex."""

    def __init__(self, forms: Sequence[LinearForm], scope: Scope) -> None:
        forms = [dict(form) for form in forms]
        turning, spin, noise = _patterns(scope)
        # The factors of L_z ψ and of F·S ψ, in t, and of the shared noise times ψ.
        self.rotation = _take_common(forms, turning, _UNIFORM)
        self.exchange = _take_common(forms, spin, _UNIFORM)
        self.exchanged = tuple(self.exchange * each for each in spin or scope.each(ZERO))
        self.shared_noise = _take_common(forms, noise, _UNIFORM.union(scope.axes))
        self.white_noise = tuple(form.pop(WHITE_NOISE, ZERO) for form in forms)
        # The factor of each component's own ψ, in space, t and the densities anywhere.
        self.diagonal = tuple(form.pop(scope.psi[j], ZERO) for j, form in enumerate(forms))
        self.potential, self.loss = real_and_rate(self.diagonal)
        # Two matrices: on each mode, in k, t and integrals; and at each point, in space and t.
        modes: Matrix = defaultdict(lambda: ZERO)
        self.mixing: Matrix = {}
        source, of_field = [], scope.field_names | {NONLOCAL}
        for j, form in enumerate(forms):
            for part, factor in list(form.items()):
                wave, psi = part.operands if part.head == "multiplier" else (ONE, part)
                if psi in scope.psi and factor.variables <= _UNIFORM:
                    modes[j, scope.psi.index(psi)] += form.pop(part) * wave
                elif part in scope.psi and factor.variables.isdisjoint(of_field):
                    self.mixing[j, scope.psi.index(part)] = form.pop(part)
            phaseless = linear_form(form.pop(ONE, ZERO), of_field)
            source.append(phaseless.pop(ONE, ZERO))
            form[ONE] = summed(phaseless)
        self.modes = dict(modes)
        # What is there even without a field, in space and t; and whatever is none of the above.
        self.source, self.rest = tuple(source), tuple(map(summed, forms))


def _take_common(forms: Sequence[LinearForm], pattern: Vector, names: frozenset[str]) -> Expr:
    """Its factor, if all components have the same one, in no other variables than these."""
    factors = {form.get(part, ZERO) for form, part in zip(forms, pattern, strict=False)}
    factor, *others = factors or [ZERO]
    if others or not (factor and factor.variables <= names):
        return ZERO
    for form, part in zip(forms, pattern, strict=True):
        del form[part]
    return factor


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


def as_diagonal(vector: Sequence[Expr]) -> Matrix:
    return {(j, j): each for j, each in enumerate(vector) if each}


def times(matrix: Matrix, vector: Vector, on_modes: Callable[[Expr], bool] = has_waves) -> Vector:
    """The entries that are `on_modes` act as multipliers."""
    rows = [ZERO] * len(vector)
    for (j, other), entry in matrix.items():
        rows[j] += multiplier(entry, vector[other]) if on_modes(entry) else entry * vector[other]
    return tuple(rows)


def vector_sum(*vectors: Sequence[Expr]) -> Vector:
    return tuple(map(total, zip(*vectors, strict=True)))
