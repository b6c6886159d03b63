"""Multiplies the modes of fields by formulas in k."""

from functools import cache

import numpy as np

from psiserve_numerics.field.blocks import Address, HybridField
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.kernels import clock, products
from psiserve_numerics.field.passes import Pass, Routine, slot
from psiserve_numerics.formula.algebra import linear_form, summed
from psiserve_numerics.formula.expression import (
    NONLOCAL,
    ONE,
    TIME,
    Expr,
    Vector,
    as_complex,
    variable,
)
from psiserve_numerics.formula.operators import operators_in
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.stage.discretisation import Discretisation
from psiserve_numerics.stage.evaluator import Evaluator, Registers, Value, placed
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


@cache
def _parsed(formula: str) -> Expr:
    return parse(formula, ("kinetic", "number"))


class Filter:
    def __init__(self, fourier: Fourier, formula: str, kinetic: Expr | None = None) -> None:
        """In `formula`, `number` is given with each call.

        `kinetic` is k²/2, unless it is given as a formula in the wave numbers and t.
        """
        (nx, ny, nz), self._team = fourier.grid.shape, fourier.team
        self._numbers = np.zeros(2)
        along, across = (
            fourier.kinetic[:nx].reshape(1, 1, nx),
            fourier.kinetic[nx:].reshape(ny, nz, 1),
        )
        # As a sum of two small arrays, it is never made whole.
        if kinetic is None:
            kinetic = placed(Value.constant(along)) + placed(Value.constant(across))
        parsed = _parsed(formula).substitute({variable("kinetic"): kinetic})
        known = {
            variable("number"): Value.number(self._numbers),
            TIME: Value.number(self._numbers[1:]),
        }
        self._work = work = Pass(len(fourier.bands))
        registers = Registers((ny, nz, nx), fourier.bands, fourier.team.size, fourier.wave_mesh())
        multiplier = Evaluator(registers, work, known).block(parsed)
        for field in fourier.components_of(slot(0)):
            fourier.to_spectral(work, field, fourier.tile)
            work.call(
                products.multiply, fourier.tile, multiplier, fourier.band_size, fourier.band_scale
            )
            fourier.from_spectral(work, fourier.tile, field)

    def __call__(self, field: HybridField, number: float = 0.0, t: float = 0.0) -> None:
        self._numbers[:] = number, t
        self._team.run(Routine([self._work.on(field.address)]))
