"""The energy density F of potentials f = ∂F/∂density, which are all that a spec gives."""

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.kernels import products
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.program import Program, constant, product_of, sum_of, variable
from psiserve_numerics.stage.evaluator import Value
from psiserve_numerics.stage.visit import Visit

# Between two rungs of this ladder of densities, Gauss's rule is exact to rounding.
_FIRST_RUNG, _END_RUNG = (
    int(np.float64(2.0**octave).view(np.int64)) >> products.RUNG_SHIFT for octave in (-480, 480)
)
_RUNGS = (np.arange(_FIRST_RUNG, _END_RUNG, dtype=np.int64) << products.RUNG_SHIFT).view(float)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# Gauss's rule in the fourth root of the densities, in which roots and logarithms are tame at 0.
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(20)


class Ladder:
    """∫f from 0 to a single density: a table up to the rung below, and Gauss's rule from there."""

    def __init__(self, f: Program) -> None:
        self._last_piece = _gauss(f)
        pieces = self._last_piece.evaluate({"rung": _RUNGS[:-1], "gap": np.diff(_RUNGS)})
        with np.errstate(all="ignore"):
            self._up_to_rung = np.append(0.0, np.cumsum(pieces))

    def on_slab(self, visit: Visit, size: Address) -> Address:
        density = visit.block(variable("density"))
        rung, below = visit.evaluator.register(), visit.evaluator.register()
        table = self._up_to_rung, _FIRST_RUNG, _RUNGS.size
        visit.work.call(products.look_up_rung, rung, below, density, size, *table)
        visit.variables |= {"rung": Value(rung), "below": Value(below)}
        visit.variables["gap"] = visit.value(parse("density - rung", visit.variables))
        return visit.block(sum_of([variable("below"), self._last_piece]))

    def at(self, densities: dict[str, Real]) -> Real:
        density = densities["density"]
        n = np.maximum(np.searchsorted(_RUNGS, density, "right") - 1, 0)
        rest = {"rung": _RUNGS[n], "gap": density - _RUNGS[n]}
        return np.asarray(self._up_to_rung[n] + self._last_piece.evaluate(rest))


def along_ray(f: Program) -> Program:
    """The mean of f as all the densities grow from 0 in proportion. F is Σ density_j·mean_j."""
    means = []
    for root, weight in zip(((1 + _ROOTS) / 2).tolist(), _ROOT_WEIGHTS.tolist(), strict=True):
        scaled = f
        for name in f.variables:
            scaled = scaled.substitute(name, product_of([variable(name), constant(root**4)]))
        means.append(product_of([scaled, constant(2 * weight * root**3)]))
    return sum_of(means)


def _gauss(f: Program) -> Program:
    """The integral of f over the density, from `rung` to `rung + gap`."""
    names = [f"f{n}" for n in range(_NODES.size)]
    terms = (
        f"{weight / 2!r}*{name}" for weight, name in zip(_WEIGHTS.tolist(), names, strict=True)
    )
    rule = parse(f"gap*({' + '.join(terms)})", ("gap", *names))
    for name, node in zip(names, _NODES.tolist(), strict=True):
        density = parse(f"rung + {(1 + node) / 2!r}*gap", ("rung", "gap"))
        rule = rule.substitute(name, f.substitute("density", density))
    return rule
