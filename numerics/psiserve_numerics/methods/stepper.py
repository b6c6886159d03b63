"""What step control needs from an engine."""

from typing import Protocol

from psiserve_numerics.field.blocks import Mixed
from psiserve_numerics.state import FieldState


class Holder(Protocol):
    """Holds a field."""

    def load(self, field: Mixed, t: float) -> None:
        """Start from a copy of `field` at time `t`."""

    def read(self, field: Mixed, t: float) -> None:
        """Copy out the field, which is at `t`. Reading never changes what is computed next."""

    def state(self) -> FieldState: ...

    def restore(self, state: FieldState, t: float) -> None: ...


class Stepper(Holder, Protocol):
    def step(self, t: float, h: float) -> None:
        """Advance from `t` to `t + h`."""


class EmbeddedStepper(Stepper, Protocol):
    """A stepper that can estimate a step's error before committing to it."""

    # The estimate falls as the step to this power.
    error_power: int

    def attempt(self, t: float, h: float) -> float:
        """Compute a step without taking it, and return its estimated relative L2 error."""

    def accept(self) -> None:
        """Take the step last attempted."""
