"""Watches a run for what no tolerance covers: the grid, the box and any absorbing layer."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.field.arrays import Complex, Real
from psiserve_numerics.field.spectra import reflected
from psiserve_numerics.formula import probes
from psiserve_numerics.observe.absorption import WAVES, LayerWatch
from psiserve_numerics.observe.advice import Advice
from psiserve_numerics.observe.edges import MATTERS, EdgeWatch
from psiserve_numerics.observe.grid_error import CONFUSION, LOOKS, GridWatch
from psiserve_numerics.observe.monitor import Monitor
from psiserve_numerics.observe.observation import Observation, Start
from psiserve_numerics.report import Sample
from psiserve_numerics.spec.method import Automatic
from psiserve_numerics.spec.model import Spec
from psiserve_numerics.state import WatchState

# However few samples are asked for, the field is seen up to so many times, if that is cheap or it
# is moving fast.
_MOST_GLANCES = 200
# That is cheap if the work since the last is this many times its cost, which is that of two
# evaluations and of Python's share, in points.
_CHEAP, _OVERHEAD = 30, 25_000
# A flight is free if the potentials hold less than this share of the kinetic energy, and neither
# that nor the momentum changes by more.
_FREE = 0.05
# Below this tolerance, the limit for the grid's error follows it down.
_TIGHT = 1e-7
# Hardly any point has noise of this many times the root mean square.
_SPREADS = 5
_CODES = "under_resolved", "boundary_reached", "not_periodic", "absorber_leaks"


class Watch:
    def __init__(self, spec: Spec, equation: Equation, start: Start, first: Observation) -> None:
        """If the `start` is empty, `first` stands in for it, in the shape of what will fill it."""
        scope, grid = equation.scope, first.grid
        self._equation, self._scope, self._grid, self._waves = equation, scope, grid, first.waves
        self._span = abs(scope.end - scope.start)
        says, layer = [kernel.edges for kernel in equation.kernels], equation.layer
        axes = range(len(grid.points))
        meant = spec.grid.boundary or ["periodic" if "periodic" in says else None for _ in axes]
        meant = ["open" if n < equation.empty_axes else meant[n] for n in axes]
        self._limit = MATTERS
        if isinstance(spec.method, Automatic):
            tolerance = spec.method.tolerance
            self._limit = max(tolerance, MATTERS * min(tolerance / _TIGHT, 1))
        self._loses = bool(layer) and not equation.may_gain_mass
        self._mass, self._is_noisy = first.sample.mass, spec.has_white_noise
        # Quanta of noise in each mode: at the start, and what each unit of time adds.
        self._quanta, sigmas = (spec.initial.noise or 0.0) * scope.count, equation.plan.white_noise
        self._heating = sum(probes.strongest(sigma, scope).size ** 2 for sigma in sigmas if sigma)
        self._advice = Advice(equation, start, first)
        # The size of each fault when its warning was last worded.
        self._worded: dict[str, float] = {}
        with np.errstate(all="ignore"):
            self._edges = [EdgeWatch(n, meant[n], equation, start, first) for n in axes]
            joins = (edge for edge in self._edges if not edge.lines.wall)
            self._layers = [LayerWatch(layer, first, edge) for edge in joins if layer]
            self._grid_watch = GridWatch(equation, start, first, self._edges)
            self.state = WatchState(
                grid=self._grid_watch.state,
                edges=[edge.state for edge in self._edges],
                t=scope.start,
                evaluations=0,
                flight=_flight(first.sample),
                stride=math.inf,
            )
            for edge in self._edges:
                edge.look(scope.start, is_first=True)
            if start.factors:
                self._see(first, 0.0)
                self._grid_watch.begin(first)
                self._grid_watch.look(first)
        # A term acts on a bound state even if no time passes.
        self._duration = self._span + (first.settling_time if start.relaxed_in else 0)

    @property
    def grid_error(self) -> float | None:
        """White noise fills every mode of any grid, so there is no finer answer to differ from."""
        return None if self._is_noisy else self._grid_watch.estimate

    def restore(self, saved: WatchState) -> None:
        self.state, self._worded = saved.model_copy(deep=True), dict.fromkeys(_CODES, 0.0)
        self._grid_watch.state = self.state.grid
        for edge, its in zip(self._edges, self.state.edges, strict=True):
            edge.state = its

    def skip_to(self, t: float, evaluations: int) -> None:
        self.state.t, self.state.evaluations, self.state.flight = t, evaluations, None

    def may_want_sample(self, t: float) -> bool:
        return abs(t - self.state.t) * _MOST_GLANCES >= self._span

    def is_behind(self, t: float) -> bool:
        """Whether a sample that is taken anyway has anything new to show."""
        return abs(t - self.state.t) >= min(self.state.stride, self._span / _MOST_GLANCES / 2)

    def wants_sample(self, t: float, evaluations: int) -> bool:
        size, state = self._grid.size, self.state
        is_cheap = (evaluations - state.evaluations) * size >= _CHEAP * (2 * size + _OVERHEAD)
        return is_cheap or abs(t - state.t) >= min(state.stride, self._span / LOOKS)

    def see(self, sample: Sample, psi: Complex, evaluations: int) -> None:
        if sample.max_density < self._equation.amplitude_floor**2:
            self.skip_to(sample.sample_time, evaluations)
            return
        kept = min(sample.mass / self._mass, 1) if self._loses else 1.0
        seen = Observation(self._grid, self._waves, sample.sample_time, psi, sample, kept)
        with np.errstate(all="ignore"):
            for each in itertools.chain(self._during_flight(seen), [seen]):
                self._see(each, abs(each.t - self.state.t))
                self.state.t = each.t
            since = abs(seen.t - self.state.grid.looked_at)
            if since * LOOKS >= self._span * (1 - 1e-9) or seen.t == self._scope.end:
                for edge in self._edges:
                    edge.look(seen.t, is_first=False)
                self._grid_watch.look(seen)
        self.state.evaluations, self.state.flight = evaluations, _flight(sample)

    def warn(self, monitor: Monitor, in_time: float, growth: float) -> None:
        """Advice takes work, so a warning is worded anew only if its fault has grown so much."""
        cured = set(self._worded)
        with np.errstate(all="ignore"):
            for code, size, advise in self._faults(in_time):
                cured.discard(code)
                if size > growth * self._worded.get(code, 0):
                    monitor.reword(code, advise())
                    self._worded[code] = size
        for code in cured:
            monitor.reword(code, None)
            del self._worded[code]

    def _faults(self, in_time: float) -> Iterator[tuple[str, float, Callable[[], str]]]:
        """The code, size and wording of each that matters. `in_time` is the steps' error."""
        advice, edges, watch = self._advice, self._edges, self._grid_watch
        faults, (in_modes, on_edges) = watch.state.faults, self.state.noise
        size = min(sum(fault.size for name, fault in faults.items() if name != "edges"), 2.0)
        if is_coarse := size > max(self._limit, in_modes):
            yield "under_resolved", size, partial(advice.under_resolved, watch, self._limit)
        # The errors of the steps and of the grid travel too, and a larger box would not help.
        least = max(MATTERS, in_time, CONFUSION * max(watch.in_field) * is_coarse, on_edges)
        if self._layers:
            layer, entered = self._layers[0], self._entered
            if (size := float(np.add(*layer.returned(entered)).max())) > least:
                yield "absorber_leaks", size, partial(advice.absorber_leaks, layer, entered)
            return
        if (size := max(edge.overflow for edge in edges)) > least:
            yield "boundary_reached", size, partial(advice.boundary_reached, edges)
        worst = max(edges, key=self._mismatch)
        if (size := self._mismatch(worst)) > max(MATTERS, on_edges):
            yield "not_periodic", size, partial(advice.not_periodic, worst, size)

    @property
    def _entered(self) -> Real:
        seen = [edge.state.entered or [0.0] * WAVES.size for edge in self._edges]
        return np.asarray(np.max(seen, axis=0))

    def _mismatch(self, edge: EdgeWatch) -> float:
        return 0.0 if edge.is_open else max(edge.field_gap, edge.term_mismatch(self._duration))

    def _see(self, seen: Observation, elapsed: float) -> None:
        if self._is_noisy:  # it can pass for a fault of this size, in the modes and on an edge
            quanta = self._quanta + self._heating * abs(seen.t - self._scope.start)
            in_modes = _SPREADS * math.sqrt(quanta * self._grid.size**1.5 / seen.sample.mass)
            on_edges = _SPREADS * math.sqrt(quanta / self._grid.cell_volume) / seen.peak
            so_far = self.state.noise
            self.state.noise = max(so_far[0], in_modes), max(so_far[1], on_edges)
        for edge in self._edges:
            edge.see(seen)
        for layer in self._layers:
            layer.see(seen)
        self._grid_watch.see(seen, elapsed)
        self.state.stride = min(map(seen.crossing_time, range(len(self._edges))))

    def _during_flight(self, seen: Observation) -> Iterator[Observation]:
        """One exact step can carry a packet over a barrier or an edge. So fly it back, and look."""
        elapsed, before, now = seen.t - self.state.t, self.state.flight, _flight(seen.sample)
        is_free = before and now and math.dist(before, now) <= _FREE * now[0]
        if abs(elapsed) < self.state.stride or not (is_free and self._equation.conserves_mass):
            return
        psi, walls = seen.psi, self._grid.walls
        for axis, wall in enumerate(walls):
            psi = reflected(psi, 1 + axis, wall)
        grid, modes = self._grid.with_images, np.fft.fftn(psi, axes=(1, 2, 3))
        count = math.ceil(abs(elapsed) / max(self.state.stride, self._span / _MOST_GLANCES))
        for back in elapsed * np.arange(count - 1, 0, -1) / count:
            psi = self._waves.flown_back(modes, grid, seen.t, back)
            psi = np.fft.ifftn(psi, axes=(1, 2, 3))[tuple(map(slice, seen.psi.shape))]
            yield Observation(self._grid, self._waves, seen.t - back, psi, seen.sample)


def _flight(sample: Sample) -> list[float] | None:
    """The root-mean-square and the mean wave number, if the potentials are too weak to count."""
    size = math.hypot(*(part for each in sample.spectra for part in (each.mean, each.spread)))
    kinetic = abs(sample.energies["kinetic_energy"])
    if sum(map(abs, sample.energies.values())) > (1 + _FREE) * kinetic or not size:
        return None
    return [size, *(each.mean for each in sample.spectra)]
