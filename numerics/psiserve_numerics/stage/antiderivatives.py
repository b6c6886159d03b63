"""The energy density F of potentials f = ∂F/∂density, which are all that a spec gives."""

import numpy as np

from psiserve_numerics.field.kernels import products
from psiserve_numerics.formula.expression import Expr, total, variable
from psiserve_numerics.formula.scope import DENSITY, Scope
from psiserve_numerics.stage.evaluator import kernel_function

# Between two rungs of this ladder of densities, Gauss's rule is exact to rounding.
_FIRST_RUNG, _END_RUNG = (
    int(np.float64(2.0**octave).view(np.int64)) >> products.RUNG_SHIFT for octave in (-480, 480)
)
_RUNGS = (np.arange(_FIRST_RUNG, _END_RUNG, dtype=np.int64) << products.RUNG_SHIFT).view(float)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# Gauss's rule in the fourth root of the densities, in which roots and logarithms are tame at 0.
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(20)


def from_table(f: Expr) -> Expr:
    """∫f from 0 to a single density: a table up to the rung below, and Gauss's rule from there."""
    gaps = {"rung": _RUNGS[:-1], "gap": np.diff(_RUNGS)}
    with np.errstate(all="ignore"):
        table = np.append(0.0, np.cumsum(_gauss(f, *map(variable, gaps)).evaluate(gaps)))
    look_up = kernel_function(products.look_up_rung, table, _FIRST_RUNG, _RUNGS.size, results=2)
    rung, below = look_up(DENSITY)
    return below + _gauss(f, rung, DENSITY - rung)


def along_ray(f: Expr, scope: Scope) -> Expr:
    """The mean of f as all the densities grow from 0 in proportion. F is Σ density_j·mean_j."""
    return total(
        2 * weight * root**3 * f.substitute({n: root**4 * n for n in (*scope.densities, DENSITY)})
        for root, weight in zip((1 + _ROOTS) / 2, _ROOT_WEIGHTS, strict=True)
    )


def _gauss(f: Expr, start: Expr, gap: Expr) -> Expr:
    """The integral of f over the density, from `start` to `start + gap`."""
    return gap * total(
        weight / 2 * f.substitute({DENSITY: start + (1 + node) / 2 * gap})
        for node, weight in zip(_NODES, _WEIGHTS, strict=True)
    )
