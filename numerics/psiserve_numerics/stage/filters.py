"""Multiplies the modes of a field by a formula in their kinetic energy."""

import numpy as np

from psiserve_numerics.field.blocks import Mixed
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.kernels import products
from psiserve_numerics.field.passes import Pass, Routine, slot
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.stage.evaluator import Evaluator, Registers, Value


class Filter:
    def __init__(self, fourier: Fourier, formula: str) -> None:
        """In `formula`, `kinetic` is k²/2 and `number` is given with each call."""
        (nx, ny, nz), self._team = fourier.grid.shape, fourier.team
        self._number = np.zeros(1)
        variables = {
            "along": Value.constant(fourier.kinetic[:nx].reshape(1, 1, nx)),
            "across": Value.constant(fourier.kinetic[nx:].reshape(ny, nz, 1)),
            "number": Value.number(self._number),
        }
        program = parse(formula, ("kinetic", "number"))
        program = program.substitute("kinetic", parse("along + across", variables))
        self._passes = once, work = Pass(), Pass(len(fourier.bands))
        registers = Registers((ny, nz, nx), fourier.bands, fourier.team.size)
        multiplier = Evaluator(registers, once, work).block(program, variables)
        fourier.to_spectral(work, slot(0), fourier.tile)
        work.call(
            products.multiply, fourier.tile, multiplier, fourier.band_size, fourier.band_scale
        )
        fourier.from_spectral(work, fourier.tile, slot(0))

    def __call__(self, field: Mixed, number: float = 0.0) -> None:
        self._number[0] = number
        self._team.run(Routine(work.on(field.address) for work in self._passes))
