"""The `grid` part of a spec."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from psiserve_numerics.field.grid import WALLS, Grid
from psiserve_numerics.validation import Positive, Section, Whole, one_of, refuse


def _not_tiny(length: float) -> float:
    if length < 1e-50:
        raise ValueError("too small to compute with; use units in which the box is nearer to 1")
    return length


class GridSpec(Section):
    """A box centred on the origin. Without walls, what leaves it comes back on the other side."""

    points: tuple[Annotated[Whole, Field(ge=4, le=2**30)], ...]
    """The number of points on each of one to three axes, such as [256, 192]."""
    length: tuple[Annotated[Positive, Field(le=1e50), AfterValidator(_not_tiny)], ...]
    """The side of the box: one number, or one for each axis."""
    boundary: tuple[Annotated[str, one_of(["periodic", "open", *WALLS])], ...] | None = None
    """What the edges are meant as: one word, or one for each axis. Reaching an "open" edge is a
    fault. ψ is 0 at a "wall", and level at a "mirror". By default,
    each axis is judged as periodic or open from how the problem looks along it."""

    @model_validator(mode="before")
    @classmethod
    def _spread_numbers(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        given = {name: data[name] for name in ("points", "length") if name in data}
        if data.get("boundary") is not None:
            given["boundary"] = data["boundary"]
        lists = {n: list(v) for n, v in given.items() if isinstance(v, list | tuple | np.ndarray)}
        axes = min(3, max([1, *(len(v) for name, v in lists.items() if name != "boundary")]))
        return {**data, **{name: [value] * axes for name, value in given.items()}, **lists}

    @model_validator(mode="after")
    def _one_length_per_axis(self) -> Self:
        if not 1 <= len(self.points) <= 3:
            refuse((("points",), "give at least 1 and at most 3 axes"))
        if len(self.length) != len(self.points):
            message = f"give one number, or {len(self.points)} to match the axes of points"
            refuse((("length",), message))
        if self.boundary is not None and len(self.boundary) != len(self.points):
            message = f"give one word, or {len(self.points)} to match the axes of points"
            refuse((("boundary",), message))
        return self

    def build(self) -> Grid:
        return Grid.of(self.points, self.length, self.boundary)
