"""i ∂ψ/∂t = H ψ: the sum of the terms' contributions, and what holds of that sum."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce

import numpy as np

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.matrices import has_waves, mixes, vector_sum
from psiserve_numerics.equation.plan import Plan
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula import probes
from psiserve_numerics.formula.derivative import derivative
from psiserve_numerics.formula.expression import (
    ZERO,
    Expr,
    Vector,
    call,
    conj,
    nodes,
    real,
    variable,
)
from psiserve_numerics.formula.operators import Kernel, operators_in
from psiserve_numerics.formula.plain import on_grid
from psiserve_numerics.formula.scope import UPLOAD

# A field with no more than this anywhere is gone.
LEAST_DENSITY = 1e-250
# A drive soon adds more than it does in this share of its duration.
_ONSET = 1e-4


class Equation:
    """It holds on any grid of its box. The first contribution is the dispersion."""

    def __init__(self, contributions: Sequence[Contribution]) -> None:
        self.contributions, self.scope = contributions, contributions[0].scope
        # The right-hand side, for each component.
        self.applied = vector_sum(*(each.applied for each in contributions))
        # Those that are not made of others.
        self.primary = [each for each in contributions if not each.is_secondary]
        # Of each component's part of every energy.
        self.weights = next((e.weights for e in contributions if e.weights), self.scope.each(1.0))
        self.layer = next((each.layer for each in contributions if each.layer), None)
        self.is_random = any(each.is_random for each in contributions)
        self.is_open = self.is_random or any(each.is_open for each in contributions)
        self.depends_on_time = any("t" in each.variables for each in self.applied)
        convolutions = (node for node in operators_in(*self.applied) if node.head == "convolution")
        self.kernels: list[Kernel] = [node.operands[0].value for node in convolutions]

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.applied, self.contributions[0].applied, self.scope)

    def without(self, is_dropped: Callable[[Contribution], bool]) -> "Equation":
        return Equation([each for each in self.contributions if not is_dropped(each)])

    def without_uploads(self) -> "Equation":
        return self.without(lambda each: any(n.startswith(UPLOAD) for n in each.variables))

    def closed(self) -> "Equation":
        """Cut off from its surroundings."""
        return self.without(lambda each: each.is_open or each.is_random)

    @cached_property
    def changes(self) -> Vector:
        """The variables for a perturbation of ψ."""
        return tuple(variable(f"change of {psi.value}", is_complex=True) for psi in self.scope.psi)

    def linearised(self, applied: Vector | None = None) -> Vector:
        """The derivative of H ψ, or of a part of it, along the `changes`."""
        of_psi = dict(zip(self.scope.psi, self.changes, strict=True))
        of_densities = self.scope.by_density([2 * real(conj(p) * d) for p, d in of_psi.items()])
        by_name = {each.value: change for each, change in (of_psi | of_densities).items()}
        return tuple(derivative(part, by_name) for part in applied or self.applied)

    def evaluate(self, psi: Complex, t: float, change: Complex | None = None) -> Complex:
        """H ψ in plain NumPy, or its derivative along a `change`. There must be no noise."""
        scope, grid = self.scope, self.scope.grid
        values = {**grid.mesh(), **scope.uploads(self.applied, grid), **scope.of_field(psi), "t": t}
        if change is not None:
            values |= {each.value: its for each, its in zip(self.changes, change, strict=True)}
        rows = self.applied if change is None else self.linearised()
        return np.array([on_grid(row, grid, values) + np.zeros_like(psi[0]) for row in rows])

    @property
    def is_dissipative(self) -> bool:
        return any(each.is_dissipative for each in self.contributions)

    @cached_property
    def conserves_mass(self) -> bool:
        return all(each.conserves_mass for each in self.contributions)

    @cached_property
    def may_gain_mass(self) -> bool:
        return any(each.may_gain_mass for each in self.contributions)

    @property
    def loses_mass(self) -> bool:
        """Whether some term does nothing else to it."""
        return any(not (each.conserves_mass or each.may_gain_mass) for each in self.contributions)

    @property
    def kept_masses(self) -> Real:
        """A row of weights for each sum of the components' masses that no conversion changes."""
        kept = np.eye(self.scope.count)
        for row in np.concatenate([each.transfers for each in self.contributions]):
            gaps = kept @ row
            if (changed := np.flatnonzero(np.abs(gaps) > 1e-12 * np.abs(row).max())).size:
                # One sum that it changes is given up, to make good the change in the others.
                n = changed[-1]
                kept = np.delete(kept - np.outer(gaps / gaps[n], kept[n]), n, axis=0)
        return kept

    @property
    def sources(self) -> list[Vector]:
        """What adds to ∂ψ/∂t even in an empty box: the drive, and the strength of white noise."""
        found = self.plan.source, self.plan.white_noise
        return [tuple(-1j * each for each in vector) for vector in found if any(vector)]

    @property
    def onset_time(self) -> float:
        """So short beside the run and the fastest wave's period that a drive soon adds more."""
        scope = self.scope
        return min(_ONSET * abs(scope.end - scope.start), 0.1 * scope.mass / scope.grid.fastest)

    @cached_property
    def amplitude_floor(self) -> float:
        """While the field has less, errors are relative to this.

        Where a drive sets in, no step follows the field that it makes in proportion.
        """
        drives = (probes.strongest(each, self.scope) for each in set(self.plan.source) if each)
        floors = (each.size * min(self.onset_time, _ONSET * each.duration) for each in drives)
        return max([LEAST_DENSITY**0.5, *floors])

    def traps(self, grid: Grid) -> Vector:
        """For each component, the whole potential that comes from outside."""
        found = [each.structure.potential for each in self.contributions if each.role == "trap"]
        traps = vector_sum(self.scope.each(ZERO), *found)
        uploads = self.scope.uploads(traps, grid)
        bound = {each: each.bind(uploads) for each in set(traps)}
        return tuple(bound[each] for each in traps)

    def lowest_trap(self, grid: Grid) -> Expr:
        return reduce(partial(call, "min"), dict.fromkeys(self.traps(grid)))

    def trap(self, grid: Grid) -> Expr:
        """The lowest at each place. With an array in it, it is one array, for the start."""
        lowest = self.lowest_trap(grid)
        has_array = any(node.array is not None for node in nodes([lowest]))
        return lowest.bind(grid.mesh() | {"t": self.scope.start}) if has_array else lowest

    @property
    def empty_axes(self) -> int:
        """How many of the first axes must have no field at their edges."""
        if any(kernel.edges == "empty" for kernel in self.kernels):
            return 3
        return 2 if self.plan.rotation else 0

    @cached_property
    def favours_no_wave(self) -> bool:
        """Whether nothing in it singles out a direction or a wavelength, but for its potentials."""
        plan = self.plan
        acting = plan.rotation, plan.exchange, *plan.remainder, *plan.mixing.values()
        operators = {each.head for each in operators_in(*plan.potential, *plan.loss)}
        return (
            plan.has_usual_dispersion
            and not (any(acting) or mixes(plan.matrix) or operators - {"convolution"})
            and not any(map(has_waves, (*plan.matrix.values(), *plan.decay)))
            and all(kernel.is_monotonic for kernel in self.kernels)
        )

    @property
    def is_even(self) -> bool:
        """Whether a lowest state can be taken to have every mirror symmetry of its trap."""
        return self.scope.count == 1 and self.favours_no_wave
