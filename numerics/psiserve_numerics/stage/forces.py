"""The parts of H ψ as whole arrays, for the search for a ground state."""

from typing import NamedTuple

import numpy as np

from psiserve_numerics.equation.matrices import times, vector_sum
from psiserve_numerics.field.arrays import Array, Complex, Real
from psiserve_numerics.field.passes import Pass, Routine, slot, uses_of
from psiserve_numerics.formula.expression import Vector, as_complex
from psiserve_numerics.formula.scope import DENSITY
from psiserve_numerics.stage.discretisation import Discretisation
from psiserve_numerics.stage.multipliers import Filter, Multipliers
from psiserve_numerics.stage.slabs import SlabPasses, without_cubic


class Pointwise(NamedTuple):
    """Of the terms that act at a point."""

    potential: Real
    # Of those that are no potential, if there are any.
    mixing: Complex | None

    def on(self, psi: Complex, shift: Array | float = 0.0) -> Complex:
        result = (self.potential - shift) * psi if np.any(shift) else self.potential * psi
        return np.asarray(result if self.mixing is None else result + self.mixing)


class Forces:
    """H ψ = potential·ψ + conversion + linear, at the start. Each component has the weight of its
    energy, beside the largest. All take and give whole fields in real space."""

    def __init__(self, on: Discretisation) -> None:
        self._on, self._fourier, plan = on, on.fourier, on.plan
        self.weights = np.array(on.equation.weights) / max(on.equation.weights)
        potentials, cubic = without_cubic(plan.potential, on.scope)
        self._potential = self._copying(tuple(each + cubic * DENSITY for each in potentials), "d")
        self._conversion = self._copying(tuple(map(as_complex, plan.conversion)), "D")
        has_more = plan.matrix or plan.rotation or any(plan.waves) or np.ptp(self.weights)
        is_plain = plan.has_usual_dispersion and not has_more
        self._kinetic = Filter(on, lambda energy, _: energy) if is_plain else None
        self._linear = [] if is_plain else self._multiplying()

    def at(self, psi: Complex) -> Pointwise:
        mixed = self._run(self._conversion, psi, np.zeros_like(psi)) if self._conversion else None
        return Pointwise(self._run(self._potential, psi, np.zeros(psi.shape)), mixed)

    def linear(self, psi: Complex) -> Complex:
        """Of the formulas in k, and the rotation."""
        if self._kinetic:
            return self._kinetic.in_space(psi).copy()
        self._run(self._linear, psi, psi)
        return self._fourier.hybrid_to_real(self._fourier.scratch).copy()

    def _run(self, passes: list[Pass], psi: Complex, out: Array) -> Array:
        arguments = np.ascontiguousarray(psi, complex), np.zeros(4), out
        if passes:
            self._on.run(Routine(uses_of(passes, *arguments)), self._on.scope.start)
        return out

    def _weighted(self, formulas: Vector) -> Vector:
        return tuple(weight * each for weight, each in zip(self.weights, formulas, strict=True))

    def _copying(self, formulas: Vector, kind: str) -> list[Pass]:
        slabs = SlabPasses(self._on, formulas := self._weighted(formulas))
        outs = self._fourier.real_slabs(slot(2), np.dtype(kind).itemsize)
        for formula, block, out in zip(formulas, slabs.blocks(*formulas), outs, strict=True):
            if formula:
                slabs.work.copy(self._fourier.slab_size, block, out, kind)
        return slabs.passes if any(formulas) else []

    def _multiplying(self) -> list[Pass]:
        on, fourier, bands = self._on, self._fourier, Pass(len(self._fourier.bands))
        drift = times(on.plan.drift, on.scope.psi, on_modes=bool)
        linear = self._weighted(vector_sum(drift, on.plan.turning, on.plan.waves))
        multipliers = Multipliers(on, tuple(fourier.band_scale * each for each in linear))
        multipliers.gather(slabs := SlabPasses(on, multipliers.needs))
        multipliers.add(bands, None)
        fourier.from_tiles(bands, fourier.tiles, fourier.scratch.address)
        return [*slabs.passes, bands]
