"""The kicks and the exact drifts of a splitting, in a frame that rotates.

Such a drift takes the field once round four forms, and multiplies it by a quadratic phase in each:

    [x, y] → [x, ky] → [kx, ky] → [kx, y] → [x, y]

So a stage has the four transforms of a plain one. The phases in real space go with the kick between
two drifts, and the field is in its usual hybrid form only before and after a whole routine.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.field.blocks import Address, Strided
from psiserve_numerics.field.kernels import clock, flows, products
from psiserve_numerics.field.passes import Argument, Pass, Use, uses_of
from psiserve_numerics.schemes.splittings import Move
from psiserve_numerics.stage.discretisation import FIELD, MOVE, Discretisation
from psiserve_numerics.stage.drift import Drift
from psiserve_numerics.stage.evaluator import Evaluator
from psiserve_numerics.stage.integrals import Integrals
from psiserve_numerics.stage.kick import kicked, uniform_decay

# The rows of `flows.rotation_phases`.
_OPENING, _X_KY, _KX_KY, _KX_Y, _CLOSING, _BETWEEN = range(6)
# The bytes from the numbers of one move to those of the next.
_NEXT = 8 * clock.MOVE_SIZE


class RotatingFrame:
    def __init__(self, on: Discretisation, drift: Drift) -> None:
        self._on, self._drift, self._fourier = on, drift, on.fourier
        grid, scope = self._fourier.grid, on.scope
        self._forms: Real = np.zeros((scope.count, 6, 4))
        x, y, kx, ky = (f(axis) for f in (grid.coordinates, grid.wavenumbers) for axis in (0, 1))
        self._axes = {_X_KY: (x, ky), _KX_KY: (kx, ky), _KX_Y: (kx, y)}
        self._axes |= dict.fromkeys((_OPENING, _CLOSING, _BETWEEN), (x, y))
        self._ones = np.ones(grid.shape[2], complex)
        self._rows = self._fourier.new_tile(4 * grid.shape[1], np.float64).address
        self._made: dict[tuple[bool, bool, bool], list[Pass]] = {}

    def uses(self, field: Address, moves: Sequence[Move], numbers: Address) -> list[Use]:
        uses: list[Use] = []
        for n, move in enumerate(moves):
            own, goes_on = numbers.shifted(n * _NEXT), n + 1 < len(moves)
            if move.is_kick:
                uses += uses_of(self._in_space(n > 0, True, goes_on), field, own)
                continue
            if n == 0:
                before = own.shifted(-_NEXT)
                uses += uses_of(self._in_space(False, False, True), field, before)
            uses += uses_of(self._round_the_modes, field, own)
            if not goes_on:
                uses += uses_of(self._in_space(True, False, False), field, own)
        return uses

    def _in_space(self, closes: bool, kicks: bool, opens: bool) -> list[Pass]:
        """The end of one drift, a kick, and the start of the next move's drift; or some of them."""
        if (key := (closes, kicks, opens)) in self._made:
            return self._made[key]
        fourier, fields = self._fourier, self._fourier.components_of(FIELD)
        form = _BETWEEN if closes and opens else _CLOSING if closes else _OPENING

        def arrive(work: Pass, field: Address, room: Address) -> Address:
            if not closes:
                return fourier.to_real(work, field, room)
            fourier.move_slab(work, fourier.held_slab(field), fourier.plain_slab(room))
            return room

        def with_phase(evaluator: Evaluator, j: int, values: Address) -> Address:
            (x, y), total, slabs = self._axes[form], evaluator.register(), fourier.slabs
            phase = slabs.of(x), y, self._forms[j, form], self._on.time(clock.DURATION)
            sizes = slabs.size(), *fourier.grid.shape[1:]
            evaluator.work.call(products.add_quadratic, total, values, *sizes, *phase)
            return total

        if kicks:
            passes = kicked(self._on, arrive, with_phase if closes or opens else None)
        else:
            passes = [work := Pass(len(fourier.slabs))]
            for j, field in enumerate(fields):
                psi = arrive(work, field, fourier.tile)
                self._turn(work, fourier.plain_slab(psi), j, form, fourier.slab_scale)
                fourier.from_real(work, psi, field)
        self._made[key] = passes
        if opens:
            self._look_ahead(passes[0].once)
            for j, slab in enumerate(map(fourier.held_slab, fields)):
                self._turn(passes[-1], slab, j, _X_KY)
        return passes

    def _look_ahead(self, once: Pass) -> None:
        """Finds the next move's phases on a copy of the clock, which the kick still needs."""
        on, ahead = self._on, np.zeros(clock.CLOCK_SIZE)
        once.copy(ahead.size, on.clock, ahead)
        over = Integrals(once, ahead, MOVE.shifted(_NEXT))
        angle = over.number(over.of(-on.plan.rotation))
        for forms, inverse_mass in zip(self._forms, on.plan.inverse_masses, strict=True):
            assert inverse_mass is not None
            once.call(flows.rotation_phases, forms, over.duration, angle, inverse_mass)

    @cached_property
    def _round_the_modes(self) -> list[Pass]:
        """From [x, ky] to real space."""
        on, fourier = self._on, self._fourier
        forth, back = Pass(len(fourier.bands)), Pass(len(fourier.bands))
        once, slabs = forth.once, Pass(len(fourier.slabs))
        over = Integrals(once, on.clock, MOVE)
        fields, psi, kz = fourier.components_of(FIELD), fourier.tiles, fourier.grid.wavenumbers(2)
        for j, (field, tile) in enumerate(zip(fields, psi.each, strict=True)):
            along_z, time = self._ones.copy(), self._forms[j, _KX_KY, 3:]
            once.call(flows.fill_phases, along_z, [np.nan], kz**2, 0, kz.size, time)
            band = fourier.band(field)
            fourier.columns.forward(forth, band, band)
            self._turn(slabs, fourier.held_slab(field), j, _KX_KY, fourier.band_scale, along_z)
            fourier.to_real(slabs, field, tile)
            fourier.columns.inverse(back, band, band)
        if on.plan.matrix or on.plan.uniform_loss:
            factor = uniform_decay(on, over, 1.0)
            psi = self._drift.without_dispersion(slabs, over, psi, fourier.slab_size, factor, 1.0)
        for j, (field, block) in enumerate(zip(fields, psi.each, strict=True)):
            self._turn(slabs, fourier.plain_slab(block), j, _KX_Y)
            fourier.move_slab(slabs, fourier.plain_slab(block), fourier.held_slab(field))
        return [forth, slabs, back]

    def _turn(
        self,
        work: Pass,
        psi: Strided,
        component: int,
        form: int,
        scale: float = 1.0,
        along_z: Argument | None = None,
    ) -> None:
        slabs, (u, v), (_, ny, nz) = self._fourier.slabs, self._axes[form], self._fourier.grid.shape
        along = self._ones if along_z is None else along_z
        phase = slabs.of(u), v, self._forms[component, form], along, self._rows, scale
        layout = [ny, nz, psi.plane, psi.row]
        work.call(flows.quadratic_phase, psi.start, slabs.size(), layout, *phase)
