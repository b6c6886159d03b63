"""The loop of `auto`. Each call tries one segment: a few steps of the result and of its shadow."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from psiserve_numerics.auto.control import ROUNDING_PER_EVALUATION, StepControl
from psiserve_numerics.auto.pair import Pair, Segment, Solver
from psiserve_numerics.auto.resolution import Points, Resolution
from psiserve_numerics.auto.schemes import Scheme, schemes_for
from psiserve_numerics.auto.trial import SchemeTrial
from psiserve_numerics.equation.events import UNSEEN_SHARE, Events
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.blocks import HybridField
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.formula.timeline import Timeline
from psiserve_numerics.methods.control import count_steps, require_progress
from psiserve_numerics.methods.interfaces import StartAgain
from psiserve_numerics.observe.diagnostics import Sampler
from psiserve_numerics.report import Choices, Effort, Sample
from psiserve_numerics.stage.hamiltonian import Problem
from psiserve_numerics.state import ErrorsSpent, FieldState, IntegrationState

# The shadow's first and longest step is that of a run with this many evaluations. A faint seed can
# grow by some 30 e-folds before it matters, and neither run would follow that in fewer.
_LEAST_EVALUATIONS = 50
# Samples and cancelling wait for a segment, so one of over two steps has at most this share of the
# run, and this many evaluations of the shadow.
_LONGEST_SEGMENT, _MOST_EVALUATIONS = 1 / 200, 200
# The shadow starts this far off, so that the distance shows the growth of rounding errors too. A
# stricter pass has less, but never less than the rounding of the initial field can amount to.
_SHADOW_NOISE, _LEAST_NOISE = 1e-12, 1e-14
# Under loss, nothing puts right the mass that rounding adds, which makes it this much more harmful.
_UNCHECKED_DRIFT = 3
# Where in a segment the terms are looked at. The golden ratio misses the beat of any drive.
_LOOK_AT = (math.sqrt(5) - 1) / 2
# A segment is taken again if the shadow's grid was over its limit by this factor.
_GRID_OVERSHOOT = 3
# After a switch, the step is judged afresh if the next switch is this many steps away.
_MANY_STEPS = 100
# Two switches within this share of the run are meant to be one.
_SLIVER = 1e-13
# On a grid up to this size the shadow gets plans and terms of its own, and so may get a thread.
_SMALL_GRID = 2**16


@dataclass
class _Plan:
    """What a pass remembers, beside its control."""

    scheme: str
    # The last snapshot, and the next.
    interval: tuple[float, float]
    # As `Resolution.showing_terms` last found them.
    seams: list[float]
    # The evaluations of the result in this pass, and their number when a trial is next due.
    work: int = 0
    next_trial: float = 0
    # The start of the last segment in which the grid was shown to miss no feature of the terms.
    looked_at: float | None = None


class AutoIntegration:
    t: float
    _steps: Counter[str]
    _plan: _Plan
    _control: StepControl
    _pair: Pair

    def __init__(self, tolerance: float, problem: Problem, initial: Callable[[], Complex]) -> None:
        self._tolerance, self._problem, self._initial = tolerance, problem, initial
        self._span = abs(problem.scope.end - problem.scope.start)
        schemes = schemes_for(problem.equation, problem.grid.size, tolerance)
        self._schemes = {scheme.name: scheme for scheme in schemes}
        self._resolution = Resolution(problem, tolerance)
        self._timeline = Timeline(problem.equation.applied, problem.scope, tolerance)
        self._events = Events(problem.equation)
        self.fourier = problem.fourier()
        self._sampler = Sampler(self.fourier, problem.scope)
        self._evaluations = self._rejected = 0
        self._begin_pass(ErrorsSpent(), self._span, schemes[0].name)

    @property
    def effort(self) -> Effort:
        # Memory can run out between two pairs of grids.
        spent, pair = self._control.spent, getattr(self, "_pair", None)
        return Effort(
            steps=self._steps.total(),
            rejected_steps=self._rejected,
            evaluations=self._evaluations + (pair.evaluations if pair else 0),
            error_estimate=spent.estimate,
            exceeded_at=spent.exceeded_at,
            choices=Choices(steps=dict(self._steps), points=self._points[0], passes=spent.passes),
            doubtful_from=self._timeline.doubtful_from,
        )

    def state(self) -> IntegrationState:
        control = {name: value for name, value in vars(self._control).items() if name != "spent"}
        return IntegrationState(
            t=self.t,
            last_step=self._h,
            field=FieldState(psi=self._pair.result.array),
            shadow=self._pair.shadow.array,
            errors=self._control.spent,
            steps=self._steps,
            rejected_steps=self._rejected,
            evaluations=self.effort.evaluations,
            memory={"plan": asdict(self._plan), "control": control},
        )

    def restore(self, state: IntegrationState) -> None:
        assert state.shadow is not None
        axes, memory = slice(1, 1 + len(self._problem.grid.points)), state.memory
        pair = self._new_pair(state.field.psi.shape[axes], state.shadow.shape[axes])
        pair.result.array[...], pair.shadow.array[...] = state.field.psi, state.shadow
        self.t, self._h, self._steps = state.t, state.last_step, Counter(state.steps)
        self._rejected, self._evaluations = state.rejected_steps, state.evaluations
        if memory:
            self._plan = _Plan(**memory["plan"])
            self._control = StepControl(spent=state.errors, **memory["control"])
            return
        # The saved shadow may be of another kind, so it is moved to the distance that was spent.
        distance = state.errors.estimate - state.errors.on_grid
        step = abs(self._h) or self._control.step
        reviewed = self._timeline.progress(self.t), distance
        self._control = StepControl(self._tolerance, state.errors, step, distance, reviewed)
        pair.accept()
        found = pair.distance(self._schemes[self._plan.scheme], Segment(0, step, 1))
        scale = distance * pair.fine.peak(pair.next_result) / found
        pair.accept()
        result, difference = pair.modes()
        self._regrid(self._points[1], result, difference * (scale if self._h else 1))

    def sample(self) -> Sample:
        pair, requested = self._pair, self.fourier
        fourier, energies, others = pair.fine.fourier, pair.fine.hamiltonian.energies, {}
        if energies.needs_field:
            others = energies.from_field(fourier.in_space(pair.result), self.t)
        if fourier is requested:
            requested.copy(pair.result, requested.scratch)
        else:
            requested.set_modes(requested.scratch, fourier.modes(pair.result))
        return self._sampler.measure(self.t, self._h, partial(energies, others=others))

    def advance(self, target: float) -> bool:
        control, plan = self._control, self._plan
        require_progress(control.step, self.t, target)
        self._hold_trial(target)
        scheme = self._schemes[plan.scheme]
        segment = self._next_segment(scheme, target)
        steps = scheme.result_steps(segment.steps)
        self._look_at_terms(segment)
        if not self._try_segment(scheme, segment):
            self._rejected += steps
            return False
        self._steps[scheme.name] += steps
        self.t, self._h = segment.end, (segment.end - segment.start) / steps
        ahead = self.t + _MANY_STEPS * self._h
        if self._timeline.is_switch(self.t) and self._timeline.clear_until(self.t, ahead) == ahead:
            control.measure_next()
        spent, now = control.spent, self._timeline.progress(self.t)
        if self.t == target and spent.estimate > self._tolerance and spent.exceeded_at is None:
            spent.exceeded_at = self.t
        if stricter := control.stricter(now, self._rounding):
            self._rejected += self._steps.total()
            mean_step = abs(self.t - self._problem.scope.start) / self._steps.total()
            self._begin_pass(stricter, mean_step, plan.scheme)
            raise StartAgain
        return True

    @property
    def _rounding(self) -> float:
        drift = 1 if self._problem.equation.conserves_mass else _UNCHECKED_DRIFT
        return drift * ROUNDING_PER_EVALUATION * self._plan.work

    def _begin_pass(self, spent: ErrorsSpent, step: float, scheme: str) -> None:
        self.t, self._h, self._steps = self._problem.scope.start, 0.0, Counter()
        self._plan = _Plan(scheme, (self.t, self.t), [])
        self._control = StepControl(self._tolerance, spent, step)
        self._drop_pair()
        requested, psi = self.fourier, self._initial()
        peak = max(float(np.abs(psi).max()), self._problem.equation.amplitude_floor)
        unit = psi / peak
        del psi
        requested.real_to_hybrid(unit * (unit.real**2 + unit.imag**2), requested.scratch)
        of_cube = requested.modes(requested.scratch).copy()
        requested.real_to_hybrid(unit, requested.scratch)
        del unit
        modes, limit = requested.modes(requested.scratch).copy(), self._control.grid_limit
        shadow = self._resolution.first(modes, of_cube, limit)
        shadow, self._plan.seams = self._resolution.showing_terms(shadow, self.t)
        modes *= peak
        while True:
            pair = self._new_pair(self._resolution.for_result(shadow), shadow)
            pair.fine.fourier.set_modes(pair.result, modes)
            if (shadow := self._judge_grid(pair.result, self.t, peak, True)[1]) == self._points[1]:
                break
            del pair
        pair.coarse.fourier.set_modes(pair.shadow, modes)
        noise = max(min(_SHADOW_NOISE * spent.strictness, limit), _LEAST_NOISE)
        pair.disturb_shadow(noise * peak)

    def _judge_grid(
        self, field: HybridField, t: float, peak: float, is_thorough: bool
    ) -> tuple[float, Points]:
        pair, shadow = self._pair, self._points[1]
        if pair.has_one_grid:
            return 0.0, shadow
        modes, limit = pair.fine.fourier.modes(field).copy(), self._control.grid_limit
        # A segment that went wrong may leave any values, and is rejected for its distance.
        with np.errstate(all="ignore"):
            forced = pair.grid_error(modes, t, self._span) / peak if is_thorough else 0.0
            modes *= 1 / peak
            return self._resolution.judge(shadow, modes, forced, self._plan.seams, limit)

    def _next_segment(self, scheme: Scheme, target: float) -> Segment:
        if target != self._plan.interval[1]:
            self._plan.interval = self.t, target
        longest = self._span * scheme.stages / _LEAST_EVALUATIONS
        left = count_steps(target - self.t, min(self._control.step, longest))
        h = (target - self.t) / left
        most = min(_LONGEST_SEGMENT * self._span / abs(h), _MOST_EVALUATIONS / scheme.stages)
        most = min(most, 2 * self._control.patience)
        # Pairs of steps give the result no more than it needs. An odd one joins the last segment.
        steps = 2 * max(int(most / 2), 1)
        segment = Segment(self.t, self.t + steps * h, steps)
        if left <= steps + 1:
            segment = Segment(self.t, target, left)
        clear = self._timeline.clear_until(self.t, segment.end)
        if clear != segment.end:
            whole = int((clear - self.t) / h / 2) * 2
            segment = Segment(self.t, clear, count_steps(clear - self.t, abs(h)))
            if whole:
                segment = Segment(self.t, self.t + whole * h, whole)
        return segment._replace(between=self._timeline.between_switches(segment.start, segment.end))

    def _is_sliver(self, segment: Segment) -> bool:
        """Between two switches that only rounding keeps apart, nothing is learnt of the step."""
        return segment.step < min(_SLIVER * self._span, self._control.step / 2)

    def _look_at_terms(self, segment: Segment) -> None:
        since = self._plan.looked_at
        if since is not None and self._timeline.clear_until(since, segment.end) == segment.end:
            return
        self._plan.looked_at = segment.start
        t = segment.start + _LOOK_AT * (segment.end - segment.start)
        shadow, self._plan.seams = self._resolution.showing_terms(self._points[1], t)
        if shadow != self._points[1]:
            self._regrid(shadow, *self._pair.modes())

    def _try_segment(self, scheme: Scheme, segment: Segment) -> bool:
        pair, control, now = self._pair, self._control, self._timeline.progress(segment.end)
        pair.try_segment(scheme, segment)
        if (unseen := self._unseen_error(segment)) > UNSEEN_SHARE * self._tolerance:
            control.step = min(control.step, abs(segment.end - segment.start) / 4)
            control.measure_next()
            return False
        peak = pair.fine.peak(pair.next_result)
        distance = pair.distance(scheme, segment) / peak if peak < math.inf else math.inf
        is_reviewed = control.wants_review(now, distance)
        on_grid, shadow = self._judge_grid(pair.next_result, segment.end, peak, is_reviewed)
        is_good = shadow == self._points[1] or on_grid <= _GRID_OVERSHOOT * control.grid_limit
        if is_reviewed and not self._review_steps(scheme, segment, distance, peak, is_good):
            return False
        if is_good:
            self._plan.work += scheme.result_steps(segment.steps) * scheme.stages
            pair.accept()
            control.spend(distance, on_grid, self._rounding)
            control.spent.estimate = max(control.spent.estimate, unseen)
        if shadow != self._points[1] and not (is_good and now == 1):
            del pair
            self._regrid(shadow, *self._pair.modes())
        return is_good

    def _unseen_error(self, segment: Segment) -> float:
        if not self._events.sharp:
            return 0.0
        pair, fourier = self._pair, self._pair.fine.fourier
        fields = fourier.in_space(pair.result).copy(), fourier.in_space(pair.next_result)
        return self._events.error_over(fourier.grid, (segment.start, segment.end), fields)

    def _review_steps(
        self, scheme: Scheme, segment: Segment, distance: float, peak: float, is_grid_good: bool
    ) -> bool:
        """Whether they were short enough. Either way, the next step is set."""
        start, now = map(self._timeline.progress, (segment.start, segment.end))
        control, own = self._control, None
        # A distance this small is the shadow's noise, which says nothing of the steps.
        if distance < _SHADOW_NOISE or control.wants_own_error(now, distance, is_grid_good):
            rounding = ROUNDING_PER_EVALUATION * scheme.result_steps(segment.steps) * scheme.stages
            own = max(self._pair.own_error(scheme, segment) / peak - rounding, 0.0)
        if control.rejects(now, distance, own, segment.step, scheme.order):
            return False
        if is_grid_good and not self._is_sliver(segment):
            control.review(start, now, distance, own, segment.step, scheme.order)
        return True

    def _hold_trial(self, target: float) -> None:
        plan, control, done = self._plan, self._control, self._timeline.progress(self.t)
        is_due = plan.work >= plan.next_trial and len(self._schemes) > 1
        if control.segments or control.patience == 1 or not is_due:
            return
        present = self._schemes[plan.scheme]
        segment = self._next_segment(present, target)
        if self._is_sliver(segment):
            return
        end = self._timeline.progress(segment.end)
        trial = SchemeTrial(self._schemes.values(), present, segment, (1 - done) / (end - done))
        if not trial.is_affordable:
            return
        plan.next_trial = trial.next_after(plan.work)
        interval = abs(plan.interval[1] - plan.interval[0])
        if winner := trial.hold(self._pair, control.allowance(done, end), interval):
            (plan.scheme, control.step), control.patience = winner, 1

    def _regrid(self, shadow: Points, result: Complex, difference: Complex) -> None:
        self._new_pair(self._resolution.for_result(shadow), shadow).set_modes(result, difference)

    def _drop_pair(self) -> None:
        if hasattr(self, "_pair"):
            self._evaluations += self._pair.evaluations
            del self._pair

    def _new_pair(self, result: Points, shadow: Points) -> Pair:
        self._drop_pair()
        whole, threads = self._problem.grid, self._problem.threads

        def solver(points: Points, fourier: Fourier | None = None) -> Solver:
            problem = self._problem.on(points)
            return Solver(problem, fourier or problem.fourier())

        fine = solver(result, self.fourier if result == whole.points else None)
        is_large = math.prod(self.fourier.shape) > _SMALL_GRID
        has_one_solver = shadow == result and (is_large or fine.fourier.team.size == threads)
        self._points = result, shadow
        self._pair = Pair(fine, fine if has_one_solver else solver(shadow), threads)
        return self._pair
