"""A result's arrays by name, be they in memory, in a store or behind xarray."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.field.grid import Grid

if TYPE_CHECKING:
    import xarray

SLAB_POINTS = 2**21


class Layout(NamedTuple):
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    units: str


class Stored(ABC):
    attributes: dict[str, Any]
    variables: dict[str, Layout]
    # Of a `Component`.
    number, label = 0, ""

    @abstractmethod
    def part(self, name: str, *cuts: slice) -> Array:
        """The cuts have no stride, and any that are left out take all."""

    def series(self, name: str) -> Array:
        return self.part(name)

    def row(self, name: str, n: int) -> Array:
        return np.asarray(self.part(name, slice(n, n + 1))[0])

    def slab_rows(self, name: str) -> int:
        return max(SLAB_POINTS // math.prod(self.variables[name].shape[2:]), 1)

    def slabs(self, name: str, n: int) -> Iterator[Array]:
        """One row, as consecutive parts along its first axis."""
        rows = self.slab_rows(name)
        for start in range(0, self.variables[name].shape[1], rows):
            yield self.part(name, slice(n, n + 1), slice(start, start + rows))[0]

    @cached_property
    def grid(self) -> Grid:
        grid = self.attributes["spec"]["grid"]
        return Grid.of(grid["points"], grid["length"], grid.get("boundary"))

    @property
    def name(self) -> str | None:
        name: str | None = self.attributes["spec"]["name"]
        return name

    @property
    def measures(self) -> list[str]:
        return list(self.attributes["spec"]["output"].get("measure", ()))

    @property
    def components(self) -> list[str]:
        return list(self.attributes["spec"].get("components") or ())

    def fields(self) -> "list[Stored]":
        """Each component as a result of a single field, or else just this one."""
        return [Component(self, n) for n in range(len(self.components))] or [self]

    def diagnostics(self) -> dict[str, Array]:
        """Without the measures."""
        names = (name for name, v in self.variables.items() if v.dimensions[0] == "sample")
        return {name: self.series(name) for name in names if name not in self.measures}

    def numbers(self) -> dict[str, Array]:
        """The measures that are one number, with a complex one as two."""
        found: dict[str, Array] = {}
        for name in self.measures:
            if len(self.variables[name].shape) == 1:
                found |= real_parts(name, self.series(name))
        return found


class Component(Stored):
    """Its arrays lack the dimension `component`."""

    def __init__(self, whole: Stored, number: int) -> None:
        self._whole, self.attributes = whole, whole.attributes
        self.number, self.label = number, whole.components[number]
        self.variables = {}
        for name, layout in whole.variables.items():
            sizes = dict(zip(layout.dimensions, layout.shape, strict=True))
            sizes.pop("component", None)
            self.variables[name] = layout._replace(dimensions=(*sizes,), shape=(*sizes.values(),))

    def part(self, name: str, *cuts: slice) -> Array:
        if "component" not in (dimensions := self._whole.variables[name].dimensions):
            return self._whole.part(name, *cuts)
        axis, padded = dimensions.index("component"), [*cuts, slice(None)]
        own = slice(self.number, self.number + 1)
        return self._whole.part(name, *padded[:axis], own, *cuts[axis:]).squeeze(axis)


def real_parts(name: str, values: Array) -> dict[str, Array]:
    if np.iscomplexobj(values):
        return {f"{name}.real": values.real, f"{name}.imag": values.imag}
    return {name: values}


class Labelled(NamedTuple):
    dimensions: tuple[str, ...]
    # NumPy's, or anything that is sliced like it.
    values: Any
    units: str = ""


class Arrays(Stored):
    def __init__(self, arrays: Mapping[str, Labelled], attributes: Mapping[str, Any]) -> None:
        self._arrays, self.attributes = arrays, dict(attributes)
        self.variables = {
            name: Layout(dimensions, values.shape, values.dtype, units)
            for name, (dimensions, values, units) in arrays.items()
        }

    @classmethod
    def of(cls, data: "xarray.Dataset") -> Self:
        arrays = {
            str(name): Labelled(tuple(map(str, each.dims)), each, each.attrs.get("units", ""))
            for name, each in data.variables.items()
        }
        return cls(arrays, data.attrs)

    def part(self, name: str, *cuts: slice) -> Array:
        return np.asarray(self._arrays[name].values[cuts])

    def dataset(self) -> "xarray.Dataset":
        import xarray  # slow to import

        arrays = {
            name: (each.dimensions, each.values, {"units": each.units} if each.units else {})
            for name, each in self._arrays.items()
        }
        if self.components:  # Zarr has no standard for text of a fixed width
            arrays["component"] = ("component",), np.array(self.components, object), {}
        return xarray.Dataset(arrays, attrs=self.attributes).set_coords("sample_time")
