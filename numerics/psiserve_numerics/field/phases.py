"""The table of phases by which a plain drift turns each mode."""

import numpy as np

from psiserve_numerics.field.arrays import Complex, aligned_zeros
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.kernels import flows
from psiserve_numerics.field.passes import Argument, Pass, address_of


class Phases:
    """exp(−i·time·k²/2), as a factor along the lines of a band and one for each line."""

    def __init__(self, fourier: Fourier) -> None:
        # The last entry notes the time that the others are for.
        self.table: Complex = aligned_zeros((fourier.kinetic.size + 1,), np.complex128)
        self.table[-1] = np.nan

    @staticmethod
    def add_filling(work: Pass, fourier: Fourier, table: Argument, time: Argument) -> None:
        start, kinetic = address_of(table), fourier.kinetic
        made_for, grid = start.shifted(16 * kinetic.size), fourier.grid
        mirrored = 0 if grid.wall(0) else grid.shape[0]
        work.call(flows.fill_phases, start, made_for, kinetic, mirrored, kinetic.size, time)

    @staticmethod
    def on_band(fourier: Fourier, table: Argument) -> tuple[Address, Address, Address, int]:
        """The arguments `along`, `across`, `lines` and `size` of a drift."""
        start, (nx, _, nz) = address_of(table), fourier.grid.shape
        across = fourier.bands.within(start.shifted(16 * nx), 16 * nz)
        return start, across, fourier.bands.size(nz), nx
