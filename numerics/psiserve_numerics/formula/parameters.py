"""A spec's named values. Each is a number, or a formula that stands in wherever it is used."""

from collections.abc import Callable, Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from psiserve_numerics.formula.program import Program
from psiserve_numerics.formula.tokens import FormulaError, Token, tokenize

# Of all together. Parameters that each use the one before twice would soon fill any memory.
_MOST_INSTRUCTIONS = 1_000_000


class Parameters:
    """Each is read once for each set of variables, after those that it uses."""

    def __init__(self, given: Mapping[str, float | str] | None = None) -> None:
        self.given = given or {}
        # A program, or why there is none.
        self._read: dict[frozenset[str], dict[str, Program | str]] = {}
        self._instructions = 0

    def named_in(self, tokens: Iterable[Token]) -> list[str]:
        """A name that is called is a function's, even if a parameter has it too."""
        return [
            t.text for t, after in pairwise(tokens) if t.text in self.given and after.text != "("
        ]

    def prepare(
        self, names: Iterable[str], variables: Collection[str], parse: Callable[[str], Program]
    ) -> None:
        """Read these and all that they use, so that `parse` never has to go deeper."""
        read, waiting = self._read.setdefault(frozenset(variables), {}), list(names)
        uses: dict[str, list[str]] = {}
        while waiting:
            if (name := waiting.pop()) not in read and name not in uses:
                uses[name] = self._used_by(name)
                waiting += uses[name]
        try:
            order = [name for name in TopologicalSorter(uses).static_order() if name in uses]
        except CycleError as error:
            circle = f"{' → '.join(reversed(error.args[1])):.200}"
            read |= dict.fromkeys(uses, f"the parameters {circle} form a circle; give one a value")
            return
        for name in order:
            try:
                read[name] = self._parsed(self.given[name], parse)
            except FormulaError as error:
                read[name] = str(error)

    def program(self, name: str, variables: Collection[str]) -> Program:
        """Of one that has been prepared. Raises `FormulaError`."""
        if isinstance(found := self._read[frozenset(variables)][name], str):
            raise FormulaError(found)
        return found

    def _used_by(self, name: str) -> list[str]:
        try:
            return self.named_in(tokenize(v)) if isinstance(v := self.given[name], str) else []
        except FormulaError:  # which parsing it will report
            return []

    def _parsed(self, value: float | str, parse: Callable[[str], Program]) -> Program:
        if not isinstance(value, str):
            return Program((float(value),), is_complex=False)
        if self._instructions > _MOST_INSTRUCTIONS:
            raise FormulaError("the parameters are too long once they are written out; use fewer")
        program = parse(value)
        self._instructions += len(program.code)
        return program if program.variables else _folded(program)


def _folded(program: Program) -> Program:
    value = program.evaluate({})
    return Program((complex(value) if program.is_complex else float(value),), program.is_complex)
