"""Divides an equation into a drift, a kick, and what neither can solve exactly."""

from functools import cached_property, partial, reduce

from psiserve_numerics.equation.matrices import (
    Matrix,
    added,
    as_diagonal,
    has_waves,
    is_hermitian,
    mixes,
    real_and_rate,
    times,
    vector_sum,
)
from psiserve_numerics.equation.structure import Structure, angular_momentum
from psiserve_numerics.formula.algebra import LinearForm, inverse_mass, parts, split
from psiserve_numerics.formula.expression import NONLOCAL, ZERO, Expr, Vector, call, total
from psiserve_numerics.formula.scope import Scope


class Plan:
    """The drift acts on each mode by itself: −i·(dispersion + matrix) − decay.

    It is exact if its parts commute at all times. So it takes either any diagonal, or a steady
    matrix and a diagonal that all components share. The kick acts on each point by itself:
    −i·(potential + mixing + exchange) − loss, and the source. A splitting needs the `remainder` to
    be zero. The integrating factor applies all but the drift as it stands.
    """

    def __init__(self, applied: Vector, free: Vector, scope: Scope) -> None:
        """`free` is the summand of `applied` that is the dispersion."""
        self._scope, found = scope, Structure(applied, scope, free)
        factors = found.of_free
        # The γ, if the dispersion is multiplied by 1 − iγ. Then so is all of H, and no matrix of it
        # is Hermitian; the drift takes only what adds to the decay.
        self.is_damped, self.damping = factors[0].is_complex, -parts(factors[0]).imag
        frequencies = (factor * own.operands[0] for factor, own in zip(factors, free, strict=True))
        self.dispersion, self.decay = real_and_rate(frequencies)
        self.matrix: Matrix = {}
        others = self._fill_drift(found.modes)
        in_kick = {at: each for at, each in others.items() if not has_waves(each)}
        shifts = [in_kick.pop((j, j), ZERO) for j in range(scope.count)]
        self.potential, self.loss = real_and_rate(vector_sum(found.diagonal, shifts))
        self.mixing, self.source = added(found.mixing, in_kick), found.source
        self.exchange, self.rotation = found.exchange, found.rotation
        self.white_noise, self.shared_noise = found.white_noise, found.shared_noise
        on_modes = {at: each for at, each in others.items() if has_waves(each)}
        # The remainder: formulas in k that the drift cannot take, and what is of no known kind.
        self.waves, self.rest = times(on_modes, scope.psi), found.rest
        self.remainder = vector_sum(self.waves, self.rest)
        # What the kick's matrix, the exchange and the rest make of ψ, and what the rotation does.
        self.conversion = vector_sum(times(self.mixing, scope.psi), found.exchanged, self.rest)
        self.turning = tuple(found.rotation * angular_momentum(psi) for psi in scope.psi)
        # The whole drift, without its decay.
        self.drift = added(as_diagonal(self.dispersion), self.matrix)

    def _fill_drift(self, modes: Matrix) -> Matrix:
        """Returns what it cannot take."""
        known = {at: each for at, each in modes.items() if NONLOCAL not in each.variables}
        own = [parts(known.get((j, j), ZERO)) for j in range(self._scope.count)]
        beside = {at: e for at, e in known.items() if at[0] != at[1] and "t" not in e.variables}
        if not self.is_damped and is_hermitian(beside):
            self.matrix = beside
        is_mixed = mixes(self.matrix)
        others = {at: each for at, each in modes.items() if at not in self.matrix}
        may_decay = not is_mixed or len({rate for _, rate in own}) == 1
        decay = list(self.decay)
        for j, (energy, growth) in enumerate(own):
            is_refused = bool(energy and (self.is_damped or (is_mixed and "t" in energy.variables)))
            if (j, j) in known and not is_refused and (may_decay or not growth):
                self.matrix |= {(j, j): energy} if energy else {}
                decay[j] -= growth
                del others[j, j]
        self.decay = tuple(decay)
        if is_mixed and len(set(self.dispersion)) > 1:
            moving = {at: e for at, e in as_diagonal(self.dispersion).items() if "t" in e.variables}
            steady = {at: e for at, e in as_diagonal(self.dispersion).items() if at not in moving}
            self.matrix, others = added(self.matrix, steady), added(others, moving)
            self.dispersion = self._scope.each(ZERO)
        if is_mixed and len(set(self.decay)) > 1:
            others = added(others, as_diagonal([-1j * rate for rate in self.decay]))
            self.decay = self._scope.each(ZERO)
        return others

    @property
    def inverse_masses(self) -> list[float | None]:
        """1/m, for each component whose dispersion is k²/2m."""
        return [inverse_mass(each, self._scope.k_squared) for each in self.dispersion]

    @cached_property
    def has_usual_dispersion(self) -> bool:
        """Whether every component has that of the spec's particle."""
        return all(abs((each or 0) * self._scope.mass - 1) < 1e-15 for each in self.inverse_masses)

    @property
    def uniform_loss(self) -> Expr | None:
        """The loss, if it commutes with everything linear. A splitting puts it in the drift."""
        rate, *others = set(self.loss)
        return rate if not (others or self.is_damped) and rate.variables <= {"t"} else None

    @cached_property
    def responses(self) -> list[LinearForm]:
        """The part of each potential that depends on the field."""
        return [split(each, self._scope.field_names)[1] for each in self.potential]

    @property
    def fastest_turn(self) -> Expr | None:
        """A bound on how fast the drift turns a mode against one at rest, unless that is k²/2m."""
        if self.has_usual_dispersion and not self.matrix:
            return None
        count, at_rest = self._scope.count, dict.fromkeys(self._scope.wave_numbers, 0.0)
        level = self.drift.get((0, 0), ZERO).bind(at_rest)
        entries = added(self.drift, as_diagonal([-level] * count)).items()
        rows = (total(call("abs", e) for at, e in entries if at[0] == j) for j in range(count))
        return reduce(partial(call, "max"), dict.fromkeys(rows))
