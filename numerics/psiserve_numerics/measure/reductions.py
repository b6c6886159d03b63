"""The reductions of measures, on arrays of three axes, of which unused ones have one point."""

import math

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.field.spectra import reflected, slope, smoother_wall
from psiserve_numerics.formula.measures import Step


def weight(step: Step) -> float:
    """What a sum along the step's axes is multiplied by."""
    grid = step.argument.domain.grid
    if step.function == "mean":
        return 1 / math.prod(grid.points[axis] for axis in step.axes)
    return math.prod(grid.spacing[axis] for axis in step.axes) if step.function == "integral" else 1


def apply(step: Step, values: Array, place: float) -> Array:
    """`values` are left as they are."""
    grid, axes = step.argument.domain.grid, step.axes
    match step.function:
        case "largest":
            over = None if step.argument.domain.is_shells else axes
            return np.asarray(values.max(over, keepdims=True))
        case "at":
            lines = np.moveaxis(values, axes[0], -1)
            if grid.wall(axes[0]):
                lines = reflected(lines, -1, smoother_wall(lines, -1))
            cells = place / grid.spacing[axes[0]] + grid.origin(axes[0])
            waves = np.fft.rfftfreq(n := lines.shape[-1])
            weights = np.fft.irfft(np.exp(-2j * math.pi * cells * waves), n)
            return np.expand_dims(np.vecdot(weights.astype(values.dtype), lines), axes[0])
        case "derivative":  # between walls; elsewhere `transforms` has a faster way
            return slope(values, axes[0], grid.spacing[axes[0]], smoother_wall(values, axes[0]))
        case "shells":
            means = step.result.shell_means
            both = means(values.real) + (1j * means(values.imag) if step.is_complex else 0)
            return both.reshape(-1, 1, 1)
    return np.asarray(values.sum(axes, keepdims=True) * weight(step))
