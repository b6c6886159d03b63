"""Lets a run be stopped and taken up again by another process, to the last bit."""

from typing import Any, ClassVar

import numpy as np

# Nested dictionaries of arrays and of what JSON can hold.
State = dict[str, Any]


class Resumable:
    """`_kept` names the attributes that change during a run; the constructor remakes the rest.

    These names are part of the checkpoint format. Arrays are lent, not copied.
    """

    _kept: ClassVar[tuple[str, ...]] = ()

    def state(self) -> State:
        values = {name.lstrip("_"): getattr(self, name) for name in self._kept}
        return {name: v.state() if isinstance(v, Resumable) else v for name, v in values.items()}

    def restore(self, state: State) -> None:
        """Make this instance, newly built with the same arguments, equal to the one saved."""
        for name in self._kept:
            present, saved = getattr(self, name), state[name.lstrip("_")]
            if isinstance(present, Resumable):
                present.restore(saved)
            elif isinstance(present, np.ndarray):
                present[...] = saved
            elif isinstance(present, tuple):
                setattr(self, name, getattr(present, "_make", tuple)(saved))
            else:
                setattr(self, name, saved)
