"""The splitting engine: alternating exact flows of the kinetic and the potential part."""

import math
from collections.abc import Sequence

import numpy as np

from psiserve_numerics.field import kernels
from psiserve_numerics.field.arrays import aligned_zeros
from psiserve_numerics.field.blocks import Mixed
from psiserve_numerics.field.fftw import line_transforms
from psiserve_numerics.field.fourier import Lane
from psiserve_numerics.schemes.splittings import RKN4_COMPANION, SPLITTINGS, Move, Splitting
from psiserve_numerics.stage.hamiltonian import Hamiltonian
from psiserve_numerics.state import FieldState

_SHORT_LINE = 4096


def _perform(
    hamiltonian: Hamiltonian,
    field: Mixed,
    moves: Sequence[Move],
    t: float,
    h: float,
    pending: float,
) -> None:
    """Make the `moves` of a step from `t`, lengthening the first by `pending`."""
    for is_kick, weight, clock in moves:
        if is_kick:
            hamiltonian.kick(field, t + clock * h, weight * h + pending)
        else:
            hamiltonian.drift(field, t + clock * h, weight * h, pending)
        pending = 0.0


def propagate(
    hamiltonian: Hamiltonian, scheme: Splitting, field: Mixed, t: float, h: float, steps: int
) -> None:
    """Take whole steps in place, merging the moves where two steps meet."""
    if _propagate_line(hamiltonian, scheme, field, h, steps):
        return
    *moves, closing = scheme.moves
    for n in range(steps):
        _perform(hamiltonian, field, moves, t + n * h, h, closing.weight * h if n else 0.0)
    _perform(hamiltonian, field, [closing], t + (steps - 1) * h, h, 0.0)


def _propagate_line(
    hamiltonian: Hamiltonian, scheme: Splitting, field: Mixed, h: float, steps: int
) -> bool:
    """On a short line Python would take half the time. False where this way does not apply."""
    size = hamiltonian.fourier.grid.size
    if not hamiltonian.fixed or size > _SHORT_LINE or not (fftw := line_transforms(size)):
        return False
    times, opens_with_kick = (
        h * np.array([move.weight for move in scheme.moves]),
        scheme.first == "kick",
    )
    tables = aligned_zeros((times.size // 4 + 3, size), np.complex128)
    kernels.split_line(
        field.slabs[0], tables, fftw, hamiltonian.fourier.kinetic_along, *hamiltonian.fixed, times,
        opens_with_kick, steps,
    )  # fmt: skip
    hamiltonian.evaluations += scheme.stages * steps + opens_with_kick
    return True


class SplitStepper:
    """A symmetric splitting, in place on one field.

    A step ends with the kind of move that the next begins with, so the last move stays pending and
    is merged into that one.
    """

    def __init__(self, hamiltonian: Hamiltonian, scheme: Splitting) -> None:
        self._hamiltonian = hamiltonian
        *self._moves, self._closing = scheme.moves
        self._field = hamiltonian.fourier.mixed_field()
        self._pending = 0.0

    def load(self, field: Mixed, t: float) -> None:
        self._hamiltonian.fourier.copy(field, self._field)
        self._pending = 0.0

    def step(self, t: float, h: float) -> None:
        _perform(self._hamiltonian, self._field, self._moves, t, h, self._pending)
        self._pending = self._closing.weight * h

    def read(self, field: Mixed, t: float) -> None:
        self._hamiltonian.fourier.copy(self._field, field)
        if self._pending:
            evaluations = self._hamiltonian.evaluations
            _perform(self._hamiltonian, field, [self._closing], t, 0.0, self._pending)
            self._hamiltonian.evaluations = evaluations

    def state(self) -> FieldState:
        return FieldState(psi=self._field.array, pending=self._pending)

    def restore(self, state: FieldState, t: float) -> None:
        self._field.array[...], self._pending = state.psi, state.pending


class EmbeddedSplitStepper(SplitStepper):
    """rkn4 beside a companion of order 3; both start from the last accepted state."""

    error_power = RKN4_COMPANION.order + 1

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        super().__init__(hamiltonian, SPLITTINGS["rkn4"])
        main, companion = SPLITTINGS["rkn4"].moves, RKN4_COMPANION.moves
        shared = next(n for n, move in enumerate(companion) if move != main[n])
        self._shared, self._main, self._companion = main[:shared], main[shared:], companion[shared:]
        self._trial = hamiltonian.fourier.mixed_field()

    def attempt(self, t: float, h: float) -> float:
        hamiltonian, fourier = self._hamiltonian, self._hamiltonian.fourier
        trial, other = self._trial, fourier.scratch
        fourier.copy(self._field, trial)
        _perform(hamiltonian, trial, self._shared, t, h, self._pending)
        fourier.copy(trial, other)
        _perform(hamiltonian, trial, self._main, t, h, 0.0)
        _perform(hamiltonian, other, self._companion, t, h, 0.0)

        def norms(lane: Lane, n: int) -> tuple[float, float]:
            tile = lane.slab_tiles[n]
            np.copyto(tile, trial.slabs[n])
            whole = kernels.squared_norm(tile)
            np.subtract(tile, other.slabs[n], out=tile)
            return kernels.squared_norm(tile), whole

        difference, whole = map(sum, zip(*fourier.over_slabs(norms), strict=True))
        return math.sqrt(difference / whole)

    def accept(self) -> None:
        self._field, self._trial = self._trial, self._field
        self._pending = 0.0
