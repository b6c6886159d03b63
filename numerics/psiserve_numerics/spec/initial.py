"""The `initial` part of a spec."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from psiserve_numerics.spec.base import Formula, Number, Part, Positive, Whole, refuse, tagged
from psiserve_numerics.spec.formulas import FormulaUse

_Entry = Annotated[Number, Field(ge=0, allow_inf_nan=False)]
_Table = tuple[tuple[_Entry, _Entry], ...]
_TABLE = TypeAdapter(_Table)
_FORMULA: TypeAdapter[float | str] = TypeAdapter(Formula)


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


def _formula_or_table(given: Any) -> Any:
    if not isinstance(given, list | tuple):
        return _FORMULA.validate_python(given)
    try:
        table = _TABLE.validate_python(given)
    except ValidationError as error:
        row = error.errors()[0]["loc"][0]
        refuse(((row,), "each row is [k, P], two finite numbers that are not negative"))
    if len(table) < 2:
        raise ValueError("a table needs at least two rows of [k, P]")
    for row in range(1, len(table)):
        if table[row][0] <= table[row - 1][0]:
            refuse(((row,), "sort the rows by rising k, with no k twice"))
    return table


class RandomField(_State):
    """A cold field: a uniform density with Gaussian fluctuations."""

    kind: Literal["random"] = "random"
    power: Annotated[float | str | _Table, BeforeValidator(_formula_or_table)]
    """The density's power spectrum: a number, a formula in k, or rows of [k, P]."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """A seed gives the same field on the same grid in every release."""
    density: Positive = 1.0
    """The mean density."""
    cutoff: Positive | None = None
    """Modes above this angular wave number are removed; by default, the lowest Nyquist/8."""

    def formulas(self) -> Iterator[FormulaUse]:
        if not isinstance(self.power, tuple):
            yield FormulaUse(("power",), self.power, "wavenumber")
        yield from super().formulas()


_KINDS: dict[str, type[Part]] = {"expression": Expression, "random": RandomField}
Initial = Annotated[Expression | RandomField, tagged("kind", "expression", _KINDS)]
