"""The result and its shadow, each on its own grid, and what can be measured on them."""

import math
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from psiserve_numerics.auto.schemes import DISCOUNT, Scheme, bare_tableau
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.blocks import HybridField
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.field.passes import Pass, Routine
from psiserve_numerics.field.spectra import resize_spectrum
from psiserve_numerics.field.threads import side_by_side
from psiserve_numerics.formula.expression import Expr, call
from psiserve_numerics.methods.lawson import LawsonStepper
from psiserve_numerics.methods.splitting import Propagator
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.stage.hamiltonian import Hamiltonian, Problem
from psiserve_numerics.stage.multipliers import Filter

# A mode that turns by more than this angle in a stage is too fast for the scheme. Shorter steps
# then gain nothing for it, so its part of the distance is not discounted.
_TURN_PER_STAGE = 1.1
# From this size on, a segment is long enough that a second thread seldom waits for Python.
_TWO_THREADS = 256


class Segment(NamedTuple):
    """A stretch of time, which the shadow covers in `steps` equal steps."""

    start: float
    end: float
    steps: int
    # The switches of the equation before and after it, which no stage may pass.
    between: tuple[float, float] = -math.inf, math.inf

    @property
    def step(self) -> float:
        return abs(self.end - self.start) / self.steps


class Solver:
    """Any scheme, on one grid."""

    def __init__(self, problem: Problem, fourier: Fourier) -> None:
        self.hamiltonian = Hamiltonian(problem.equation, fourier)
        self.fourier, self._equation = fourier, problem.equation
        self._propagator = cache(partial(Propagator, self.hamiltonian))
        self._lawson: LawsonStepper | None = None

    def evolve(
        self, scheme: Scheme, source: HybridField, target: HybridField, segment: Segment
    ) -> None:
        """An unstable segment ends in NaN."""
        take = self._split if scheme.name in SPLITTINGS else self._integrate
        with self.hamiltonian.between(*segment.between):
            take(scheme, source, target, segment, (segment.end - segment.start) / segment.steps)

    def _split(
        self, scheme: Scheme, source: HybridField, target: HybridField, segment: Segment, h: float
    ) -> None:
        fourier, propagator = self.fourier, self._propagator(SPLITTINGS[scheme.name])
        fourier.copy(source, target)
        pending = propagator.step(target, segment.start, h, 0, segment.steps)
        propagator.close(target, segment.end, pending)
        # Rounding makes a splitting's mass drift, which over a long run becomes a phase error.
        if self._equation.conserves_mass and 0 < (mass := fourier.mean_density(target)) < math.inf:
            fourier.rescale(target, math.sqrt(fourier.mean_density(source) / mass))

    def _integrate(
        self, scheme: Scheme, source: HybridField, target: HybridField, segment: Segment, h: float
    ) -> None:
        if self._lawson is None:
            self._lawson = LawsonStepper(self.hamiltonian, bare_tableau(scheme.name), gauge=True)
        try:
            self._lawson.load(source, segment.start)
            for n in range(segment.steps):
                self._lawson.step(segment.start + n * h, h)
            self._lawson.read(target, segment.end)
        except SimulationError as error:
            if error.code != "diverged":
                raise
            target.array[...] = np.nan

    def peak(self, field: HybridField) -> float:
        self.fourier.copy(field, self.fourier.scratch)
        least = math.sqrt(self.hamiltonian.least_density)
        return max(self.fourier.peak(self.fourier.scratch), least)

    def distance(
        self, field: HybridField, other: HybridField, scheme: Scheme, segment: Segment
    ) -> float:
        """The error to expect in the better of two fields. The worse took the segment's steps."""
        fourier = self.fourier
        fourier.subtract(field, other, fourier.scratch)
        if not scheme.may_be_first_order:
            per_stage = segment.step * 2 / scheme.result_steps(2) / scheme.stages
            middle = (segment.start + segment.end) / 2
            self._weigh(fourier.scratch, per_stage / _TURN_PER_STAGE, middle)
        return fourier.peak(fourier.scratch)

    def force(self, modes: Complex, t: float) -> Complex:
        """The modes of (V − i·loss)ψ, given those of ψ on any grid. Valid until the next call."""
        self.fourier.set_modes(self.fourier.scratch, modes)
        self.hamiltonian.offset[0] = 0.0
        self.hamiltonian.run(self._apply, t)
        self.hamiltonian.evaluations += 1
        return self.fourier.spectral_scratch

    @cached_property
    def _weigh(self) -> Filter:
        def weight(energy: Expr, time: Expr) -> Expr:
            return 1 / DISCOUNT + (1 - 1 / DISCOUNT) * call("min", energy * time, 1) ** 8

        return Filter(self.hamiltonian.on, weight, self._equation.plan.fastest_turn)

    @cached_property
    def _apply(self) -> Routine:
        fourier, work = self.fourier, Pass(len(self.fourier.bands))
        self.hamiltonian.collect(work)
        bands = fourier.spectral_bands(fourier.spectral_scratch)
        for tile, band in zip(fourier.tiles.each, bands.each, strict=True):
            work.scale(fourier.band_size, tile, fourier.band_scale, band)
        return Routine([*self.hamiltonian.apply(0.0), work.on()])


