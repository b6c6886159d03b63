"""The `method` part of a spec, and the registry of methods."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.schemes.tableaux import TABLEAUX
from psiserve_numerics.validation import Number, Positive, Section, one_of, refuse, tagged

Tolerance = Annotated[Number, Field(ge=1e-15, le=0.1)]


class Automatic(Section):
    """The fastest way to a result within the tolerance."""

    name: Literal["auto"] = "auto"
    tolerance: Tolerance = 1e-6
    """The bound on max |ψ − exact| / max |exact| at every snapshot."""


class IntegratingFactor(Section):
    """The integrating factor (Lawson) method with the optimal gauge constant."""

    name: Literal["ifc"] = "ifc"
    tolerance: Tolerance | None = None
    """The bound on the relative L2 error of one step; 1e-10 unless a step is given."""
    tableau: Annotated[str, one_of(TABLEAUX)] = "dp54"
    """The Runge–Kutta scheme."""
    gauge: bool = True
    """Whether to shift the potential by the constant that allows the longest steps."""
    step: Positive | None = None
    """A fixed step, in place of a tolerance."""

    @model_validator(mode="before")
    @classmethod
    def _tolerance_or_step(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        if data.get("step") is None and data.get("tolerance") is None:
            return {**data, "tolerance": 1e-10}
        if data.get("step") is not None and data.get("tolerance") is not None:
            refuse((("step",), "give either a fixed step or a tolerance; remove one of them"))
        return data


class AdaptiveSplitting(Section):
    """Splitting of order 4, with steps chosen by a companion of order 3."""

    name: Literal["ssa"] = "ssa"
    tolerance: Tolerance = 1e-7
    """The bound on the relative L2 error of one step."""


class FixedSplitting(Section):
    """A splitting with a fixed step."""

    name: Annotated[str, one_of(SPLITTINGS)]
    step: Positive
    """The longest time step, such as 0.01."""


@dataclass(frozen=True)
class MethodEntry:
    part: type[Section]
    description: str
    order: int | None


METHODS = {
    "auto": MethodEntry(Automatic, "Chooses scheme, step and grid for a final error", order=None),
    "ifc": MethodEntry(
        IntegratingFactor, "Integrating factor with the optimal gauge constant", order=5
    ),
    "ssa": MethodEntry(AdaptiveSplitting, "Adaptive splitting 4(3)", order=4),
    **{
        name: MethodEntry(FixedSplitting, f"Fixed-step splitting ({scheme.source})", scheme.order)
        for name, scheme in SPLITTINGS.items()
    },
}

# For the reference check. Fehlberg's estimate is blind to a weak potential that oscillates in time.
REFERENCE = IntegratingFactor(tableau="dop853", tolerance=1e-14)

NamedMethod = IntegratingFactor | AdaptiveSplitting | FixedSplitting
AnyMethod = Automatic | NamedMethod

Method = Annotated[
    AnyMethod,
    tagged("name", "auto", {name: entry.part for name, entry in METHODS.items()}),
    BeforeValidator(
        lambda given: {"name": given} if isinstance(given, str) else given,
        json_schema_input_type=AnyMethod | Annotated[str, one_of(METHODS)],
    ),
]
