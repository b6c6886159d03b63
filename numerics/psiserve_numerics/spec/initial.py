"""The `initial` part of a spec."""

from collections.abc import Iterator
from typing import Annotated, Literal

from psiserve_numerics.spec.base import Formula, Part, Positive, tagged
from psiserve_numerics.spec.formulas import FormulaUse


class _State(Part):
    imprint: Formula | None = None
    """A formula that multiplies the field: a kick, a vortex, a phase step."""

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse(("imprint",), self.imprint, "space", may_be_complex=True)


class Expression(_State):
    """A field given by a formula."""

    kind: Literal["expression"] = "expression"
    psi: Formula
    """A formula in x, y, z and r, such as "exp(-r**2/2)"; t is the start time."""
    mass: Positive | None = None
    """Scale the field so that Σ|ψ|²·cell volume is this."""

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse(("psi",), self.psi, "space", may_be_complex=True)
        yield from super().formulas()


Initial = Annotated[Expression, tagged("kind", "expression", {"expression": Expression})]
