"""Picks the field among a file's named arrays, with any that are its coordinates."""

import math
from collections.abc import Callable, Mapping

from psiserve_numerics.field.arrays import MOST_COMPONENTS, Array, BadArrayError
from psiserve_numerics.field.coordinates import Axis, Placed, place
from psiserve_numerics.field.grid import AXES
from psiserve_service.array_files.names import choose

Shapes = Mapping[str, tuple[int, ...]]


def pick(shapes: Shapes, variable: str | None, most_bytes: int) -> str:
    """Scalars, other small items and coordinates beside one field do not make it ambiguous."""
    fields = [name for name, shape in shapes.items() if math.prod(shape) >= 4]
    others = [name for name in fields if name.rpartition("/")[2] not in AXES]
    if len(others) == 1 and set(fields) <= {*others, *_vectors(shapes, others[0]).values()}:
        fields = others
    labels = {name: f"{name} {list(shapes[name])}" for name in shapes if variable or name in fields}
    name = choose(labels or {name: name for name in shapes}, variable, "numeric array")
    if 8 * math.prod(shapes[name]) > most_bytes:
        raise BadArrayError(
            f"it has the shape {list(shapes[name])}, which unpacks to more than the limit of "
            f"{most_bytes} bytes; raise PSISERVE_MAX_UPLOAD_BYTES"
        )
    return name


def read_named(shapes: Shapes, name: str, load: Callable[[str], Array]) -> Placed:
    """Vectors x, y and z beside it give coordinates. They cannot tell which axis is which."""
    values, vectors = load(name), _vectors(shapes, name)
    if not vectors or values.dtype.kind not in "biufc":
        return Placed(values)
    values = values.squeeze()
    axes = [Axis(axis, load(key).ravel() if key else None) for axis, key in vectors.items()]
    return place(values, axes)


def _vectors(shapes: Shapes, name: str) -> dict[str, str | None]:
    """For each axis of the field, the name of its vector. Empty unless all in the file fit."""
    folder, sizes = name[: name.rfind("/") + 1], _sizes(shapes[name])
    found = {axis: folder + axis for axis in AXES if folder + axis in shapes}
    found = {axis: key for axis, key in found.items() if key != name and _sizes(shapes[key])}
    may_be_stacked = len(sizes) > 1 and sizes[0] <= MOST_COMPONENTS
    for axes in [AXES] + [("component", *AXES)] * may_be_stacked:
        along = dict(zip(axes, sizes, strict=False))
        do_fit = all(_sizes(shapes[key]) == [along.get(axis)] for axis, key in found.items())
        if found and do_fit and len(sizes) <= len(axes):
            return {axis: found.get(axis) for axis in along}
    return {}


def _sizes(shape: tuple[int, ...]) -> list[int]:
    return [n for n in shape if n != 1]
