"""Sorts the summands of H ψ by how they act on the field."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from psiserve_numerics.equation.matrices import Matrix, real_and_rate
from psiserve_numerics.formula.algebra import (
    LinearForm,
    linear_form,
    split,
    summed,
)
from psiserve_numerics.formula.expression import (
    NONLOCAL,
    ONE,
    ZERO,
    Expr,
    Vector,
    conj,
    total,
    variable,
)
from psiserve_numerics.formula.operators import multiplier
from psiserve_numerics.formula.scope import Scope

# Complex white noise, of which each point and component has its own; and one real one for all.
WHITE_NOISE, SHARED_NOISE = variable("white noise", is_complex=True), variable("shared noise")
NOISES, _UNIFORM = frozenset({WHITE_NOISE.value, SHARED_NOISE.value}), frozenset("t")


@lru_cache(64)
def angular_halves(psi: Expr) -> Vector:
    """x·p_y ψ and −y·p_x ψ."""
    x, y, kx, ky = map(variable, ("x", "y", "kx", "ky"))
    return multiplier(ky, x * psi), -multiplier(kx, y * psi)


def angular_momentum(psi: Expr) -> Expr:
    """L_z ψ. A splitting knows its flow."""
    return total(angular_halves(psi))


def spin_exchange(scope: Scope) -> Vector:
    """F·S ψ, with F = ψ†Sψ for a spin 1. A splitting knows its flow."""
    (up, level, down), along = scope.psi, scope.densities[0] - scope.densities[2]
    across = conj(up) * level + conj(level) * down  # (Fx + i·Fy)/√2
    return (
        along * up + conj(across) * level,
        across * up + conj(across) * down,
        across * level - along * down,
    )


class Structure:
    """H ψ is the sum of all these. Any of them may be complex."""

    def __init__(self, applied: Vector, scope: Scope, free: Vector = ()) -> None:
        """The parts `free` are set aside, with their factors."""
        turning = tuple(map(angular_momentum, scope.psi)) if len(scope.axes) > 1 else ()
        spin = spin_exchange(scope) if scope.count == 3 else ()
        noise = tuple(SHARED_NOISE * psi for psi in scope.psi)
        # No coefficient in these knows anything of the phase of ψ.
        forms = [linear_form(each, scope.psi_names | NOISES, turning + spin) for each in applied]
        self.of_free = [form.pop(part, ZERO) for form, part in zip(forms, free, strict=False)]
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
            alone, phaseless = split(form.pop(ONE, ZERO), of_field)
            source.append(alone)
            form[ONE] = summed(phaseless)
        self.modes = dict(modes)
        self.decay = real_and_rate(e for (j, other), e in modes.items() if j == other)[1]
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
