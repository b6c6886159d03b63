"""The energy of each term in a given field, and the potential that the terms make."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Array, Complex, Real
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.kernels import flows, products, sums
from psiserve_numerics.field.passes import Pass, Routine, slot
from psiserve_numerics.formula.parser import parse
from psiserve_numerics.formula.program import Program
from psiserve_numerics.stage.evaluator import Value
from psiserve_numerics.stage.potentials import FIELD, Part, Potentials, Visit

# Between two rungs of this ladder of densities, Gauss's rule is exact to rounding.
_FIRST_RUNG, _END_RUNG = (
    int(np.float64(2.0**octave).view(np.int64)) >> products.RUNG_SHIFT for octave in (-480, 480)
)
_RUNGS = (np.arange(_FIRST_RUNG, _END_RUNG, dtype=np.int64) << products.RUNG_SHIFT).view(float)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_AT_START = np.zeros(4)
_OUT = slot(2)


class _Sum(NamedTuple):
    """A sum over the grid, what it counts towards, and what to do if it is not finite."""

    name: str | None
    by_slab: Real
    explain: Callable[[Complex, float], None] | None


class Energies:
    """`psi` is always a whole field in real space."""

    def __init__(self, potentials: Potentials) -> None:
        self._potentials, self._fourier = potentials, potentials.fourier
        others = potentials.external, potentials.of_density, potentials.convolutions
        # If not, `beyond_cubic` has no use for the field.
        self.needs_field = any((*others, potentials.decaying))

    def cubic_couplings(self, t: float) -> dict[str, float]:
        """By the names of their energies, which are coupling/2·∫|ψ|⁴."""
        couplings: dict[str, float] = defaultdict(float)
        for term, program in self._potentials.cubic:
            couplings[term.energy_name or ""] += float(program.evaluate({"t": t}))
        return couplings

    def beyond_cubic(self, psi: Complex, t: float) -> dict[str, float]:
        """The other energies. Fails, and says where, if a term has a value that it must not."""
        energies: dict[str, float] = defaultdict(float)
        if self.needs_field:
            passes, parts = self._summing
            self._run(passes, psi, t)
            for name, by_slab, explain in parts:
                total = sum(by_slab.tolist())
                if explain and not (math.isfinite(total) if name else total == 0):
                    explain(psi, t)
                if name:
                    energies[name] += total * self._fourier.grid.cell_volume
        return energies

    def potential(self, psi: Complex, t: float) -> Real:
        """V without its cubic part, in a new array."""
        whole = np.empty(self._fourier.grid.shape)
        self._run(self._copying, psi, t, whole)
        return whole

    def _run(self, passes: list[Pass], psi: Complex, t: float, *more: Array) -> None:
        assert psi.shape == self._fourier.grid.shape
        arguments = np.ascontiguousarray(psi, complex), _AT_START, *more
        self._potentials.run(Routine(work.on(*arguments) for work in passes), t)

    def _visit(self) -> Visit:
        return Visit(self._potentials, lambda _work, _room: self._fourier.real_slab(FIELD))

    @cached_property
    def _copying(self) -> list[Pass]:
        visit, fourier = self._visit(), self._fourier
        out = fourier.real_slab(_OUT, itemsize=8)
        visit.work.apply(np.positive, fourier.slab_size, visit.potential(), out)
        return visit.passes

    @cached_property
    def _summing(self) -> tuple[list[Pass], list[_Sum]]:
        visit, potentials, fourier = self._visit(), self._potentials, self._fourier
        faults, parts = _Faults(potentials), []

        def add(
            name: str | None, values: Address, explain: Callable[[Complex, float], None] | None
        ) -> None:
            parts.append(_Sum(name, by_slab := np.zeros(len(fourier.slabs)), explain))
            visit.work.call(sums.add_up, fourier.slabs.each(by_slab), values, fourier.slab_size)

        def of(formula: str, program: Program) -> Address:
            return visit.block(parse(formula, ("v", "density")).substitute("v", program))

        if potentials.decaying:
            add(None, of("abs(v) - v", potentials.rate), faults.in_rate)
        for part in potentials.external:
            add(part.term.energy_name, of("v*density", part.program), faults.in_external(part))
        for term, program in visit.convolved:
            add(term.energy_name, of("v*density/2", program), None)
        for part in potentials.of_density:
            up_to_rung = _integrals_up_to_rungs(part.program)
            explain = faults.in_density(part, up_to_rung)
            add(part.term.energy_name, self._antiderivative(visit, part, up_to_rung), explain)
        return visit.passes, parts

    def _antiderivative(self, visit: Visit, part: Part, up_to_rung: Real) -> Address:
        """∫f from 0 to the density: a table up to the rung below, and Gauss's rule from there."""
        density, rung, below = visit.density, visit.evaluator.register(), visit.evaluator.register()
        table = up_to_rung, _FIRST_RUNG, _RUNGS.size
        visit.work.call(
            products.look_up_rung, rung, below, density, self._fourier.slab_size, *table
        )
        visit.variables |= {"rung": Value(rung), "below": Value(below)}
        visit.variables["gap"] = Value(visit.block(parse("density - rung", visit.variables)))
        last_piece = _gauss(part.program)
        return visit.block(parse("below + v", ("below", "v")).substitute("v", last_piece))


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


