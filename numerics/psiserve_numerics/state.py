"""The state from which a run resumes. These names and their meanings are checkpoint format 2.

A `memory` is extra: what a stepper or a controller needs to go on to the last bit as if it had
never stopped. Every reader does without it too, so a release that changes one only raises
`MEMORY_VERSION`. Arrays are lent, not copied.
"""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, SkipValidation, model_validator

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.report import Notice

MEMORY_VERSION = 4


def _with_components(field: Complex) -> Complex:
    """A single field may be saved without the first axis, which counts the components."""
    return field if field.ndim == 4 else field[None]


_Field = Annotated[SkipValidation[Complex], AfterValidator(_with_components)]


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", arbitrary_types_allowed=True, defer_build=True)


class _WithMemory(_Record):
    memory: dict[str, Any] = {}
    memory_version: int = MEMORY_VERSION

    @model_validator(mode="after")
    def _forget_what_another_release_remembered(self) -> Self:
        if self.memory_version != MEMORY_VERSION:
            self.memory, self.memory_version = {}, MEMORY_VERSION
        return self


class FieldState(_WithMemory):
    """ψ on the working grid, in one of the forms that `field.layout` describes."""

    psi: _Field
    # Indexed [component, ky, kz, kx] if so, and otherwise [component, x, ky, kz].
    is_spectral: bool = False
    # The duration of a splitting's last drift or kick, if it is still to be made.
    pending: float = 0.0


class ErrorsSpent(_Record):
    """Of the pass under way. All are relative to the field's peak, but for the last."""

    estimate: float = 0.0
    # The part of the estimate that comes from working on a coarser grid.
    on_grid: float = 0.0
    # The first snapshot at which the estimate was above the tolerance.
    exceeded_at: float | None = None
    passes: int = 1
    # The share of the tolerance that this pass aims at, after earlier ones missed it.
    strictness: float = 1.0
    # The loosest bound that a method with a tolerance for each step has applied to one.
    step_tolerance: float = 0.0


class IntegrationState(_WithMemory):
    t: float
    last_step: float
    field: FieldState
    # The same field from a cruder integration, indexed [component, x, ky, kz].
    shadow: _Field | None = None
    errors: ErrorsSpent = ErrorsSpent()
    # By the name of the scheme that took them.
    steps: dict[str, int]
    rejected_steps: int
    evaluations: int


class RelaxationState(_WithMemory):
    psi: _Field
    iterations: int


class SearchState(_Record):
    # How many of the distinct masses have been relaxed, and the sum of their fields.
    masses_done: int
    field: _Field
    relaxation: RelaxationState
    # How many starts have been tried for a ground state. By default, one if there are `figures`.
    starts_done: int | None = None
    # Of the best ground state so far, which is then the `field`.
    figures: dict[str, float] = {}


class GridFault(_Record):
    """One source of the grid's error, and when and where it was worst."""

    size: float = 0.0
    by_axis: list[float] = [0.0] * 3
    t: float = 0.0
    axis: int = 0
    place: tuple[int, ...] = ()
    # Of a term: the fastest growth of the error.
    rate: float = 0.0


class GridWatchState(_Record):
    # By "dropped", "initial", "field", "edges", or a term's field in the spec.
    faults: dict[str, GridFault] = {}
    looked_at: float
    looks: int = 0


class EdgeState(_Record):
    """Of one axis. Amplitudes are relative to the field's peak."""

    # The largest amplitude on the edge, and the time at which it first mattered.
    reach: float = 0.0
    reached_at: float | None = None
    # A speed that hardly any wave has passed.
    speed: float = 0.0
    # The most that a term has failed to join up, that term's field in the spec, and when.
    term_gap: float = 0.0
    term: str = ""
    term_at: float = 0.0
    # The largest amplitude that has entered an absorbing layer, in each range of wave numbers.
    entered: list[float] = []


class WatchState(_Record):
    grid: GridWatchState
    edges: list[EdgeState]
    # The time and the evaluations at the last sample, and its figures of free flight.
    t: float
    evaluations: int
    flight: list[float] | None
    # The time in which the field then moved by its own size.
    stride: float
    # The largest faults that white noise could have passed for: of the grid, and on an edge.
    noise: tuple[float, float] = (0.0, 0.0)


class EvolutionState(_Record):
    integration: IntegrationState
    solve_seconds: float
    snapshots_stored: int
    samples_due: int
    samples_taken: int | None = None
    # Without it, the grid and the box are watched from the checkpoint on.
    watch: WatchState | None = None


class CheckState(_Record):
    integration: IntegrationState
    times_reached: int


PhaseState = SearchState | EvolutionState | CheckState


class MonitorState(_Record):
    # The first sample, by the names of the store's diagnostics.
    first: dict[str, Any]
    mass_error: float | None = None
    energy_error: float | None = None
    # By their code, followed by their subject if they have one.
    warnings: dict[str, Notice] = {}


class RunState(_Record):
    seconds: float
    # The name of the phase under way, and how far it is. It may not have begun.
    phase: str | None
    within: PhaseState | None
    # The entries of the summary that earlier phases gave.
    figures: dict[str, Any]
    # What the search found, and where the evolution ended; both are indexed [component, x, y, z].
    found: _Field | None
    final: _Field | None
    monitor: MonitorState | None
