"""Steps under white noise: half a step of noise, a step of all the rest, and the other half."""

import math
from typing import Any

from psiserve_numerics.formula import probes
from psiserve_numerics.formula.timeline import Timeline
from psiserve_numerics.methods.control import (
    MOST_GROWTH,
    AdaptiveSteps,
    NamedIntegration,
    count_steps,
    require_progress,
)
from psiserve_numerics.methods.splitting import FieldHolder
from psiserve_numerics.observe.waves import FreeWaves
from psiserve_numerics.stage.hamiltonian import Problem
from psiserve_numerics.stage.noise import MOST_HALVINGS, NoiseFlow, Subinterval
from psiserve_numerics.state import IntegrationState

# An integrator takes the free waves exactly, so its own steps say nothing of them. In one step of
# noise, the fastest may turn by this angle, and be damped by this share. The variance of a mode
# that is damped by d in a step is too large by d²/3.
_MOST_TURN, _MOST_DAMPING = 2.0, 0.1
_FEWEST_STEPS = 200
# The strength of the noise is taken at the middle of each half step. Where it changes, a step is
# at most this share of a cell of its timeline.
_SHARE_OF_CELL = 1 / 16


def longest_noisy_step(problem: Problem) -> float:
    """For a method that chooses its steps."""
    scope, equation = problem.scope, problem.equation
    waves = FreeWaves(equation, problem.grid)
    damping = probes.over_time(equation.plan.damping, scope)
    decay = float(damping.max()) * waves.fastest + waves.fastest_decay
    longest = 1 / max(waves.fastest / _MOST_TURN, decay / _MOST_DAMPING)
    return min(longest, abs(scope.end - scope.start) / _FEWEST_STEPS or math.inf)


class NoisySteps(NamedIntegration):
    """Each interval is cut into whole steps within `longest`, which fix the path of the noise.

    A whole step is halved at least `halvings` times, and more often while the `inner` control wants
    shorter steps. That refines the same path.
    """

    def __init__(self, inner: NamedIntegration, longest: float, halvings: int) -> None:
        self._holder = FieldHolder(hamiltonian := inner.stepper.hamiltonian)
        super().__init__(inner.name, self._holder, inner.scope)
        self._noise, self._inner = NoiseFlow(hamiltonian.on), inner
        self.doubtful_from = inner.doubtful_from
        self._longest, self._least = longest, halvings
        plan, is_adaptive = hamiltonian.equation.plan, isinstance(inner, AdaptiveSteps)
        strengths = [*plan.white_noise, plan.shared_noise] * is_adaptive
        self._timeline = Timeline(strengths, hamiltonian.equation.scope, 1e-2)
        # The whole steps that are left of the interval, their length, and the next piece of one.
        self._remaining, self._whole, self._halvings, self._piece = 0, 0.0, halvings, 0

    def advance(self, target: float) -> bool:
        if self._remaining == 0:
            self._remaining = count_steps(target - self.t, self._longest)
            self._whole = (target - self.t) / self._remaining
        arrival = self._arrival(target)
        while self._passes_over_pulse(arrival) and self._halvings < MOST_HALVINGS:
            self._halvings, self._piece = self._halvings + 1, 2 * self._piece
            arrival = self._arrival(target)
        inner, field, pieces = self._inner, self._holder.field, 2**self._halvings
        require_progress(arrival - self.t, self.t, target)
        self._noise.add(field, self._half(target, 0))
        inner.stepper.load(field, self.t)
        inner.t = self.t
        while inner.t != arrival:
            inner.advance(arrival)
        inner.stepper.read(field, arrival)
        self._noise.add(field, self._half(target, 1))
        self.t, self.last_step = arrival, arrival - self.t
        self.steps, self.rejected_steps = self.steps + 1, inner.rejected_steps
        finished, self._piece = divmod(self._piece + 1, pieces)
        self._remaining -= finished
        if isinstance(inner, AdaptiveSteps):
            self._follow(inner.proposal / self.last_step)
        return True

    def _arrival(self, target: float) -> float:
        left = self._remaining - math.ldexp(self._piece + 1, -self._halvings)
        return target - left * self._whole

    def _passes_over_pulse(self, arrival: float) -> bool:
        line, h = self._timeline, arrival - self.t
        return len(line.cuts) > 2 and h > _SHARE_OF_CELL * line.shortest_cell(self.t, arrival)

    def _half(self, target: float, which: int) -> Subinterval:
        half, number = divmod(2 * self._piece + which, 2**self._halvings)
        start = target - (self._remaining - half / 2) * self._whole
        return Subinterval(start, self._whole / 2, self._halvings, number)

    def _follow(self, growth: float) -> None:
        """The step stays well within what the inner control proposes, as a multiple of it."""
        if growth < MOST_GROWTH / 2 and self._halvings < MOST_HALVINGS:
            self._halvings, self._piece = self._halvings + 1, 2 * self._piece
        elif growth > 0.99 * MOST_GROWTH and self._halvings > self._least and not self._piece % 2:
            self._halvings, self._piece = self._halvings - 1, self._piece // 2

    def memory(self) -> dict[str, Any]:
        place = [self._remaining, self._whole, self._halvings, self._piece]
        return {"place": place, "inner": self._inner.memory()}

    def restore(self, state: IntegrationState) -> None:
        super().restore(state)
        self._inner.rejected_steps = state.rejected_steps
        if state.memory:
            self._remaining, self._whole, self._halvings, self._piece = state.memory["place"]
            if isinstance(self._inner, AdaptiveSteps):
                self._inner.proposal = state.memory["inner"]["proposal"]
