"""Evaluates any expression on a whole grid in plain NumPy.

The compiled passes are tested against this, and it serves wherever speed does not matter.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.spectra import reflected
from psiserve_numerics.formula.expression import NONLOCAL, Expr, fold
from psiserve_numerics.formula.operators import Kernel


def on_grid(formula: Expr, grid: Grid, values: Mapping[str, Any]) -> Array:
    """In a shape that broadcasts to [x, y, z]. The wave numbers need no `values`."""
    values = {**values, **grid.with_images.wave_mesh()}

    def value(node: Expr, *operands: Any) -> Any:
        if NONLOCAL not in node.variables:
            return node.evaluate(values) if node.variables else node.value
        assert node.operation is not None
        if not node.operation.is_nonlocal:
            return node.operation.apply(*operands)
        field = np.broadcast_to(operands[-1], grid.shape)
        if node.head == "integral":
            return field.sum() * grid.cell_volume
        if node.head == "convolution":
            return _convolved(operands[0], field, grid)
        for axis, wall in enumerate(grid.walls):
            field = reflected(field, axis, wall)
        return np.fft.ifftn(operands[0] * np.fft.fftn(field))[tuple(map(slice, grid.shape))]

    with np.errstate(all="ignore"):
        return np.asarray(fold([formula], value, lambda node: NONLOCAL not in node.variables)[0])


def _convolved(kernel: Kernel, field: Array, grid: Grid) -> Array:
    padded, transform = kernel.sampled(grid)
    for axis, n in enumerate(padded[:-1]):
        if transform.shape[axis] < n:
            transform = transform.take(np.minimum(np.arange(n), n - np.arange(n)), axis)
    axes = range(len(padded))
    modes = np.fft.rfftn(field.reshape(grid.points), padded, axes)
    result = np.fft.irfftn(transform * modes, padded, axes)
    return result[tuple(map(slice, grid.points))].reshape(grid.shape)
