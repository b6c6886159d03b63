"""A term is notation: it turns a field of the spec into its part of i ∂ψ/∂t."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, Generic, TypeVar

from psiserve_numerics.equation.contribution import Contribution, Role
from psiserve_numerics.errors import Location
from psiserve_numerics.formula.expression import Expr
from psiserve_numerics.formula.scope import Domain, FormulaUse, Scope, formula_uses

Given = TypeVar("Given")
Problems = Iterator[tuple[Location, str | None]]


class Term(ABC, Generic[Given]):
    """Made from the field `name` of the spec's equation."""

    # The diagnostic that its energy goes to.
    energy: ClassVar[str | None] = None
    # What its formulas may use; and what to do about a complex one, unless that is allowed.
    domain: ClassVar[Domain] = "time"
    if_complex: ClassVar[str | None] = "remove the i"

    def __init__(self, name: str, given: Given) -> None:
        self.name, self.given = name, given

    def formulas(self) -> Iterator[FormulaUse]:
        """The user's formulas, located from this term's own field."""
        return formula_uses(self.given, self.domain, if_complex=self.if_complex)

    @abstractmethod
    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        """Asked only if it has no `problems`."""

    def written(self) -> tuple[str, ...]:
        """What it multiplies ψ by in i ∂ψ/∂t, with its sign, and then any lines that explain it."""
        return (f"+ {self.name}",)

    def problems(self, scope: Scope) -> Problems:
        """Reasons to refuse the spec, each with its remedy. Its formulas are known to be sound."""
        yield (), scope.problem_with_list(self.given)

    def _adds(
        self, scope: Scope, applied: Iterable[Expr], role: Role = "medium", **more: Any
    ) -> Contribution:
        inside = next((use.location for use in self.formulas()), ())
        location = ".".join(("equation", self.name, *(n for n in inside if isinstance(n, str))))
        return Contribution(scope, location, tuple(applied), role, self.energy, **more)


class SecondaryTerm(Term[Given]):
    """One that is made of the others."""

    @abstractmethod
    def acting_on(self, others: Sequence[Contribution], scope: Scope) -> Contribution: ...

    def contributions(self, scope: Scope) -> Iterator[Contribution]:
        yield from ()


def times_psi(factors: Iterable[Expr], scope: Scope) -> Iterator[Expr]:
    return (factor * psi for factor, psi in zip(factors, scope.psi, strict=True))


def listed(given: object) -> str:
    """A number, a formula, or a list of them, as a spec would have it."""
    if isinstance(given, tuple):
        return f"[{', '.join(map(listed, given))}]"
    return f"{given:.12g}" if isinstance(given, float) else str(given).strip()


def signed(formula: str | float | tuple[Any, ...], factor: str = "") -> str:
    """As a summand, times `factor`."""
    if isinstance(formula, tuple):
        return f"+ {listed(formula)}ⱼ{factor}"
    if isinstance(formula, str):
        return f"+ ({formula.strip()}){factor}"
    size = f"{abs(formula):.12g}{factor}".removeprefix("1·")
    return f"{'−' if formula < 0 else '+'} {size}"
