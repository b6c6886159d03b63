"""Finds the term that forces short steps, and whether it will go on doing so."""

import math
from typing import NamedTuple

import numpy as np

from psiserve_numerics.equation.contribution import Contribution
from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.profiles import pointwise_rates
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.expression import NONLOCAL, Expr, Vector
from psiserve_numerics.formula.scope import Scope
from psiserve_numerics.observe.lines import Lines
from psiserve_numerics.observe.observation import Observation
from psiserve_numerics.observe.remedies import rounded_up

UNITS = "If the spec is in physical units, it needs the field units (see docs/units.md)."
# No clock in double precision can follow a wave through more radians than this.
ALL_DIGITS = 1e16
# Where the density is under this share of its peak, no term has a hold on the field.
_ABSENT = 1e-14
_BLOCK, _TIMES = 2**18, 1000


class Extreme(NamedTuple):
    """The value of a term that lies furthest from the field's mean of it."""

    name: str
    value: float
    mean: float
    place: tuple[int, ...]
    # The share of the rest of the run for which it stays as strong as it has been.
    lasting: float

    @property
    def excess(self) -> float:
        return abs(self.value - self.mean)


def extremes(equation: Equation, seen: Observation, is_explicit: bool) -> list[Extreme]:
    """An explicit scheme must follow a term everywhere, and a splitting only where the field is."""
    least = 0 if is_explicit else _ABSENT * seen.sample.max_density
    with np.errstate(all="ignore"):
        formulas = pointwise_rates(equation, seen.grid)
        found = [
            _extreme(term, formulas[term.location], seen, least)
            for term in equation.primary
            if term.location in formulas
        ]
    # Of a convolution, only its mean is at hand. It is deepest where the field is densest.
    place = tuple(map(int, np.unravel_index(seen.height(()).argmax(), seen.grid.shape)))
    for term in equation.primary:
        if NONLOCAL not in (potential := term.structure.potential[0]).variables:
            continue
        value = 2 * seen.sample.energies.get(term.energy or "", 0) / seen.sample.mass
        in_time = potential.parts_in({"t"})
        lasting = min((_lasting(each, term.scope, seen.t, {}) for each in in_time), default=1)
        found.append(Extreme(term.location, value, 0.0, place, lasting))
    return found


def describe(extreme: Extreme, grid: Grid, fastest: float) -> str:
    """The cause, and its remedy."""
    bound = math.copysign(rounded_up(fastest), extreme.value - extreme.mean)
    return (
        f"{extreme.name} forces short steps: it reaches {extreme.value:.3g} at "
        f"{grid.describe_point(extreme.place)}. No wave on this grid has more energy than "
        f"{abs(bound):g}, so weaken it to about that, as with "
        f"{'min' if bound > 0 else 'max'}(…, {bound:g}). {UNITS}"
    )


def _extreme(term: Contribution, formulas: Vector, seen: Observation, least: float) -> Extreme:
    grid, scope = seen.grid, term.scope
    n, mean = grid.points[0], 0.0
    first, second = np.divmod(np.arange(grid.size // n), grid.shape[2])
    every, found, count = Lines(grid, 0, first, second), [], max(_BLOCK // n, 1)
    for lines in (every[j : j + count] for j in range(0, len(every), count)):
        density = np.abs(lines.of(seen.psi)) ** 2
        values = np.nan_to_num(lines.on_finer(formulas, scope.of_densities(density), seen.t, n))
        mean += float((values * density).sum()) * grid.cell_volume / seen.sample.mass
        present = np.nonzero(density >= least)
        # Of equal values, the one with the most field comes first.
        order = np.argsort(-density[present])
        which, line, point = (index[order] for index in present)
        there = values[which, line, point]
        for j in (there.argmin(), there.argmax()) if there.size else ():
            place = tuple(map(int, lines.index(line[j], point[j])))
            found.append((float(there[j]), place, int(which[j])))
    value, place, component = max(found, key=lambda each: abs(each[0] - mean))
    lasting = _lasting(formulas[component], scope, seen.t, grid.point(place))
    if not term.conserves_mass:  # what is hard may be gone with the field
        lasting = min(lasting, 1 / max(mean * abs(scope.end - seen.t), 1))
    return Extreme(term.location, value, mean, place, lasting)


def _lasting(formula: Expr, scope: Scope, t: float, point: dict[str, float]) -> float:
    """`Extreme.lasting`, at that point and a density of 1."""
    if "t" not in formula.variables:
        return 1.0
    # Up to `t`, and then on from it: closely spaced at first, where a brief passage would end.
    shares = np.append(0, np.geomspace(1e-15, 1, _TIMES - 1))
    times = np.append(scope.start + (t - scope.start) * shares, t + (scope.end - t) * shares)
    values = formula.evaluate({**dict.fromkeys(formula.variables, 1.0), **point, "t": times})
    sizes = np.abs(np.nan_to_num(values))
    so_far, ahead = sizes[: _TIMES + 1].max(), np.diff(times[_TIMES:])
    if not so_far or not ahead.sum():
        return 1.0
    return float(np.average(np.minimum(sizes[_TIMES + 1 :] / so_far, 1), weights=ahead))
