"""Saves what `auto`'s controllers remember. An upgrade may drop it; see `state.MEMORY_VERSION`."""

from typing import Any, ClassVar


class Remembering:
    """`_remembered` names the attributes that change during a run."""

    _remembered: ClassVar[tuple[str, ...]] = ()

    def memory(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._remembered}

    def recall(self, memory: dict[str, Any]) -> None:
        for name in self._remembered:
            present, saved = getattr(self, name), memory[name]
            if isinstance(present, tuple):  # JSON has made it a list
                saved = getattr(present, "_make", tuple)(saved)
            setattr(self, name, saved)
