"""What a run says about itself. Importing this loads neither numba nor FFTW."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict

from psiserve_numerics.field.arrays import Array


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
    grid_error_estimate: float | None = None
    """The error that the grid causes, in the same norm. It is a rough figure."""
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
    final: dict[str, float | None] | None = None
    """The last `mass`, `energy`, `max_density`, and each measure that is one real number."""


@dataclass(frozen=True)
class Effort:
    steps: int
    rejected_steps: int
    evaluations: int
    # For a method that answers for its final error.
    error_estimate: float | None = None
    exceeded_at: float | None = None
    choices: Choices | None = None
    # For one that chooses its steps: `Timeline.doubtful_from`.
    doubtful_from: float = math.inf

    @property
    def steps_tried(self) -> int:
        return self.steps + self.rejected_steps


class Spectrum(NamedTuple):
    """Of the wave numbers along one axis."""

    mean: float
    spread: float
    # The shares of the mass in the upper half of the modes, and in the highest sixteenth.
    upper_half: float
    highest: float


@dataclass(frozen=True)
class Sample:
    """The diagnostics at one time."""

    sample_time: float
    step_size: float
    mass: float
    # The parts of the energy, under names that end in "_energy".
    energies: dict[str, float]
    max_density: float
    spectral_tail: float
    edge_mass: float
    centre: tuple[float, ...]
    width: tuple[float, ...]
    momentum: tuple[float, ...]
    # For the warnings alone, and not stored.
    spectra: tuple[Spectrum, ...] = ()
    # About z, from 2D up.
    angular_momentum: float = 0.0
    # If the spec names components.
    component_mass: tuple[float, ...] = ()
    # The user's, where the sample is stored.
    measures: Mapping[str, Array] = field(default_factory=dict)

    @property
    def energy(self) -> float:
        return sum(self.energies.values())

    def columns(self) -> dict[str, Any]:
        """By the names of `diagnostic_names`."""
        known = {**vars(self), "energy": self.energy, **self.energies}
        names = diagnostic_names(self.energies, len(self.centre), bool(self.component_mass))
        return {name: known.get(name, 0.0) for name in names}

    def outcome(self) -> dict[str, float | None]:
        """For `Summary.final`. JSON has no number for what is not finite."""
        figures = {"mass": self.mass, "energy": self.energy, "max_density": self.max_density}
        numbers = (name for name, v in self.measures.items() if v.shape == () and v.dtype == float)
        figures |= {name: float(self.measures[name]) for name in numbers}
        return {name: value if math.isfinite(value) else None for name, value in figures.items()}


_PER_AXIS = ("centre", "width", "momentum")
# The second dimension of the diagnostics that have one.
SECOND_DIMENSION = {**dict.fromkeys(_PER_AXIS, "axis"), "component_mass": "component"}
# Every result has these, in this order, whatever its equation.
_ALWAYS_STORED = (
    *("sample_time", "step_size", "mass", "energy", "kinetic_energy", "contact_energy"),
    *("local_energy", "gravity_energy", "external_energy", "max_density", "spectral_tail"),
    *("edge_mass", *_PER_AXIS),
)


def diagnostic_names(energies: Iterable[str | None], axes: int, has_components: bool) -> list[str]:
    """Of a result whose terms have these energies."""
    more = ["angular_momentum"] * (axes > 1) + ["component_mass"] * has_components
    return list(dict.fromkeys((*_ALWAYS_STORED, *filter(None, energies), *more)))


def stored_names(energies: Iterable[str | None]) -> set[str]:
    """All that a result or its exports may hold beside the measures."""
    within = ("", "_x", "_y", "_z", "_xy", "_xz", "_yz")
    dimensions = ("time", "sample", "axis", "x", "y", "z", "kx", "ky", "kz", "component")
    others = ("psi", "potential", "chemical_potential")
    in_netcdf = ("density", "density_yx", "density_zyx")
    shells = (name + axes for name in "rk" for axes in within)
    return {*diagnostic_names(energies, 3, True), *dimensions, *others, *in_netcdf, *shells}


def energy_parts(names: Iterable[str]) -> list[str]:
    return [name for name in names if name.endswith("_energy")]


def energy_scale(first: Mapping[str, Any]) -> float:
    """What changes of energy are relative to: |E|, unless its parts nearly cancel."""
    total, magnitude = abs(float(first["energy"])), sum(abs(first[n]) for n in energy_parts(first))
    return total if total >= 1e-3 * magnitude else float(magnitude)
