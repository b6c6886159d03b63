"""The loop of `auto`. Each call tries one leg: a few steps of the result and of its shadow."""

import math
from collections import Counter
from collections.abc import Callable

from psiserve_numerics.arrays import Complex
from psiserve_numerics.auto.budget import STEP_ROUNDING, Budget
from psiserve_numerics.auto.pace import Pace
from psiserve_numerics.auto.resolution import Resolution, Spectrum
from psiserve_numerics.auto.workspace import Workspace
from psiserve_numerics.diagnostics import Probe
from psiserve_numerics.equation.hamiltonian import Hamiltonian
from psiserve_numerics.errors import SimulationError
from psiserve_numerics.fourier import Fourier
from psiserve_numerics.methods.control import count_steps
from psiserve_numerics.problem import Effort, Problem, StartAgain
from psiserve_numerics.report import Choices, Sample
from psiserve_numerics.timeline import Timeline

# Samples are taken between legs, so a leg of several steps covers at most this share of the run.
_LONGEST_LEG = 1 / 200
# The shadow starts this far off, so that it magnifies the growth of rounding errors too.
_SHADOW_NOISE = 2.5e-13


class AutoIntegration:
    t: float
    _pace: Pace
    _space: Workspace

    def __init__(self, tolerance: float, problem: Problem, initial: Callable[[], Complex]) -> None:
        self._problem = problem
        self._initial = initial
        self._span = abs(problem.scope.end - problem.scope.start)
        self._resolution = Resolution(problem)
        gravity = problem.equation.gravity
        self._budget = Budget(
            tolerance,
            is_unstable=gravity is not None and gravity.boundary == "periodic",
            errors_add_up=self._resolution.has_sharp_potential,
        )
        self._timeline = Timeline(problem, tolerance)
        self._requested = Fourier(problem.grid, problem.threads)
        self._probe = Probe(self._requested)
        self._evaluations = self._rejected = 0
        self._begin_pass()

    @property
    def effort(self) -> Effort:
        steps = self._steps.total()
        return Effort(
            steps=steps,
            rejected_steps=self._rejected,
            evaluations=self._evaluations + self._space.hamiltonian.evaluations,
            error_estimate=self._budget.estimate if steps else 0.0,
            exceeded_at=self._budget.exceeded_at,
            choices=Choices(
                steps=dict(self._steps), points=self._space.grid.points, passes=self._budget.passes
            ),
        )

    def sample(self) -> Sample:
        space, requested = self._space, self._requested
        energies = space.term_energies(self.t)
        if space.grid == requested.grid:
            requested.copy(space.result, requested.scratch)
        else:
            requested.set_modes(requested.scratch, space.fourier.modes(space.result))
        contact = space.hamiltonian.contact(self.t)
        return self._probe.measure(requested.scratch, self.t, self._h, contact, lambda _: energies)

    def sampled_field(self) -> Complex:
        return self._requested.real_scratch.array

    def advance(self, target: float) -> bool:
        if self._pace.step < 4 * math.ulp(max(abs(self.t), abs(target))):
            raise SimulationError(
                "diverged",
                f"At t = {self.t:.6g} no step is short enough. Check that the equation stays "
                "finite there.",
            )
        count, arrival = self._plan(target)
        is_probed = self._pace.wants_probe or count > 1
        if not self._try_leg(count, arrival, is_probed):
            self._rejected += 2 * count
            return False
        self._steps[self._pace.scheme.name] += 2 * count
        self._h, self.t = (arrival - self.t) / count / 2, arrival
        self._pace.took(count)
        fraction = abs(self.t - self._problem.scope.start) / self._span
        if arrival == target:
            self._budget.note_snapshot(self.t)
        # Only a probe turns slack into a longer step; more would pile up untested.
        if is_probed:
            self._budget.review_slack(fraction)
        if self._budget.restart(fraction):
            self._rejected += self._steps.total()
            self._begin_pass()
            raise StartAgain
        self._hold_challenge()
        return True

    def _begin_pass(self) -> None:
        self.t, self._h = self._problem.scope.start, 0.0
        self._target, self._interval = self.t, self._span
        self._steps: Counter[str] = Counter()
        self._drop_workspace()
        requested, psi = self._requested, self._initial()
        self._peak = float(abs(psi).max())
        requested.real_to_mixed(psi, requested.scratch)
        del psi
        modes = requested.modes(requested.scratch)
        spectrum = Spectrum(modes, self._peak, len(requested.grid.points))
        points = self._resolution.first_grid(spectrum, self._budget.grid_limit)
        self._budget.spend_on_grid(self._resolution.loss(spectrum, points))
        space = self._new_workspace(points)
        space.fourier.set_modes(space.result, modes)
        space.fourier.copy(space.result, space.shadow)
        self._mean_density = space.mean_density(space.result)
        space.add_noise(space.shadow, min(_SHADOW_NOISE, self._budget.tolerance / 200) * self._peak)
        self._pace = Pace(
            self._span / 16,
            requested.grid.size,
            self._budget.tolerance,
            lambda h: self._budget.allowance(h / self._span),
        )

    def _plan(self, target: float) -> tuple[int, float]:
        """How many shadow steps the next leg has, and where it ends."""
        if target != self._target:
            self._target, self._interval = target, abs(target - self.t)
        left = count_steps(target - self.t, self._pace.step)
        h = (target - self.t) / left
        count = max(1, min(left, self._pace.trusted_steps, int(_LONGEST_LEG * self._span / abs(h))))
        arrival = target if count == left else self.t + count * h
        clear = self._timeline.clear_until(self.t, arrival)
        if clear == arrival:
            return count, arrival
        self._pace.distrust()
        return 1, clear if abs(clear - self.t) < abs(h) else self.t + h

    def _try_leg(self, count: int, arrival: float, is_probed: bool) -> bool:
        space, pace, budget, t = self._space, self._pace, self._budget, self.t
        scheme, h = pace.scheme.name, (arrival - t) / count
        space.evolve(scheme, space.result, space.next_result, t, h, 2)
        if is_probed and not self._probe_step(h):
            return False
        if count > 1:
            rest = count - 1
            space.evolve(scheme, space.next_result, space.next_result, t + h, rest * h, 2 * rest)
        space.evolve(scheme, space.shadow, space.next_shadow, t, count * h, count)
        space.restore_mass(self._mean_density)
        peak = space.peak(space.next_result)
        distance = space.peak(space.next_result, space.next_shadow) / peak
        expected = 2 * budget.distance + 2 * count * pace.allowed(abs(h))
        if not distance <= expected and not (is_probed and count == 1):
            pace.distrust()
            return False

        points = space.grid.points
        spectrum, loss = None, 0.0
        if points != self._problem.grid.points:
            spectrum = Spectrum(space.fourier.modes(space.next_result), peak, len(points))
            loss = self._resolution.loss(spectrum, points)
        is_resolved = loss <= 3 * budget.grid_limit
        if is_resolved:
            space.accept()
            self._peak = peak
            budget.spend_on_grid(loss)
            budget.spend_on_rounding(2 * count * pace.scheme.evaluations)
            budget.spend_on_steps(count, pace.error, pace.ratio, distance)
        del space
        if spectrum and loss > budget.grid_limit:
            self._grow(self._resolution.next_grid(spectrum, points, budget.grid_limit))
        return is_resolved

    def _probe_step(self, h: float) -> bool:
        """Measure the step that `next_result` has just taken, and say whether it was good."""
        space, pace = self._space, self._pace

        def distance_to(steps: int) -> float:
            space.evolve(pace.scheme.name, space.result, space.next_shadow, self.t, h, steps)
            return space.peak(space.next_result, space.next_shadow) / self._peak

        error = distance_to(1)
        if pace.wants_calibration and STEP_ROUNDING < error <= 2 * pace.allowed(abs(h)):
            pace.calibrated(error, distance_to(4))
        return pace.probed(abs(h), error)

    def _hold_challenge(self) -> None:
        space, remaining = self._space, self._problem.scope.end - self.t
        if challenge := self._pace.challenger(self._interval, abs(remaining)):
            rival, h = challenge
            for field, steps in ((space.next_result, 2), (space.next_shadow, 1)):
                space.evolve(
                    rival.name, space.result, field, self.t, math.copysign(h, remaining), steps
                )
            error = space.peak(space.next_result, space.next_shadow) / self._peak
            self._pace.challenged(rival, h, error, self._interval)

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
            self._evaluations += self._space.hamiltonian.evaluations
            del self._space

    def _new_workspace(self, points: tuple[int, ...]) -> Workspace:
        problem = self._problem.on(points)
        is_requested = problem.grid == self._problem.grid
        fourier = self._requested if is_requested else Fourier(problem.grid, problem.threads)
        self._space = Workspace(Hamiltonian(problem.equation, problem.scope, fourier))
        return self._space
