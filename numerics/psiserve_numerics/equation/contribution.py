"""What one term adds to H ψ, and what that does to the masses."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from psiserve_numerics.equation.structure import (
    SHARED_NOISE,
    WHITE_NOISE,
    Structure,
    forms_of,
    is_hermitian,
)
from psiserve_numerics.formula.algebra import are_equal, expanded, parts
from psiserve_numerics.formula.bounds import Interval, bounds
from psiserve_numerics.formula.expression import Expr, Vector, conj, real, total
from psiserve_numerics.formula.scope import DENSITY, Scope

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
        return Structure(forms_of(self.applied, self.scope), self.scope)

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(each.variables for each in self.applied))

    @property
    def is_open(self) -> bool:
        return self.role in ("open", "loss")

    @property
    def is_random(self) -> bool:
        return not self.variables.isdisjoint({WHITE_NOISE.value, SHARED_NOISE.value})

    @property
    def is_fed(self) -> bool:
        """Whether it adds to ψ even where there is no field."""
        return any((*self.structure.source, *self.structure.white_noise))

    @cached_property
    def conserves_mass(self) -> bool:
        if self.is_open or self.is_fed:
            return False
        return self._only_decays and not any(self._rates) and self._rest_conserves_mass

    @cached_property
    def amplifies(self) -> bool:
        """Whether it may make a field grow exponentially."""
        if self.role == "loss":
            return False
        may_grow = not all(self._bounds(rate)[0] >= 0 for rate in self._rates)
        is_unknown = not (self._only_decays and self._rest_conserves_mass)
        return may_grow or (is_unknown and (self.is_open or not self.is_secondary))

    @property
    def may_gain_mass(self) -> bool:
        is_unknown = self.role != "loss" and not self._rest_conserves_mass
        return self.is_fed or self.amplifies or is_unknown

    @cached_property
    def is_dissipative(self) -> bool:
        """Whether it may damp short waves without bound, as diffusion does. No such flow can be
        followed backwards."""
        entries = (entry for (j, other), entry in self.structure.modes.items() if j == other)
        return not all(self._bounds(-parts(entry).imag)[1] < math.inf for entry in entries)

    @cached_property
    def _rates(self) -> list[Expr]:
        """Of decay: at a point, and of a mode."""
        on_modes = (e for (j, other), e in self.structure.modes.items() if j == other)
        return [*self.structure.loss, *(-parts(entry).imag for entry in on_modes)]

    @cached_property
    def _only_decays(self) -> bool:
        """Whether its linear parts conserve the mass, but for those rates."""
        found = self.structure
        beside = {at: entry for at, entry in found.modes.items() if at[0] != at[1]}
        are_real = not any(
            f.is_complex for f in (found.rotation, found.exchange, found.shared_noise)
        )
        return are_real and is_hermitian(beside) and is_hermitian(found.mixing)

    @cached_property
    def _rest_conserves_mass(self) -> bool:
        """That is so if ψ†·rest is real at every point."""
        if not any(rest := self.structure.rest):
            return True
        scope = self.scope
        squares = [real(psi * conj(psi)) for psi in scope.psi]
        densities = dict(zip(scope.densities, squares, strict=True)) | {DENSITY: total(squares)}
        product = total(conj(psi) * each for psi, each in zip(scope.psi, rest, strict=True))
        product = product.substitute(densities)
        return are_equal(product, conj(product))

    def _bounds(self, rate: Expr) -> Interval:
        """In the box and over the run, for any density and on any grid."""
        scope = self.scope
        ranges = {name: scope.box[name] for name in scope.axes}
        ranges |= dict.fromkeys(scope.field_names, (0.0, math.inf))
        return bounds(
            rate, ranges | {"t": (min(scope.start, scope.end), max(scope.start, scope.end))}
        )

    def conversions(self) -> Iterator[list[int]]:
        """For each way in which it converts components, how many particles each one loses."""
        found, psi = self.structure, self.scope.psi
        each = range(len(psi))
        for j, other in (*found.modes, *found.mixing):
            yield [(n == other) - (n == j) for n in each]
        if found.exchange:
            yield [1, -2, 1]
        names = {field.value for field in psi}
        for j, rest in enumerate(found.rest):
            for product in expanded(rest):
                powers = Counter(dict(product))
                yield [powers[psi[n]] - powers[conj(psi[n])] - (n == j) for n in each]
                if any(f.variables & names for f in powers.keys() - {*psi, *map(conj, psi)}):
                    yield from ([(n == other) - (n == j) for n in each] for other in each)
