"""Multiplies the modes of a field by a formula in their kinetic energy."""

import numpy as np

from psiserve_numerics.field.blocks import Mixed
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.kernels import products
from psiserve_numerics.field.passes import Pass, Routine, slot
from psiserve_numerics.formula.expression import TIME, Expr, variable
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.stage.evaluator import Evaluator, Registers, Value, placed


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
        kinetic = (
            placed(Value.constant(along)) + placed(Value.constant(across))
            if kinetic is None
            else kinetic
        )
        parsed = parse(formula, ("kinetic", "number")).substitute({variable("kinetic"): kinetic})
        known = {
            variable("number"): Value.number(self._numbers),
            TIME: Value.number(self._numbers[1:]),
        }
        self._passes = once, work = Pass(), Pass(len(fourier.bands))
        registers = Registers((ny, nz, nx), fourier.bands, fourier.team.size, fourier.wave_mesh())
        multiplier = Evaluator(registers, once, work, known).block(parsed)
        for field in fourier.components_of(slot(0)):
            fourier.to_spectral(work, field, fourier.tile)
            work.call(
                products.multiply, fourier.tile, multiplier, fourier.band_size, fourier.band_scale
            )
            fourier.from_spectral(work, fourier.tile, field)

    def __call__(self, field: Mixed, number: float = 0.0, t: float = 0.0) -> None:
        self._numbers[:] = number, t
        self._team.run(Routine(work.on(field.address) for work in self._passes))
