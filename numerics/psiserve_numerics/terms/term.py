"""A term is notation: it turns a field of the spec into its part of i ∂ψ/∂t."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, Generic, TypeVar

from psiserve_numerics.equation.contribution import Contribution, Role
from psiserve_numerics.errors import Location
from psiserve_numerics.formula.expression import Expr
from psiserve_numerics.formula.scope import FormulaUse, Scope

Given = TypeVar("Given")
Problems = Iterator[tuple[Location, str | None]]


class Term(ABC, Generic[Given]):
    """Made from the field `name` of the spec's equation."""

    # The diagnostic that its energy goes to.
    energy: ClassVar[str | None] = None

    def __init__(self, name: str, given: Given) -> None:
        self.name, self.given = name, given

    @abstractmethod
    def formulas(self) -> Iterator[FormulaUse]:
        """The user's formulas, located from this term's own field."""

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
