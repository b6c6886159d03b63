"""The loop of `auto`. Each call tries one leg: a few steps of the result and of its shadow."""

import math
from collections import Counter
from collections.abc import Callable

from psiserve_numerics.auto.budget import STEP_ROUNDING, Budget
from psiserve_numerics.auto.memory import Remembering
from psiserve_numerics.auto.pace import Pace, StepError
from psiserve_numerics.auto.resolution import Resolution, Spectrum
from psiserve_numerics.auto.schemes import Scheme, scheme_names
from psiserve_numerics.auto.workspace import Segment, Workspace
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.methods.control import count_steps, require_progress
from psiserve_numerics.methods.integration import StartAgain
from psiserve_numerics.methods.lookahead import Lookahead
from psiserve_numerics.observe.diagnostics import Sampler
from psiserve_numerics.report import Choices, Effort, Sample
from psiserve_numerics.stage.problem import Problem
from psiserve_numerics.state import FieldState, IntegrationState

# Samples are taken between legs, so a leg of several steps covers at most this share of the run.
_LONGEST_LEG = 1 / 200
# Too much can change within a step longer than this for the last probe to speak for it.
_UNPROBED_LEG = 1 / 50
# The shadow starts this far off, so that it magnifies the growth of rounding errors too.
_SHADOW_NOISE = 2.5e-13


