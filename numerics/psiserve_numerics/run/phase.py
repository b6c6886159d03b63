"""What the phases of a run have in common, and what they hand on to each other."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from psiserve_numerics.auto.integration import AutoIntegration
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.methods.interfaces import Integration
from psiserve_numerics.methods.named import start_named
from psiserve_numerics.observe.monitor import Monitor
from psiserve_numerics.spec import Spec
from psiserve_numerics.spec.method import AnyMethod, Automatic
from psiserve_numerics.stage.hamiltonian import Problem
from psiserve_numerics.state import PhaseState


@dataclass
class Findings:
    """All that outlives a phase, whose own memory goes to the next."""

    spec: Spec
    problem: Problem
    # Is told at once of a warning that a caller who waits for the end may never see.
    alert: Callable[[str], None]
    # Entries of the summary.
    figures: dict[str, Any] = field(default_factory=dict)
    monitor: Monitor | None = None
    final: Complex | None = None


class Phase(Protocol):
    """Its run calls `advance` until it is `done`, and then keeps its `figures`."""

    done: bool = False

    def advance(self) -> None:
        """Do a piece of work no longer than a step."""

    def state(self) -> PhaseState | None:
        """What its constructor needs to go on from here. Valid until the next `advance`."""

    def figures(self) -> dict[str, Any]:
        """Its entries of the summary, as far as they are known."""

    @property
    def fraction(self) -> float:
        """How much of it is done."""

    @property
    def steps_tried(self) -> int: ...


def start(method: AnyMethod, problem: Problem, initial: Callable[[], Complex]) -> Integration:
    """`initial` makes the field anew each time, which spares the memory to keep it."""
    if isinstance(method, Automatic):
        return AutoIntegration(method.tolerance, problem, initial)
    return start_named(method, problem, initial())
