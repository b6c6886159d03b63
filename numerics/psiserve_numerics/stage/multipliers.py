"""Multiplies the modes of fields by formulas in k."""

from collections.abc import Callable

import numpy as np

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.blocks import Address, HybridField
from psiserve_numerics.field.kernels import clock, products
from psiserve_numerics.field.passes import Pass, Routine
from psiserve_numerics.formula.algebra import linear_form, summed
from psiserve_numerics.formula.expression import (
    NONLOCAL,
    ONE,
    TIME,
    Expr,
    Vector,
    as_complex,
    total,
)
from psiserve_numerics.formula.operators import operators_in
from psiserve_numerics.stage.discretisation import FIELD, Discretisation
from psiserve_numerics.stage.evaluator import Evaluator, Value, number_at, placed
from psiserve_numerics.stage.slabs import SlabPasses


class Multipliers:
    """The summands number·multiplier(K, f) of some formulas. The others are `pointwise`.

    A pass over the slabs `gather`s each f, and one over the bands `add`s number·K·f̂.
    """

    def __init__(self, on: Discretisation, formulas: Vector) -> None:
        self._on, self._known = on, dict[Expr, Value]()
        # For each f: the component that it goes to, the number, and K.
        self._uses: dict[Expr, list[tuple[int, Expr, Expr]]] = {}
        forms = [linear_form(each, {NONLOCAL}) for each in formulas]
        for j, form in enumerate(forms):
            for part in (part for part in list(form) if part.head == "multiplier"):
                if form[part].variables <= {"t"}:
                    factor, field = part.operands
                    # A number that is taken out of K spares making that whole for each stage.
                    waves = linear_form(factor, on.scope.wave_numbers)
                    ((wave, number),) = waves.items() if len(waves) == 1 else [(factor, ONE)]
                    self._uses.setdefault(field, []).append((j, form.pop(part) * number, wave))
        self.pointwise = tuple(map(summed, forms))
        factors = (each for uses in self._uses.values() for _, *pair in uses for each in pair)
        self._integrals = [node for node in operators_in(*factors) if node.head == "integral"]
        # What the slabs must provide.
        self.fields = tuple(self._uses)
        self.needs = *self.fields, *self._integrals

    def gather(self, slabs: SlabPasses) -> None:
        """Before the pass changes ψ."""
        on, now = self._on, np.zeros(1)
        if not self._uses:
            return
        slabs.work.once.copy(1, on.time(clock.NOW), now)
        self._known = {TIME: Value.number(now)} | {n: slabs.value(n) for n in self._integrals}
        for n, block in enumerate(slabs.blocks(*self.fields)):
            on.fourier.from_block(slabs.work, block, on.scratch_field(n))

    def add(self, work: Pass, field: Address | None) -> None:
        """Leaves a band of the sum in the tiles, with the modes of a hybrid `field`. Both lack
        the factor `band_scale`."""
        fourier, tiles = self._on.fourier, self._on.fourier.tiles.each
        if field:
            fourier.to_tiles(work, field)
        for tile in () if field else tiles:
            work.clear(fourier.band_size, tile)
        for n, uses in enumerate(self._uses.values()):
            evaluator = Evaluator(self._on.band_registers, work, self._known)
            fourier.to_spectral(work, self._on.scratch_field(n), fourier.spare_tiles.first)
            modes = placed(Value(fourier.spare_tiles.first, None, "D"))
            for j, number, wave in uses:
                factor = evaluator.number(as_complex(fourier.slab_scale * number))
                block = evaluator.block(wave * modes)
                work.call(products.add_multiple, tiles[j], block, fourier.band_size, factor)


class Filter:
    """Multiplies the modes of whole fields by a real function of their energy and of a number."""

    def __init__(
        self, on: Discretisation, factor: Callable[[Expr, Expr], Expr], energy: Expr | None = None
    ) -> None:
        """The `energy` is k²/2m, unless it is given as a formula in the wave numbers and t."""
        self._fourier = fourier = on.fourier
        self._work = work = Pass(len(fourier.bands))
        self._numbers, tile = np.zeros(2), fourier.tile
        if energy is None:  # as a sum of two small arrays, it is never made whole
            nx, ny, nz = fourier.grid.shape
            parts = fourier.kinetic[:nx].reshape(1, 1, nx), fourier.kinetic[nx:].reshape(ny, nz, 1)
            energy = total(placed(Value.constant(part)) for part in parts)
        evaluator = Evaluator(on.band_registers, work, {TIME: Value.number(self._numbers[1:])})
        values = evaluator.block(factor(energy, number_at(self._numbers)))
        for field in fourier.components_of(FIELD):
            fourier.to_spectral(work, field, tile)
            work.call(products.multiply, tile, values, fourier.band_size, fourier.band_scale)
            fourier.from_spectral(work, tile, field)

    def __call__(self, field: HybridField, number: float = 0.0, t: float = 0.0) -> None:
        self._numbers[:] = number, t
        self._fourier.team.run(Routine([self._work.on(field.address)]))

    def in_space(self, psi: Complex, number: float = 0.0) -> Complex:
        """Of a field in real space. Uses both scratch fields, and returns the real one."""
        self._fourier.real_to_hybrid(psi, field := self._fourier.scratch)
        self(field, number)
        return self._fourier.hybrid_to_real(field)
