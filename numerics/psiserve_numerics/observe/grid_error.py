"""Estimates the error that the grid causes, from the start, the field and the terms."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.profiles import pointwise_rates, profiles
from psiserve_numerics.field.arrays import Array, Real
from psiserve_numerics.field.spectra import reflected
from psiserve_numerics.formula.expression import Expr
from psiserve_numerics.observe.aliasing import GOLDEN, Flaws, find_flaws, flaw_on_finer_grid
from psiserve_numerics.observe.edges import EdgeWatch
from psiserve_numerics.observe.lines import Lines, interpolated
from psiserve_numerics.observe.observation import Factors, Observation, Start
from psiserve_numerics.state import GridFault, GridWatchState

# The terms that depend on time are looked at so often, and what all make beyond the grid's modes
# half as often, on these few lines.
LOOKS, _COMB_LINES = 8, 4
# Nothing of note is made beyond the grid's modes while the upper half of them holds less than this.
_FAINT = 1e-14
# The highest sixteenth of the modes can shape nothing narrower than about this many cells.
_NARROWEST = 8
# Two shifts that no wave repeats itself under.
_SHIFTS = GOLDEN - 1, GOLDEN**3
# One fault can pass for another of up to this many times its size.
CONFUSION = 3


class GridWatch:
    """Errors are maximum norms, relative to the field's peak."""

    def __init__(
        self, equation: Equation, start: Start, first: Observation, edges: list[EdgeWatch]
    ) -> None:
        scope = self._scope = equation.scope
        self._start, self._grid, self._edges = start, first.grid, edges
        self._formulas = pointwise_rates(equation, self._grid)
        self._profiles = _profiles(equation, first, "")
        self._written = [each for each in start.factors if each.formula]
        self._relaxed_profiles: dict[str, Expr] = {}
        self._duration = abs(scope.end - scope.start)
        self._flaws: dict[str, list[Flaws]] = {}
        self.state = GridWatchState(looked_at=scope.start)
        if start.relaxed_in:
            prefix = "initial." * start.is_quenched
            self._relaxed_profiles = _profiles(start.relaxed_in, first, prefix)

    @property
    def estimate(self) -> float:
        return min(sum(fault.size for fault in self.state.faults.values()), 2.0)

    @property
    def in_field(self) -> list[float]:
        """Along each axis, the error from waves that are too short for the grid."""
        return self._fault("field").by_axis

    def begin(self, first: Observation) -> None:
        start, faults = self._start, self.state.faults
        if start.dropped:
            faults["dropped"] = GridFault(size=math.sqrt(start.dropped), t=first.t)
        for lines in first.lines if self._written else ():
            size, line = self._between_points(lines, 1)
            self._note("initial", size, first, lines.axis, lines.index(line, 0))
        for name, profile in self._relaxed_profiles.items():
            settling = first.settling_time
            flaws = find_flaws(profile, self._grid, first.t, settling, self._budget, 0)
            self._add(name, flaws, first, settling, settling)

    def see(self, seen: Observation, elapsed: float) -> None:
        # A faint error in the highest modes lies in a spot, or all over the field, or between.
        cells = seen.volume / self._grid.cell_volume / _NARROWEST ** len(self._grid.points)
        for axis, spectrum in enumerate(seen.sample.spectra):
            size = math.sqrt(spectrum.highest * seen.kept * math.sqrt(max(cells, 1)))
            self._note("field", size, seen, axis)
        for name in self._profiles if elapsed else ():
            if name not in self._flaws:
                self._flaws[name] = self._find(name)
            self._add(name, self._flaws[name], seen, elapsed, self._duration)

    def look(self, seen: Observation) -> None:
        self.state.looked_at, self.state.looks = seen.t, self.state.looks + 1
        for name, profile in self._profiles.items():
            if "t" in profile.variables:
                self._flaws.pop(name, None)
        for axis, spectrum in enumerate(seen.sample.spectra):
            if self._formulas and spectrum.upper_half > _FAINT and self.state.looks % 2:
                size = self._beyond_modes(seen, seen.lines[axis][:_COMB_LINES])
                self._note("field", size, seen, axis)

    def on_finer_grid(self, name: str) -> Callable[[float], float]:
        """A measure of a formula's fault, given a factor for the points."""
        fault = self.state.faults[name]
        line = Lines.through(self._grid, fault.axis, fault.place)
        if name == "initial":
            return lambda factor: self._between_points(line, factor)[0]
        profile = (self._profiles | self._relaxed_profiles)[name]
        centre = line.places[fault.place[fault.axis]]
        return partial(flaw_on_finer_grid, profile, line, self._strongest(profile, fault.t), centre)

    @property
    def _budget(self) -> int:
        """Values of a formula: many for each point of a small grid, and fewer on a large one."""
        size = self._grid.size
        return max(2**14, min(4 * size, 2**17), min(size // 2, 2**20))

    def _find(self, name: str) -> list[Flaws]:
        profile, state = self._profiles[name], self.state
        if "t" not in profile.variables:
            return find_flaws(profile, self._grid, state.looked_at, self._duration, self._budget, 0)
        t, budget = self._strongest(profile, state.looked_at), self._budget // LOOKS
        return find_flaws(profile, self._grid, t, self._duration, budget, state.looks)

    def _strongest(self, profile: Expr, t: float) -> float:
        """When, before the next look, the formula's functions of time alone are largest."""
        scope = self._scope
        until = t + min(scope.end - t, (scope.end - scope.start) / LOOKS, key=abs)
        times, score = np.linspace(t, until, 1024), np.zeros(1024)
        for part in profile.parts_in({"t"}):
            size = np.nan_to_num(np.abs(part.evaluate({"t": times})))
            score += size / (size.max() or 1)
        return float(times[score.argmax()])

    def _fault(self, name: str) -> GridFault:
        if name not in self.state.faults:
            self.state.faults[name] = GridFault()
        return self.state.faults[name]

    def _add(
        self, name: str, found: list[Flaws], seen: Observation, elapsed: float, span: float
    ) -> None:
        for flaws in found:
            rate, place = flaws.rate(seen, span)
            fault, t, axis = self._fault(name), self.state.looked_at, flaws.lines.axis
            fault.size += rate * elapsed
            fault.by_axis[axis] += rate * elapsed
            if rate > fault.rate:
                fault.rate, fault.t, fault.axis, fault.place = rate, t, axis, place

    def _note(
        self, name: str, size: float, seen: Observation, axis: int, place: tuple[Array, ...] = ()
    ) -> None:
        """Keep the worst. What the box's edges could account for is put down to them."""
        from_edges = CONFUSION * sum(edge.roughness(seen) for edge in self._edges)
        fault = self._fault(name if size > from_edges else "edges")
        fault.by_axis[axis] = max(fault.by_axis[axis], size)
        if size > fault.size:
            fault.size, fault.t, fault.axis = size, seen.t, axis
            fault.place = tuple(map(int, place))

    def _between_points(self, lines: Lines, factor: float) -> tuple[float, int]:
        """How far the initial formula is from its interpolant, and on which line.

        A wave beyond the grid's modes looks like a slow one, so the spectrum gives no sign of it.
        """
        return max(self._misfit(each, lines, factor) for each in self._written)

    def _misfit(self, start: Factors, lines: Lines, factor: float) -> tuple[float, int]:
        n = self._grid.points[lines.axis]
        count = round(n * factor)

        def field(shift: float) -> Array:
            assert start.formula is not None
            places, cells = lines.spread(count) + shift * lines.cell * n / count, shift * n / count
            values = lines.values(start.formula, self._scope.start, places)
            if start.array is None:
                return values
            return values * interpolated(lines.of(start.array), count, cells, lines.wall)

        on_points = field(0)
        worst: Real = np.zeros(len(lines))
        for shift in _SHIFTS:
            between = interpolated(on_points, count, shift, lines.wall)
            mismatch = np.nan_to_num(np.abs(field(shift) - between))
            # The last place may lie beyond the box, and the first before it.
            worst = np.maximum(worst, mismatch[:, (not lines.wall) : -1].max(axis=1))
        size = float(worst.max() / (np.abs(on_points).max() or 1))
        return start.share * size, int(worst.argmax())

    def _beyond_modes(self, seen: Observation, lines: Lines) -> float:
        """The waves that Vψ would drive, if the grid had twice the modes.

        The highest modes do not tell of them if the spectrum is a comb, as in a lattice.
        """
        n = self._grid.points[lines.axis]
        psi = interpolated(lines.of(seen.psi), 2 * n, wall=lines.wall)
        density, scope = psi.real**2 + psi.imag**2, self._scope
        potential, own = np.zeros((2, *density.shape))
        for formulas in self._formulas.values():
            values = lines.on_finer(formulas, scope.of_densities(density), seen.t, 2 * n)
            potential += (values := np.nan_to_num(values))
            if any(name.startswith("density") for each in formulas for name in each.variables):
                own += values
        # A wave answers a steady force by its frequency, or if that is low, by the time it has.
        n *= 2 if lines.wall else 1
        k = 2 * math.pi * np.fft.fftfreq(2 * n, lines.cell / 2)
        bands = seen.waves.along(lines.axis, k, seen.t)
        rates = np.abs(bands - bands[0]).min(axis=1)
        rates = np.maximum(rates, 1 / (self._duration + seen.settling_time))
        # A wall higher than any wave's energy keeps the field out, and does not drive it further.
        highest = max(rates[n // 2], rates[-(n // 2)]) + np.ptp(own)
        potential -= potential.reshape(len(psi), -1)[:, density.sum(axis=0).argmax(), None, None]
        potential = np.clip(potential, -highest, highest)
        response = np.where(4 * np.abs(np.fft.fftfreq(2 * n)) > 1, 1 / rates, 0)
        missing = np.fft.ifft(np.fft.fft(reflected(potential * psi, -1, lines.wall)) * response)
        # They are missing where they belong, and also appear as aliases.
        return 2 * float(np.abs(missing).max()) / seen.peak


def _profiles(equation: Equation, first: Observation, prefix: str) -> dict[str, Expr]:
    """Of the terms that are formulas in space, by the field of the spec."""
    found = profiles(equation, first.grid, first.sample.max_density)
    return {prefix + name: each for name, each in found.items() if each.variables - {"t"}}