def _integrals_up_to_rungs(f: Program) -> Real:
    pieces = _gauss(f).evaluate({"rung": _RUNGS[:-1], "gap": np.diff(_RUNGS)})
    with np.errstate(all="ignore"):
        return np.append(0.0, np.cumsum(pieces))


class _Faults:
    """Finds, in plain NumPy, what has spoilt a sum. If it is the field itself, it says nothing."""

    def __init__(self, potentials: Potentials) -> None:
        self._potentials, self._grid = potentials, potentials.fourier.grid

    def in_rate(self, psi: Complex, t: float) -> None:
        rate = self._potentials.rate.evaluate({"t": t})
        advice = "Keep it finite and not negative on the whole grid, for instance with max(…, 0)."
        location = self._potentials.decaying[0].location
        self._require(np.isfinite(rate) & (rate >= 0), rate, t, location, advice)

    def in_external(self, part: Part) -> Callable[[Complex, float], None]:
        advice = (
            "Keep it finite on the whole grid; for instance, soften 1/r to 1/sqrt(r**2 + 0.01)."
        )

        def explain(psi: Complex, t: float) -> None:
            values = part.program.evaluate({"t": t})
            self._require(np.isfinite(values), values, t, part.term.location, advice)

        return explain

    def in_density(self, part: Part, up_to_rung: Real) -> Callable[[Complex, float], None]:
        def explain(psi: Complex, t: float) -> None:
            with np.errstate(all="ignore"):
                density = psi.real**2 + psi.imag**2 + flows.DENSITY_FLOOR
                if not np.isfinite(density).all():
                    return
                n = np.maximum(np.searchsorted(_RUNGS, density, "right") - 1, 0)
                rest = {"rung": _RUNGS[n], "gap": density - _RUNGS[n]}
                is_bad = ~np.isfinite(up_to_rung[n] + _gauss(part.program).evaluate(rest))
            if is_bad.any():
                raise SimulationError(
                    "invalid_equation",
                    f"At t = {t:.6g} the density reaches {density[is_bad].min():.6g}, and "
                    f"{part.term.location} is not finite all the way from 0 to there. Change the "
                    "formula, or lower the density.",
                )

        return explain

    def _require(self, is_good: Array, values: Array, t: float, field: str, advice: str) -> None:
        if not is_good.all():
            shape = self._grid.shape
            index = tuple(
                map(int, np.unravel_index(np.broadcast_to(is_good, shape).argmin(), shape))
            )
            value, point = np.broadcast_to(values, shape)[index], self._grid.describe_point(index)
            message = f"{field} is {value:.6g} at {point}, t = {t:.6g}. {advice}"
            raise SimulationError("invalid_equation", message)
