"""What one term adds to H ψ, and what that does to the masses."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from psiserve_numerics.equation.matrices import added, times, vector_sum
from psiserve_numerics.equation.structure import NOISES, Structure
from psiserve_numerics.field.arrays import Real
from psiserve_numerics.formula.algebra import ROUNDING, expanded
from psiserve_numerics.formula.bounds import bounds
from psiserve_numerics.formula.expression import Vector, call, conj, real
from psiserve_numerics.formula.scope import Scope

# What a term stands for, as far as its formula cannot say:
#   dispersion  the waves of free space, which every method solves exactly
#   trap        a potential from outside, which may hold a field in one place
#   medium      any other named part of H
#   extra       a part of H that is taken just as the user wrote it
#   open        an exchange with the surroundings, which stands outside H
#   loss        such an exchange that never adds mass
Role = Literal["dispersion", "trap", "medium", "extra", "open", "loss"]


class Layer(NamedTuple):
    """A loss inside every edge of the box, which is meant to stand for open space."""

    width: float
    strength: float
    # The rate over its `strength`: a formula in the `depth`, which is 0 at the edge and 1 a `width`
    # inside it.
    shape: str


@dataclass(frozen=True, eq=False)
class Contribution:
    scope: Scope
    # The field of the spec to blame.
    location: str
    # Its part of i ∂ψ/∂t.
    applied: Vector
    role: Role
    # The diagnostic that its energy goes to.
    energy: str | None = None
    # If it is made of the other terms, as damping is.
    is_secondary: bool = False
    # Formulas that the manual requires to be so, and that a run checks.
    never_negative: Vector = ()
    # If each component's part of every energy must be weighted, for the sum to be kept.
    weights: tuple[float, ...] | None = None
    layer: Layer | None = None

    @property
    def term(self) -> str:
        return ".".join(self.location.split(".")[:2])

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.applied, self.scope)

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(each.variables for each in self.applied))

    @property
    def is_open(self) -> bool:
        return self.role in ("open", "loss")

    @property
    def is_random(self) -> bool:
        return not self.variables.isdisjoint(NOISES)

    @property
    def is_fed(self) -> bool:
        """Whether it adds to ψ even where there is no field."""
        return any((*self.structure.source, *self.structure.white_noise))

    @cached_property
    def conserves_mass(self) -> bool:
        rates = *self.structure.loss, *self.structure.decay
        return not (self.is_open or self.is_fed or any(rates) or self._is_unbalanced)

    @cached_property
    def amplifies(self) -> bool:
        """Whether it may make a field grow exponentially."""
        rates = *self.structure.loss, *self.structure.decay
        may_grow = not all(bounds(rate, self.scope.ranges)[0] >= 0 for rate in rates)
        # Steepening only moves what the other terms make.
        is_unknown = self._is_unbalanced and (self.is_open or not self.is_secondary)
        return self.role != "loss" and (may_grow or is_unknown)

    @property
    def may_gain_mass(self) -> bool:
        return self.is_fed or self.amplifies or (self.role != "loss" and self._is_unbalanced)

    @cached_property
    def is_dissipative(self) -> bool:
        """Whether it may damp short waves without bound, as diffusion does. No such flow can be
        followed backwards."""
        highest = (bounds(rate, self.scope.ranges)[1] for rate in self.structure.decay)
        return not all(rate < math.inf for rate in highest)

    @cached_property
    def transfers(self) -> Real:
        """At a point or in a mode, the density of component j changes by 2·Im(ψⱼ*·Hψⱼ). Beside gain
        and loss, that is a sum of products. This has a row for each, with its factor for each j."""
        found, scope = self.structure, self.scope
        beside = {at: e for at, e in added(found.modes, found.mixing).items() if at[0] != at[1]}
        applied = vector_sum(times(beside, scope.psi, lambda _: False), found.exchanged, found.rest)
        if not any(applied):
            return np.zeros((0, scope.count))
        squares = scope.by_density([real(psi * conj(psi)) for psi in scope.psi])
        products = (conj(psi) * each for psi, each in zip(scope.psi, applied, strict=True))
        rates = [expanded(call("imag", each).substitute(squares)) for each in products]
        keys = dict.fromkeys(key for rate in rates for key in rate)
        rows = np.array([[rate.get(key, 0) for rate in rates] for key in keys], complex)
        return np.concatenate([rows.real, rows.imag]).reshape(-1, scope.count)

    @cached_property
    def _is_unbalanced(self) -> bool:
        net, gross = np.abs(self.transfers.sum(axis=1)), np.abs(self.transfers).sum(axis=1)
        return not (net <= ROUNDING * gross).all()
