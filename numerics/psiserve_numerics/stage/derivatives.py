"""Applies to a field, as it stands, the terms that are derivatives of it."""

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.kernels import clock, products
from psiserve_numerics.field.passes import Pass
from psiserve_numerics.formula.program import Program, constant, product_of, sum_of, variable
from psiserve_numerics.stage.evaluator import Evaluator, Value
from psiserve_numerics.stage.potentials import FIELD, MOVE, Potentials
from psiserve_numerics.stage.visit import field_values, times_field
from psiserve_numerics.terms.actions import Entries


def linear_passes(potentials: Potentials, entries: Entries, rate: Program | None) -> list[Pass]:
    """Put (matrix − rate·L_z)·ψ in the spare field, for `entries` in k and t.

    Of −L_z = y·kx − x·ky, the first part goes through real space and then the modes. The second is
    a plain product in the mixed form.
    """
    fourier, once = potentials.fourier, Pass()
    once.call(clock.set_clock, potentials.clock, MOVE)
    variables = {"t": Value.number(potentials.time(clock.NOW))} | field_values(fourier.tiles.each)
    fields, results = fourier.components_of(FIELD), fourier.components_of(fourier.spare.address)
    bands, extra = Pass(len(fourier.bands)), fourier.spare_tiles.first
    evaluator = Evaluator(potentials.band_registers, once, bands)
    for field, tile in zip(fields, fourier.tiles.each, strict=True) if entries else ():
        fourier.to_spectral(bands, field, tile)
    rows = times_field(potentials.bound(entries), len(fields))
    along_x = product_of([constant(fourier.wave_mesh()["kx"]), variable("y psi", is_complex=True)])
    for row, result in zip(rows, results, strict=True):
        if rate:
            fourier.to_spectral(bands, result, extra)
        total = product_of(
            [sum_of([row, *[along_x] * bool(rate)]), constant(fourier.band_scale + 0j)]
        )
        values = evaluator.block(total, variables | {"y psi": Value(extra, None, "D")})
        fourier.from_spectral(bands, values, result)
    if not rate:
        return [once, bands]
    before, after = Pass(len(fourier.slabs)), Pass(len(fourier.slabs))
    evaluator, grid = Evaluator(potentials.registers, once, before), fourier.grid
    omega = evaluator.evaluate(rate, variables)
    y = evaluator.block(product_of([constant(grid.mesh()["y"]), rate]), variables)
    minus_x: Real = np.negative(grid.coordinates(0))
    for field, result in zip(fields, results, strict=True):
        fourier.copy_slab(before, field, result)
        psi = fourier.to_real(before, result, fourier.tile)
        before.call(products.multiply, psi, y, fourier.slab_size, fourier.slab_scale)
        fourier.from_real(before, psi, result)
        fourier.add_cross_product(after, result, field, minus_x, grid.wavenumbers(1), omega.address)
    return [once, before, bands, after]


def times_kx(potentials: Potentials, once: Pass, whole: Address) -> Pass:
    """Multiplies the modes of a mixed field by kx."""
    fourier, work = potentials.fourier, Pass(len(potentials.fourier.bands))
    kx = Evaluator(potentials.band_registers, once, work).block(
        constant(fourier.wave_mesh()["kx"]), {}
    )
    for field in fourier.components_of(whole):
        fourier.to_spectral(work, field, fourier.tile)
        work.call(products.multiply, fourier.tile, kx, fourier.band_size, fourier.band_scale)
        fourier.from_spectral(work, fourier.tile, field)
    return work
