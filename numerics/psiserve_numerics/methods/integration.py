"""What any way of solving a problem provides."""

from typing import Protocol

from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.fourier import Fourier
from psiserve_numerics.report import Effort, Sample
from psiserve_numerics.state import IntegrationState


class StartAgain(Exception):
    """`advance` has gone back to the start, and all that it gave so far is withdrawn."""


class Integration(Protocol):
    """A field on its way through a problem's span."""

    # Of the spec's grid. A sample leaves the field in its real scratch.
    fourier: Fourier

    @property
    def t(self) -> float: ...

    @property
    def effort(self) -> Effort: ...

    def advance(self, target: float) -> bool:
        """Try one step towards `target` and say whether it was taken. The last lands exactly."""

    def state(self) -> IntegrationState: ...

    def restore(self, state: IntegrationState) -> None: ...

    def sample(self) -> Sample:
        """The diagnostics now. Sampling never changes what is computed next."""

    def sampled_field(self) -> Complex:
        """The field at the last sample, in the grid's `shape`; valid until the next call."""
