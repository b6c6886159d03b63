"""What a run says about itself. Importing this loads neither numba nor FFTW."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Notice(_Record):
    """A warning or an error."""

    code: str
    """A stable name, such as `under_resolved`."""
    message: str
    """When it happened and what to change."""


class Progress(_Record):
    fraction: float = 0.0
    """Of the whole job, checks included."""
    stage: str | None = None
    """`ground_state`, `solve`, or the name of the check under way."""
    t: float | None = None
    steps: int = 0
    eta_seconds: float | None = None


class Choices(_Record):
    """What `auto` chose."""

    steps: dict[str, int]
    """How many steps each scheme took: a splitting, or a tableau of the integrating factor."""
    points: tuple[int, ...]
    """The working grid at the end."""
    passes: int
    """How many times the run was started."""


class Summary(_Record):
    """The cost and accuracy of a finished run. A figure that does not apply is null."""

    method: str
    steps: int
    rejected_steps: int
    evaluations: int
    """Of the potential."""
    mean_step: float | None
    solve_seconds: float
    """The main integration alone: no set-up, diagnostics, storage or checks."""
    mass_error: float | None
    """max |M(t) − M(0)| / M(0) over the samples; null under loss."""
    energy_error: float | None
    """max |E(t) − E(0)| / |E(0)| over the samples; null if energy is not conserved."""
    error_estimate: float | None = None
    """For `auto`: the largest max |ψ − exact| / max |exact| over the run, exact being in time."""
    choices: Choices | None = None
    chemical_potential: float | None = None
    """Of an initial ground state."""
    ground_state_residual: float | None = None
    """Its ‖Hψ − μψ‖/‖ψ‖, over its kinetic energy and the spread of its potential."""
    reversal_error: float | None = None
    """max |ψ(start) − ψ run there and back|."""
    reference_error: float | None = None
    """max |ψ(end) − the reference run's|."""
    reference_tolerance: float | None = None
    """The reference run's tolerance: 1e-14, or as tight as rounding allowed."""
    refinement_error: float | None = None
    """max |ψ(end) − that on a grid twice as fine|."""


@dataclass(frozen=True)
class Effort:
    steps: int
    rejected_steps: int
    evaluations: int
    # For a method that answers for its final error.
    error_estimate: float | None = None
    exceeded_at: float | None = None
    choices: Choices | None = None


@dataclass(frozen=True)
class Sample:
    """The diagnostics at one time."""

    sample_time: float
    step_size: float
    mass: float
    energy: float
    kinetic_energy: float
    contact_energy: float
    local_energy: float
    gravity_energy: float
    external_energy: float
    max_density: float
    spectral_tail: float
    edge_mass: float
    centre: tuple[float, ...]
    width: tuple[float, ...]
    momentum: tuple[float, ...]


ENERGY_PARTS = (
    "kinetic_energy",
    "contact_energy",
    "local_energy",
    "gravity_energy",
    "external_energy",
)
PER_AXIS = ("centre", "width", "momentum")


def energy_scale(parts: Sequence[float]) -> float:
    """What changes of energy are relative to: |E|, unless its parts nearly cancel."""
    total, magnitude = abs(sum(parts)), sum(map(abs, parts))
    return total if total >= 1e-3 * magnitude else magnitude
