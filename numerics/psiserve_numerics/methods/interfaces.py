"""What a run needs from any way of solving a problem, and step control from an engine."""

from typing import Protocol

from psiserve_numerics.field.blocks import HybridField
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.report import Effort, Sample
from psiserve_numerics.stage.hamiltonian import Hamiltonian
from psiserve_numerics.state import FieldState, IntegrationState


class StartAgain(Exception):
    """`advance` has gone back to the start, and all that it gave so far is withdrawn."""


class Integration(Protocol):
    """A field on its way through a problem's span."""

    # Of the spec's grid. A sample leaves the field in its real scratch.
    fourier: Fourier
    t: float

    @property
    def effort(self) -> Effort: ...

    def advance(self, target: float) -> bool:
        """Try one step towards `target` and say whether it was taken. The last lands exactly."""

    def state(self) -> IntegrationState: ...

    def restore(self, state: IntegrationState) -> None: ...

    def sample(self) -> Sample:
        """The diagnostics now. Sampling never changes what is computed next."""


class Holder(Protocol):
    """Holds a field."""

    hamiltonian: Hamiltonian

    def load(self, field: HybridField, t: float) -> None:
        """Start from a copy of `field` at time `t`."""

    def read(self, field: HybridField, t: float) -> None:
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
