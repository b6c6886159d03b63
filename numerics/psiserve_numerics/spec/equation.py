"""The `equation` part of a spec."""

from collections.abc import Iterator

from psiserve_numerics.spec.base import Formula, Part
from psiserve_numerics.spec.formulas import FormulaUse


class EquationSpec(Part):
    """The terms of V in i ∂ψ/∂t = −½ ∇²ψ + V ψ. With none, the particle is free."""

    contact: Formula | None = None
    """The coupling of |ψ|², a formula in t. Positive repels."""
    potential: Formula | None = None
    """An external potential, a formula in x, y, z, r and t."""

    def formulas(self) -> Iterator[FormulaUse]:
        yield FormulaUse(("contact",), self.contact, "time")
        yield FormulaUse(("potential",), self.potential, "space")
