"""What a run says about itself. Importing this loads neither numba nor FFTW."""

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
    t: float | None = None
    steps: int = 0
    eta_seconds: float | None = None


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
    mass_error: float
    """max |M(t) − M(0)| / M(0) over the samples."""
    energy_error: float | None
    """max |E(t) − E(0)| / |E(0)| over the samples; null if energy is not conserved."""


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