class AutoIntegration(Remembering):
    _remembered = ("_target", "_interval", "_peak", "_mean_density")
    t: float
    _steps: Counter[str]
    _pace: Pace
    _space: Workspace

    def __init__(self, tolerance: float, problem: Problem, initial: Callable[[], Complex]) -> None:
        self._problem = problem
        self._initial = initial
        self._span = abs(problem.scope.end - problem.scope.start)
        self._resolution = Resolution(problem)
        self._budget = Budget(
            tolerance,
            self._span,
            is_unstable=any(term.amplifies_rounding for term in problem.equation.terms()),
        )
        self._lookahead = Lookahead(problem, tolerance)
        self._requested = Fourier(problem.grid, problem.threads)
        self._sampler = Sampler(self._requested)
        self._evaluations = self._rejected = 0
        self._begin_pass()

    @property
    def effort(self) -> Effort:
        # Memory can run out between two working grids.
        steps, has_space = self._steps.total(), hasattr(self, "_space")
        return Effort(
            steps=steps,
            rejected_steps=self._rejected,
            evaluations=self._evaluations + (self._space.evaluations if has_space else 0),
            error_estimate=self._budget.estimate if steps else 0.0,
            exceeded_at=self._budget.exceeded_at,
            choices=Choices(
                steps=dict(self._steps), points=self._points, passes=self._budget.passes
            ),
        )

    def state(self) -> IntegrationState:
        return IntegrationState(
            t=self.t,
            last_step=self._h,
            field=FieldState(psi=self._space.result.array),
            shadow=self._space.shadow.array,
            errors=self._budget.spent(),
            steps=self._steps,
            rejected_steps=self._rejected,
            evaluations=self.effort.evaluations,
            memory={
                "own": self.memory(),
                "budget": self._budget.memory(),
                "pace": self._pace.memory(),
                "clear": self._lookahead.clear,
            },
        )

    def restore(self, state: IntegrationState) -> None:
        self._drop_workspace()
        space = self._new_workspace(state.field.psi.shape[: len(self._points)])
        space.result.array[...], space.shadow.array[...] = state.field.psi, state.shadow
        self.t, self._h, self._steps = state.t, state.last_step, Counter(state.steps)
        self._rejected, self._evaluations = state.rejected_steps, state.evaluations
        if memory := state.memory:
            self.recall(memory["own"])
            self._budget.recall(memory["budget"])
            self._pace.recall(memory["pace"])
            self._lookahead.clear = memory["clear"]
        else:
            self._peak, self._mean_density = (
                space.peak(space.result),
                space.fourier.mean_density(space.result),
            )
            self._budget.take_over(
                state.errors, space.peak(space.result, space.shadow) / self._peak
            )
            self._pace.step = 2 * abs(state.last_step) or self._pace.step

    def sample(self) -> Sample:
        space, requested = self._space, self._requested
        energies, others = space.hamiltonian.energies, {}
        if energies.needs_field:
            others = energies.beyond_cubic(space.in_real_space(space.result), self.t)
        if space.grid == requested.grid:
            requested.copy(space.result, requested.scratch)
        else:
            requested.set_modes(requested.scratch, space.fourier.modes(space.result))
        couplings = energies.cubic_couplings(self.t)
        return self._sampler.measure(self.t, self._h, couplings, lambda _: others)

    def sampled_field(self) -> Complex:
        return self._requested.real_scratch

    def advance(self, target: float) -> bool:
        require_progress(self._pace.step, self.t, target)
        count, arrival = self._plan(target)
        is_probed = (
            self._pace.wants_probe
            or abs(arrival - self.t) > _UNPROBED_LEG * self._span
            or count > 1
        )
        if not self._try_leg(count, arrival, is_probed):
            self._rejected += 2 * count
            return False
        self._steps[self._pace.scheme.name] += 2 * count
        self._h, self.t = (arrival - self.t) / count / 2, arrival
        self._pace.took(count)
        fraction = abs(self.t - self._problem.scope.start) / self._span
        if arrival == target:
            self._budget.note_snapshot(self.t)
        if self._budget.tighten(fraction):
            self._pace.reconsider()
        elif is_probed:  # only a probe turns leniency into a longer step
            self._budget.relax(fraction)
        if self._budget.restart(fraction):
            self._rejected += self._steps.total()
            self._begin_pass()
            raise StartAgain
        self._hold_challenge()
        return True

    def _begin_pass(self) -> None:
        self.t, self._h = self._problem.scope.start, 0.0
        self._target, self._interval = self.t, self._span
        self._steps = Counter()
        self._drop_workspace()
        requested, psi = self._requested, self._initial()
        self._peak = float(abs(psi).max())
        requested.real_to_mixed(psi, requested.scratch)
        del psi
        modes = requested.modes(requested.scratch)
        spectrum = Spectrum(modes, self._peak, [(0.0, 0.0)] * len(requested.grid.points))
        top = max(tail[2 * tail.size // 3] for tail in spectrum.tails)
        self._budget.is_rough = bool(top > self._budget.tolerance)
        points = self._resolution.first_grid(spectrum, self._budget.grid_limit)
        self._budget.spend_on_grid(self._resolution.loss(spectrum, points))
        space = self._new_workspace(points)
        space.fourier.set_modes(space.result, modes)
        space.fourier.copy(space.result, space.shadow)
        self._mean_density = space.fourier.mean_density(space.result)
        space.add_noise(space.shadow, min(_SHADOW_NOISE, self._budget.tolerance / 200) * self._peak)
        names = scheme_names(requested.grid.size, self._problem.equation, self._problem.scope)
        self._pace = Pace(self._span / 16, names, self._budget)

    def _plan(self, target: float) -> tuple[int, float]:
        """How many shadow steps the next leg has, and where it ends."""
        if target != self._target:
            self._target, self._interval = target, abs(target - self.t)
        left = count_steps(target - self.t, self._pace.step)
        h = (target - self.t) / left
        count = max(1, min(left, self._pace.trusted_steps, int(_LONGEST_LEG * self._span / abs(h))))
        arrival = target if count == left else self.t + count * h
        clear = self._lookahead.clear_until(self.t, arrival)
        if clear == arrival:
            return count, arrival
        self._pace.distrust()
        return 1, clear if abs(clear - self.t) < abs(h) else self.t + h

    def _try_leg(self, count: int, arrival: float, is_probed: bool) -> bool:
        pace, budget, h = self._pace, self._budget, (arrival - self.t) / count
        if is_probed and not self._probe_step(h):
            return False
        peak, distance, fast = self._finish_leg(count, h, int(is_probed))
        expected = 1.5 * budget.distance + 3 * count * max(pace.error.whole, STEP_ROUNDING)
        if not distance <= expected and not (is_probed and count == 1):
            pace.distrust()
            return False

        points = self._space.grid.points
        spectrum, loss = None, 0.0
        if points != self._problem.grid.points:
            spectrum = self._next_spectrum(peak)
            loss = self._resolution.loss(spectrum, points)
        if is_resolved := loss <= 3 * budget.grid_limit:
            self._space.accept()
            self._peak = peak
            budget.spend_on_grid(loss)
            budget.spend_on_rounding(2 * count * pace.scheme.evaluations)
            budget.spend_on_steps(count, pace.error.whole, pace.result_error, distance)
            if not is_probed:
                pace.watch(abs(h), fast)
        else:
            pace.repeat(abs(h))
        is_over = is_resolved and arrival == self._problem.scope.end
        if spectrum and loss > 2 * budget.grid_limit and not is_over:
            self._grow(self._resolution.next_grid(spectrum, points, budget.grid_limit))
        return is_resolved

    def _finish_leg(self, count: int, h: float, taken: int) -> tuple[float, float, float]:
        """The result has `taken` of the steps behind it.

        Returns its peak, its distance from the shadow and, if unprobed, the fast part of that.
        """
        space, t, left = self._space, self.t, count - taken
        segments = [Segment(space.shadow, space.next_shadow, t, count * h, count)]
        if left:
            source = space.next_result if taken else space.result
            segments.insert(
                0, Segment(source, space.next_result, t + taken * h, left * h, 2 * left)
            )
        space.evolve(self._pace.scheme.name, *segments)
        if space.hamiltonian.conserves_mass:
            space.restore_mass(self._mean_density)
        peak, ends = space.peak(space.next_result), (space.next_result, space.next_shadow)
        fast = 0.0 if taken else space.fast_peak(*ends, self._pace.scheme.fastest(h / 2))
        return peak, space.peak(*ends) / peak, fast / peak

    def _next_spectrum(self, peak: float) -> Spectrum:
        space, seams = self._space, [(0.0, 0.0)] * len(self._space.grid.points)
        if self._resolution.has_seams:
            seams = space.seams(space.next_result, self.t)
        return Spectrum(space.fourier.modes(space.next_result), peak, seams)

    def _probe_step(self, h: float) -> bool:
        """Take one step of the result, and say whether it was good."""
        space, pace = self._space, self._pace
        error = self._step_error(pace.scheme, h)
        if pace.wants_calibration(abs(h), error):
            space.evolve(pace.scheme.name, Segment(space.result, space.next_shadow, self.t, h, 4))
            pace.calibrated(error, space.peak(space.next_result, space.next_shadow) / self._peak)
        return pace.probed(abs(h), error)

    def _hold_challenge(self) -> None:
        remaining = self._problem.scope.end - self.t
        if challenge := self._pace.challenger(self._interval, abs(remaining)):
            rival, h = challenge
            error = self._step_error(rival, math.copysign(h, remaining))
            self._pace.challenged(rival, h, error, self._interval)

    def _step_error(self, scheme: Scheme, h: float) -> StepError:
        """Cover `h` from the result in two steps and in one, and leave the first as the next."""
        space = self._space
        two, one = space.next_result, space.next_shadow
        space.evolve(
            scheme.name,
            Segment(space.result, two, self.t, h, 2),
            Segment(space.result, one, self.t, h, 1),
        )
        fast = space.fast_peak(two, one, scheme.fastest(h / 2))
        return StepError(space.peak(two, one) / self._peak, fast / self._peak)

    def _grow(self, points: tuple[int, ...]) -> None:
        result, shadow = (
            self._space.fourier.modes(f).copy() for f in (self._space.result, self._space.shadow)
        )
        self._pace.distrust()
        self._drop_workspace()
        space = self._new_workspace(points)
        space.fourier.set_modes(space.result, result)
        space.fourier.set_modes(space.shadow, shadow)

    def _drop_workspace(self) -> None:
        if hasattr(self, "_space"):
            self._evaluations += self._space.evaluations
            del self._space

    def _new_workspace(self, points: tuple[int, ...]) -> Workspace:
        problem = self._problem.on(points)
        is_requested = problem.grid == self._problem.grid
        fourier = self._requested if is_requested else Fourier(problem.grid, problem.threads)
        self._points, self._space = points, Workspace(problem, fourier)
        return self._space
