"""The splitting engine: alternating exact flows of the kinetic and the potential part."""

import math
from collections.abc import Sequence
from functools import cache

from psiserve_numerics.field.blocks import HybridField
from psiserve_numerics.schemes.splittings import RKN4_COMPANION, SPLITTINGS, Move, Splitting
from psiserve_numerics.stage.hamiltonian import Hamiltonian
from psiserve_numerics.state import FieldState


class _Moves:
    """Some moves of a step, as a routine for each field that they are made on."""

    def __init__(self, hamiltonian: Hamiltonian, moves: Sequence[Move], leaves: float = 0) -> None:
        self._hamiltonian, self._kicks = hamiltonian, sum(move.is_kick for move in moves)
        self._routine = cache(lambda field: hamiltonian.splitting(field, moves, leaves))

    def make(
        self, field: HybridField, t: float, h: float, pending: float = 0, steps: int = 1
    ) -> None:
        """The first move is lengthened by `pending`."""
        self._hamiltonian.run(self._routine(field), t, h, pending, steps)
        self._hamiltonian.evaluations += self._kicks * steps


class Propagator:
    """A symmetric splitting, in place.

    A step ends with the kind of move that the next begins with, so the last move stays pending and
    is merged into that one.
    """

    def __init__(self, hamiltonian: Hamiltonian, scheme: Splitting) -> None:
        *moves, last = scheme.moves
        self._last_weight = last.weight
        self._steps = _Moves(hamiltonian, moves, last.weight)
        self._closing = _Moves(hamiltonian, [Move(last.is_kick, 0.0, 0.0)])

    def step(
        self, field: HybridField, t: float, h: float, pending: float = 0, steps: int = 1
    ) -> float:
        """Returns the time that is now pending."""
        self._steps.make(field, t, h, pending, steps)
        return self._last_weight * h

    def close(self, field: HybridField, t: float, pending: float) -> None:
        """Make the last move of the step that ended at `t`."""
        self._closing.make(field, t, 0.0, pending)


class FieldHolder:
    """Keeps a field between steps, and the time for which its last move is pending."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian, self.field = hamiltonian, hamiltonian.fourier.hybrid_field()
        self._pending = 0.0

    def load(self, field: HybridField, t: float) -> None:
        self.hamiltonian.fourier.copy(field, self.field)
        self._pending = 0.0

    def read(self, field: HybridField, t: float) -> None:
        self.hamiltonian.fourier.copy(self.field, field)

    def state(self) -> FieldState:
        return FieldState(psi=self.field.array, pending=self._pending)

    def restore(self, state: FieldState, t: float) -> None:
        self.field.array[...], self._pending = state.psi, state.pending


class SplitStepper(FieldHolder):
    def __init__(self, hamiltonian: Hamiltonian, scheme: Splitting) -> None:
        super().__init__(hamiltonian)
        self._propagator = Propagator(hamiltonian, scheme)

    def step(self, t: float, h: float) -> None:
        self._pending = self._propagator.step(self.field, t, h, self._pending)

    def read(self, field: HybridField, t: float) -> None:
        super().read(field, t)
        if self._pending:
            evaluations = self.hamiltonian.evaluations
            self._propagator.close(field, t, self._pending)
            self.hamiltonian.evaluations = evaluations


class EmbeddedSplitStepper(SplitStepper):
    """rkn4 beside a companion of order 3; both start from the last accepted state."""

    error_power = RKN4_COMPANION.order + 1

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        super().__init__(hamiltonian, SPLITTINGS["rkn4"])
        main, companion = SPLITTINGS["rkn4"].moves, RKN4_COMPANION.moves
        shared = next(n for n, move in enumerate(companion) if move != main[n])
        self._shared, self._main, self._companion = (
            _Moves(hamiltonian, moves)
            for moves in (main[:shared], main[shared:], companion[shared:])
        )
        self._trial = hamiltonian.fourier.hybrid_field()

    def attempt(self, t: float, h: float) -> float:
        fourier = self.hamiltonian.fourier
        trial, other = self._trial, fourier.scratch
        fourier.copy(self.field, trial)
        self._shared.make(trial, t, h, self._pending)
        fourier.copy(trial, other)
        self._main.make(trial, t, h)
        self._companion.make(other, t, h)
        fourier.subtract(trial, other, other)
        scale = max(fourier.mean_density(trial), self.hamiltonian.least_density)
        return math.sqrt(fourier.mean_density(other) / scale)

    def accept(self) -> None:
        self.field, self._trial = self._trial, self.field
        self._pending = 0.0
