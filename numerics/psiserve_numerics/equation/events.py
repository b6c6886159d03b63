"""Jumps and pulses whose time the field decides, so that no timeline can foresee them.

Each step is checked afterwards instead: the formulas are bounded over all that lies between the
fields before and after it.
"""

import math
from collections.abc import Sequence

import numpy as np

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.structure import NOISES
from psiserve_numerics.field.arrays import Complex, dot
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.algebra import Parts, linear_form, parts
from psiserve_numerics.formula.bounds import Interval, bounds, bounds_of_parts
from psiserve_numerics.formula.cells import ULPS
from psiserve_numerics.formula.expression import NONLOCAL, Expr, nodes, total, variable
from psiserve_numerics.formula.plain import on_grid
from psiserve_numerics.formula.signals import CORNERS, bounded_parts, branch_of
from psiserve_numerics.formula.variation import MOST_SCALES, variations

# The share of the tolerance that an event may cost unseen.
UNSEEN_SHARE = 0.05
# Of the change across a kink, the stages of a step fail to see at most this share.
_OF_KINK = 0.01
# A higher power can make a pulse of a sine.
_GENTLE_POWER = 8
_FIRST, _SECOND = variable("first value"), variable("second value")


class Events:
    def __init__(self, equation: Equation) -> None:
        self._equation, self._scope = equation, equation.scope
        self._of_field = equation.scope.field_names | {NONLOCAL}
        self._rows = tuple(each for row in equation.applied for each in self._in_parts(row))
        graph = nodes(self._rows, lambda node: self._of_field.isdisjoint(node.variables))
        # The functions of the field that could jump or pulse, with the effect of each.
        self.sharp = {node: self._effect(node) for node in graph if self._may_be_sharp(node)}
        # A variable for each real quantity that they read from the field.
        readings = filter(self._is_reading, nodes(self.sharp, self._is_reading))
        self._readings = {node: variable(f"reading {n}") for n, node in enumerate(readings)}

    def error_over(self, grid: Grid, times: Sequence[float], fields: Sequence[Complex]) -> float:
        """The relative L2 error that events may have caused in a step between two fields."""
        duration = abs(times[1] - times[0])
        if duration < 8 * ULPS * math.ulp(max(map(abs, times))):
            return 0.0  # no shorter step would do better
        scope, places = self._scope, grid.mesh() | grid.with_images.wave_mesh()
        steady = {**places, **scope.uploads(self._rows, grid), **dict.fromkeys(NOISES, 0.0)}
        ends = [{**steady, **scope.of_field(f), "t": t} for t, f in zip(times, fields, strict=True)]
        ranges: dict[str, Interval] = {"t": (min(times), max(times))}
        for node, reading in self._readings.items():
            first, last = (on_grid(node, grid, values) for values in ends)
            ranges[reading.value] = np.minimum(first, last), np.maximum(first, last)
        moving = frozenset(ranges)
        ranges |= {name: (values, values) for name, values in places.items()}
        effects = [0.0]
        for node, effect in self.sharp.items():
            formula = node.substitute(self._readings)
            peak = max(np.abs(on_grid(node, grid, values)).max() for values in ends)
            own = variations(formula, ranges, moving, {formula: peak})[formula]
            unseen = 1.0 * (own.scales > MOST_SCALES)
            if branch := branch_of(formula):
                share = _OF_KINK if node.head in CORNERS else 1.0
                unseen = np.maximum(unseen, share * np.not_equal(*bounds(branch, ranges)))
            # H may be the same at both extremes, as 1 − tanh² is, so a value between is tried too.
            for share in (0.4, 1) if np.any(unseen) else ():
                other = own.low + np.where(unseen, share * unseen * (own.high - own.low), 0)
                both = {_FIRST.value: own.low, _SECOND.value: other}
                found = (on_grid(effect, grid, values | both) for values in ends)
                effects += (np.nansum(np.broadcast_to(each, grid.shape)) for each in found)
        size = max(dot(fields[1], fields[1]), grid.size * self._equation.amplitude_floor**2)
        return duration * math.sqrt(max(effects) / size)

    def _effect(self, node: Expr) -> Expr:
        """|ΔHψ|², as that part of H goes from the first of two values to the second."""
        forms = (linear_form(row, self._of_field).items() for row in self._rows)
        rows = (total(f * part for part, f in form if node in nodes([part])) for form in forms)
        gaps = (row.substitute({node: _SECOND}) - row.substitute({node: _FIRST}) for row in rows)
        return total(gap * gap for gap in gaps)

    def _in_parts(self, row: Expr) -> Parts:
        """The parts of ψ itself turn too fast for bounds to be of use, so they are left whole."""
        phaseless = row.parts_in(row.variables - self._scope.psi_names)
        found = {n: bounded_parts(n) for n in phaseless if n.variables & self._of_field}
        return parts(row.substitute({n: z.real + 1j * z.imag for n, z in found.items()}))

    def _is_reading(self, node: Expr) -> bool:
        if node.is_complex or self._of_field.isdisjoint(node.variables):
            return False
        is_nonlocal = node.operation and node.operation.is_nonlocal
        return bool(not node.operands or is_nonlocal or any(z.is_complex for z in node.operands))

    def _may_be_sharp(self, node: Expr) -> bool:
        """It must jump, or be no polynomial of something that changes sign, as density − 1 does.
        So a saturation, a logarithm or a power of the density costs no checks."""
        if node.is_complex or self._is_reading(node) or self._of_field.isdisjoint(node.variables):
            return False
        last, scope = node.operands[-1], self._scope
        is_gentle_power = node.head == "**" and last.is_number and 0 <= last.value <= _GENTLE_POWER
        is_scaled = node.head == "/" and self._of_field.isdisjoint(last.variables)
        if node.head in ("+", "-", "*", "negative") or is_gentle_power or is_scaled:
            return False
        within = bounds_of_parts(node.operands, scope.ranges)
        inside = nodes(node.operands, self._is_reading)
        moving = (within[each] for each in inside if each.variables - scope.box.keys())
        jumps = bool(branch_of(node)) and node.head not in CORNERS
        return jumps or any(low < 0 < high for low, high in moving)