class Pair:
    """A segment is computed into the next fields, so that it can still be rejected."""

    def __init__(self, fine: Solver, coarse: Solver, threads: int) -> None:
        self.fine, self.coarse = fine, coarse
        self.result, self.next_result = (fine.fourier.hybrid_field() for _ in range(2))
        self.shadow, self.next_shadow = (coarse.fourier.hybrid_field() for _ in range(2))
        self.has_one_grid = fine.fourier.grid == coarse.fourier.grid
        # A grid that is not shared between threads can still give each run one of its own.
        has_core = threads > fine.fourier.team.size == 1 and fine is not coarse
        self._has_two_threads = has_core and fine.fourier.grid.size >= _TWO_THREADS

    @property
    def evaluations(self) -> int:
        return sum(solver.hamiltonian.evaluations for solver in {self.fine, self.coarse})

    def try_segment(self, scheme: Scheme, segment: Segment) -> None:
        shorter = segment._replace(steps=scheme.result_steps(segment.steps))
        result = partial(self.fine.evolve, scheme, self.result, self.next_result, shorter)
        shadow = partial(self.coarse.evolve, scheme, self.shadow, self.next_shadow, segment)
        if self._has_two_threads:
            side_by_side(result, shadow)
        else:
            result()
            shadow()

    def accept(self) -> None:
        self.result, self.next_result = self.next_result, self.result
        self.shadow, self.next_shadow = self.next_shadow, self.shadow

    def distance(self, scheme: Scheme, segment: Segment) -> float:
        """Between the next fields, in the modes that both have."""
        result = self.next_result
        if not self.has_one_grid:
            result = self.coarse.fourier.scratch
            self.coarse.fourier.set_modes(result, self.fine.fourier.modes(self.next_result))
        return self.coarse.distance(result, self.next_shadow, scheme, segment)

    def own_error(self, scheme: Scheme, segment: Segment) -> float:
        """What the segment's steps alone add to the distance: the shadow takes the result's too."""
        solver, shorter = self.coarse, segment._replace(steps=scheme.result_steps(segment.steps))
        solver.evolve(scheme, self.shadow, solver.fourier.scratch, shorter)
        return solver.distance(solver.fourier.scratch, self.next_shadow, scheme, segment)

    def trial_error(self, scheme: Scheme, segment: Segment) -> float:
        """`own_error` of a segment that has not been tried."""
        self.coarse.evolve(scheme, self.shadow, self.next_shadow, segment)
        return self.own_error(scheme, segment)

    def grid_error(self, modes: Complex, t: float, span: float) -> float:
        """The error that the shadow's grid would cause in this field, summed over its modes.

        The two grids give Vψ differently. A mode answers that as it does any steady force: with
        force/(k²/2), or if it is slow, with force·`span`.
        """
        fourier, nx = self.fine.fourier, modes.shape[3]
        held = resize_spectrum(modes, self.coarse.fourier.spectral_shape)
        coarse = resize_spectrum(self.coarse.force(held, t), modes.shape)
        kinetic = np.add.outer(fourier.kinetic[nx:], fourier.kinetic[:nx] + 1 / span)
        differences = np.abs(self.fine.force(held, t) - coarse).reshape(len(modes), -1)
        return float((differences / kinetic.ravel()).sum())

    def modes(self) -> tuple[Complex, Complex]:
        """Of the result, and of how the shadow differs from it in the modes that both have."""
        result = self.fine.fourier.modes(self.result).copy()
        shadow = self.coarse.fourier.modes(self.shadow)
        return result, shadow - resize_spectrum(result, shadow.shape)

    def set_modes(self, result: Complex, difference: Complex) -> None:
        """They may come from any grids."""
        self.fine.fourier.set_modes(self.result, result)
        shape = self.coarse.fourier.spectral_shape
        shadow = resize_spectrum(result, shape) + resize_spectrum(difference, shape)
        self.coarse.fourier.set_modes(self.shadow, shadow)

    def disturb_shadow(self, size: float) -> None:
        """Add white noise, the same in every run, of about `size` at each point."""
        generator, fourier = np.random.default_rng(0), self.coarse.fourier
        for rows in fourier.slabs:
            slab = self.shadow.array[:, rows]
            noise = generator.random((*slab.shape, 2)).view(complex)[..., 0] - (0.5 + 0.5j)
            slab += size * math.sqrt(fourier.slab_scale) * noise
