"""The parts of H ψ as whole arrays, for the search for a ground state."""

from functools import cached_property

import numpy as np

from psiserve_numerics.equation.structure import vector_sum
from psiserve_numerics.field.arrays import Array, Complex, Real
from psiserve_numerics.field.passes import Pass, Routine, slot
from psiserve_numerics.formula.expression import ZERO, Expr, Vector, as_complex
from psiserve_numerics.formula.scope import DENSITY
from psiserve_numerics.stage.discretisation import FIELD, Discretisation
from psiserve_numerics.stage.filters import Filter
from psiserve_numerics.stage.multipliers import Multipliers
from psiserve_numerics.stage.slabs import SlabPasses, without_cubic

_OUT = slot(2)


class Forces:
    """H ψ = potential·ψ + conversion + linear. Each takes a whole field in real space."""

    def __init__(self, on: Discretisation, t: float) -> None:
        self._on, self._fourier, self._t, plan = on, on.fourier, t, on.plan
        self._linear = vector_sum(plan.drifting, plan.turning, plan.waves)
        self._conversion = plan.conversion
        potentials, cubic = without_cubic(plan.potential, on.scope)
        self._potential = self._copying(tuple(each + cubic * DENSITY for each in potentials), "d")

    def potential(self, psi: Complex) -> Real:
        self._run(self._potential, psi, whole := np.empty(self._fourier.shape))
        return whole

    def conversion(self, psi: Complex) -> Complex | None:
        """Of the terms that are no potential and no formula in k, if there are any."""
        if not any(self._conversion):
            return None
        self._run(self._converting, psi, whole := np.zeros(self._fourier.shape, complex))
        return whole

    def linear(self, psi: Complex) -> Complex:
        """Of the formulas in k and the rotation. It is valid until the next call."""
        fourier, plan = self._fourier, self._on.plan
        if plan.has_usual_dispersion and not (plan.matrix or plan.rotation or any(plan.waves)):
            fourier.real_to_mixed(psi, fourier.scratch)
            self._kinetic(fourier.scratch)
        else:
            self._run(self._multiplying, psi)
        return fourier.mixed_to_real(fourier.scratch)

    def _run(self, passes: list[Pass], psi: Complex, *out: Array) -> None:
        arguments = np.ascontiguousarray(psi, complex), np.zeros(4), *out
        self._on.run(Routine(work.on(*arguments) for work in passes), self._t)

    def _slabs(self, formulas: tuple[Expr, ...]) -> SlabPasses:
        given = self._fourier.real_slabs(FIELD)
        return SlabPasses(self._on, lambda _work, j, _room: given[j], formulas)

    def _copying(self, formulas: Vector, kind: str) -> list[Pass]:
        slabs, size = self._slabs(formulas), np.dtype(kind).itemsize
        outs, types = self._fourier.real_slabs(_OUT, size), f"{kind}->{kind}"
        for formula, *pair in zip(formulas, slabs.blocks(*formulas), outs, strict=True):
            if formula or kind == "d":
                slabs.work.apply(
                    np.positive, self._fourier.slab_size, *pair, types=types, steps=[size] * 2
                )
        return slabs.passes

    @cached_property
    def _converting(self) -> list[Pass]:
        return self._copying(tuple(map(as_complex, self._conversion)), "D")

    @cached_property
    def _kinetic(self) -> Filter:
        return Filter(self._fourier, "kinetic")

    @cached_property
    def _multiplying(self) -> list[Pass]:
        fourier, once, bands = self._fourier, Pass(), Pass(len(self._fourier.bands))
        multipliers = Multipliers(self._on, tuple(fourier.band_scale * f for f in self._linear))
        assert set(multipliers.pointwise) == {ZERO}
        multipliers.gather(slabs := self._slabs(multipliers.needs))
        multipliers.add(once, bands, None)
        for pair in zip(
            fourier.tiles.each, fourier.components_of(fourier.scratch.address), strict=True
        ):
            fourier.from_spectral(bands, *pair)
        return [*slabs.passes, once, bands]
