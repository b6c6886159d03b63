"""Words the warnings about the grid and the box: how large the effect is, and what would do."""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.profiles import profiles
from psiserve_numerics.field.arrays import Real
from psiserve_numerics.formula.expression import ZERO, Expr
from psiserve_numerics.observe import remedies
from psiserve_numerics.observe.absorption import WAVES, LayerWatch
from psiserve_numerics.observe.edges import MATTERS, EdgeWatch
from psiserve_numerics.observe.grid_error import GridWatch
from psiserve_numerics.observe.lines import Lines
from psiserve_numerics.observe.observation import Observation, Start
from psiserve_numerics.state import GridFault

# A remedy aims this many times below the limit of its warning.
_MARGIN = 10
_WANTED = MATTERS / _MARGIN
# A term that the grid just shows drives harmonics in the field, which need more points again.
_HARMONICS = 2
# A field with less than this share of its peak on the edge was meant to fade out.
_FADING = 0.1


class Advice:
    def __init__(self, equation: Equation, start: Start, first: Observation) -> None:
        self._grid, self._equation, self._start = first.grid, equation, start
        self._scope = equation.scope
        self._formulas = [each.formula for each in start.factors if each.formula]
        self._is_plain = first.waves.is_plain
        # No less than the chemical potential of a bound state.
        energies = first.sample.energies.values()
        self._energy = sum(max(each, 2 * each) for each in energies) / first.sample.mass

    def under_resolved(self, watch: GridWatch, limit: float) -> str:
        grid, faults, wanted = self._grid, watch.state.faults, limit / _MARGIN
        # A formula that the grid cannot show also fills the field's highest modes.
        name = max(
            (name for name in faults if name != "edges"),
            key=lambda name: faults[name].size / (_MARGIN if name == "field" else 1),
        )
        fault = faults[name]
        effect = f"The grid causes a relative error of about {watch.estimate:.1g}"
        along = grid.axes[fault.axis]
        if name == "dropped":
            return (
                f"At the start, {self._start.dropped:.1e} of the earlier job's mass was in modes "
                "that this grid lacks, and is left out. Raise grid.points to that job's."
            )
        factors = [remedies.exponential_factor(size, wanted) for size in watch.in_field]
        if name == "field":
            caveat = "; if that makes it worse, a splitting is resonating and needs a shorter step"
            return (
                f"{effect}: at t = {fault.t:.6g}, the field had waves along {along} as short as "
                f"the grid can show. Raise grid.points to {remedies.points_times(grid, factors)}"
                f"{'' if fault.t == self._scope.start else caveat}."
            )
        measure, share = watch.on_finer_grid(name), wanted / min(fault.size, 2)
        line = Lines.through(grid, fault.axis, fault.place)
        if name != "initial" and line.wall and fault.place[fault.axis] in (0, line.places.size - 1):
            power = 4 if line.wall == "wall" else 2
            pairs = zip(factors, fault.by_axis, strict=True)
            factors = [max(its, (min(size, 2) / wanted) ** (1 / power)) for its, size in pairs]
            return (
                f"{effect}: {name} slopes where it meets the {line.wall} along {along}, so the "
                f"error falls only as the spacing to the power {power}. Raise grid.points to "
                f"{remedies.points_times(grid, factors)}, or level it off there."
            )
        factor, is_smooth = remedies.finer_factor(measure, share, grid.points[fault.axis])
        if name == "initial":
            cause = (
                f"at t = {fault.t:.6g}, the initial field changes along {along} faster than the "
                "grid can show"
            )
        else:
            factor *= _HARMONICS if is_smooth else 1
            cause = f"near {grid.describe_point(fault.place)}, {name} changes between the points"
        factors = [
            max(its, factor if size > wanted else 1)
            for its, size in zip(factors, fault.by_axis, strict=True)
        ]
        points = remedies.points_times(grid, factors)
        if name == "initial" and not is_smooth and (misfit := self._misfit_at_wall(fault)):
            return f"{effect}: {misfit}. Make it fit; otherwise it takes grid.points of {points}."
        if is_smooth:
            return f"{effect}: {cause}. Raise grid.points to {points}."
        width = remedies.rounded_up(3 * grid.spacing[fault.axis])
        return (
            f"{effect}: {cause}. It has a jump or a kink, whose error falls so slowly that it "
            f"would take grid.points of {points}. Better, round it off: write "
            f"(1 + tanh(({along} - a)/w))/2 for ({along} > a), with a width w that is small for "
            f"your problem and at least three cells, which is {width:g} on this grid."
        )

    def _misfit_at_wall(self, fault: GridFault) -> str | None:
        """If the initial formula does not meet the condition there."""
        grid, axis = self._grid, fault.axis
        line, wall = Lines.through(grid, axis, fault.place), grid.wall(axis)
        for formula in self._formulas if wall else ():
            values, slopes = line.ends(formula, self._scope.start)
            off = values[..., 0] if wall == "wall" else slopes
            peak = np.abs(line.on_points(formula, self._scope.start)).max()
            if np.abs(off).max() > MATTERS * peak:
                wanted = "0 at the wall" if wall == "wall" else "level at the mirror"
                return f"the initial field is not {wanted} where the box {self._runs(axis)}"
        return None

    def boundary_reached(self, watched: list[EdgeWatch]) -> str:
        edges = [edge for edge in watched if edge.overflow > MATTERS]
        grid, scope, lengths = self._grid, self._scope, list(self._grid.length)
        for edge in edges:
            since = scope.start if edge.state.reached_at is None else edge.state.reached_at
            line, left = edge.lines[:1], abs(scope.end - since)
            half = self._room_for_start(edge)
            # A trap is known to hold back only the particles of k²/2m.
            trap = self._trap(self._equation, 1 / scope.mass) if self._is_plain else ZERO
            half = remedies.distance_reached(line, trap, since, half, edge.state.speed, left)
            if self._equation.may_gain_mass and self._equation.loses_mass:
                # A steady outflow dies away with the distance, however long the run.
                fading = remedies.exponential_factor(edge.overflow, _WANTED)
                half = min(half, fading * grid.length[edge.axis] / 2)
            lengths[edge.axis] = remedies.rounded_up(2 * half)
        worst = max(edges, key=lambda edge: edge.overflow)
        when, name = worst.state.reached_at, grid.axes[worst.axis]
        event = (
            f"From t = {when:.6g} the field reached the edge of the box"
            if when != scope.start
            else f"At the start, the {'state' if self._start.relaxed_in else 'field'} sits on the "
            "edge of the box"
        )
        may_wrap = edges[0].axis >= self._equation.empty_axes
        otherwise = ' If it is meant to wrap round, set grid.boundary to "periodic".' * may_wrap
        return (
            f"{event}, which {self._runs(worst.axis)}. There it had up to {worst.overflow:.1g} of "
            f"its peak amplitude, and what leaves along {name} comes back on the other side. "
            f"Raise {self._box(lengths)}.{otherwise}"
        )

    def not_periodic(self, edge: EdgeWatch, size: float) -> str:
        grid, scope, name = self._grid, self._scope, self._grid.axes[edge.axis]
        formulas = [*self._formulas, *profiles(self._equation, grid).values()]
        is_field, (last, first) = edge.field_gap >= size, edge.ends
        t = scope.start if is_field else edge.state.term_at
        if not is_field:
            fault = f"{edge.state.term} or its slope jumps"
        elif abs(last - first) > edge.field_gap * max(abs(last), abs(first)) / 2:
            fault = f"the initial field jumps from {_number(last)} to {_number(first)}"
        else:
            fault = "the slope of the initial field breaks"
        remedy = 'Make it periodic; or make it fade out inside the box, with grid.boundary "open".'
        if is_field and edge.at_start < _FADING:
            lengths, half = list(grid.length), self._room_for_start(edge)
            lengths[edge.axis] = remedies.rounded_up(2 * half)
            remedy = f"For it to fade out first, raise {self._box(lengths)}."
        elif length := remedies.joining_length(edge.lines[:1], formulas, t):
            remedy = f"It would join up with a grid.length of {length:.12g} along {name}."
        elif is_field and math.isclose(abs(last), abs(first), rel_tol=0.01):
            wave = -cmath.phase(last / first) / grid.length[edge.axis]
            remedy = (
                f"Multiply it by exp({wave:.12g}*i*{name}), which adds a slow flow; or add a "
                "second kink or vortex that undoes the first."
            )
        return (
            f"The box {self._runs(edge.axis)}, and its edges meet, but {fault} across them. That "
            f"causes a relative error of about {size:.1g}, which more points do "
            f"little to cure. {remedy}"
        )

    def absorber_leaks(self, watch: LayerWatch, entered: Real) -> str:
        layer, (reflected, through) = watch.layer, watch.returned(entered)
        worst = int((reflected + through).argmax())
        how = "reflects" if reflected[worst] > through[worst] else "lets through"
        effect = (
            f"The absorber {how} waves with a wave number near {WAVES[worst] / layer.width:.2g}, "
            f"and {reflected[worst] + through[worst]:.1g} of the field's peak amplitude comes back."
        )
        if not (better := watch.better(entered, _WANTED)):
            lengths = [2 * side for side in self._grid.length]
            return f"{effect} No layer takes up a field at rest. Raise {self._box(lengths)}."
        remedy = f"Set its strength to {better.strength:.2g}"
        if better.width == layer.width:
            return f"{effect} {remedy}."
        width = remedies.rounded_up(better.width)
        lengths = [side + 2 * (width - layer.width) for side in self._grid.length]
        return f"{effect} {remedy} and its width to {width:g}, and raise {self._box(lengths)}."

    def _room_for_start(self, edge: EdgeWatch) -> float:
        """Half the length of a box in which the initial field fades out, and a little more."""
        start, t, line = self._start, self._scope.start, edge.lines[:1]
        half = self._grid.length[edge.axis] / 2
        needed = half * remedies.exponential_factor(edge.at_start, _WANTED)
        formulas = [each.formula for each in start.factors if each.formula and each.array is None]
        if start.relaxed_in and self._is_plain:
            mass = self._scope.mass
            trap, energy = self._trap(start.relaxed_in, mass), mass * self._energy
            needed = min(needed, remedies.distance_tunnelled(line, trap, t, energy, _WANTED))
        elif formulas:
            faded = max(remedies.distance_faded(line, each, t, _WANTED) for each in formulas)
            needed = min(2 * needed, faded)
        return max(needed, 1.2 * half)

    def _trap(self, equation: Equation, factor: float) -> Expr:
        """A multiple of it outside the box, where nothing is known of an array."""
        trap = equation.trap(self._grid)
        return factor * trap if trap.array is None else ZERO

    def _runs(self, axis: int) -> str:
        half = self._grid.length[axis] / 2
        return f"runs from {-half:.6g} to {half:.6g} along {self._grid.axes[axis]}"

    def _box(self, lengths: Iterable[float]) -> str:
        """At the same spacing."""
        lengths = list(lengths)
        factors = (new / old for new, old in zip(lengths, self._grid.length, strict=True))
        points = remedies.points_times(self._grid, factors)
        sides = ", ".join(f"{side:.12g}" for side in lengths)
        return f"grid.length to [{sides}] and grid.points to {points}"


def _number(value: complex) -> str:
    return f"{value.real:.2g}" if abs(value.imag) < 1e-3 * abs(value) else f"{value:.2g}"
