"""A spec's named values. Each is a number, or a formula that stands in wherever it is used."""

from collections.abc import Callable, Container, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from psiserve_numerics.formula.expression import Expr, constant
from psiserve_numerics.formula.tokens import FormulaError, tokenize


class Parameters:
    """Each is read once for each vocabulary, after those that it uses."""

    def __init__(self, given: Mapping[str, float | str] | None = None) -> None:
        self.given = given or {}
        # An expression, or why there is none.
        self._read: dict[frozenset[str], dict[str, Expr | str]] = {}

    def expression(
        self, name: str, vocabulary: Iterable[str], parse: Callable[[str], Expr]
    ) -> Expr:
        """`parse` reads a formula in that vocabulary. Raises `FormulaError`."""
        read = self._read.setdefault(frozenset(vocabulary), {})
        if name not in read:
            self._read_all(name, read, parse)
        if isinstance(found := read[name], str):
            raise FormulaError(found)
        return found

    def _read_all(
        self, wanted: str, read: dict[str, Expr | str], parse: Callable[[str], Expr]
    ) -> None:
        """Read it and all that it uses, in such an order that `parse` never has to go deeper."""
        uses = self._graph([wanted], read)
        try:
            order = [name for name in TopologicalSorter(uses).static_order() if name in uses]
        except CycleError as error:
            circle = f"{' → '.join(reversed(error.args[1])):.200}"
            read |= dict.fromkeys(uses, f"the parameters {circle} form a circle; give one a value")
            return
        for name in order:
            value = self.given[name]
            try:
                read[name] = parse(value) if isinstance(value, str) else constant(value)
            except FormulaError as error:
                read[name] = str(error)

    def reached_from(self, formula: object) -> set[str]:
        """Those that a formula names, itself or through others."""
        return set(self._graph(self._named_in(formula), ()))

    def _graph(self, waiting: list[str], known: Container[str]) -> dict[str, list[str]]:
        """What each names, for these and all that they lead to, unless it is `known`."""
        uses: dict[str, list[str]] = {}
        while waiting:
            if (name := waiting.pop()) not in known and name not in uses:
                uses[name] = self._named_in(self.given[name])
                waiting += uses[name]
        return uses

    def _named_in(self, formula: object) -> list[str]:
        """A name that is called is a function's, even if a parameter has it too."""
        try:
            pairs = pairwise(tokenize(formula) if isinstance(formula, str) else [])
        except FormulaError:  # which parsing it will report
            return []
        return [t.text for t, after in pairs if t.text in self.given and after.text != "("]
