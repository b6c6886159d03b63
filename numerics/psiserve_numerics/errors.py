"""What can go wrong, before a run and during it."""

from dataclasses import dataclass

# The path to a field of a spec.
Location = tuple[str | int, ...]


@dataclass(frozen=True)
class FieldProblem:
    """One bad field of a spec: its dotted path, and what would be valid."""

    path: str
    message: str


class SpecError(ValueError):
    """The spec cannot be run. `problems` lists each bad field."""

    def __init__(self, problems: list[FieldProblem]) -> None:
        super().__init__(problems)
        self.problems = problems

    def __str__(self) -> str:
        """A terminal may show this, so a spec's own control characters are left out."""
        text = "\n".join(f"{p.path or 'spec'}: {p.message}" for p in self.problems)
        return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


class SimulationError(RuntimeError):
    """A run cannot give a result. `code` is stable; `message` says what to change."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"
