"""Picks the field among a file's named arrays, with any that are its coordinates."""

import math
from collections.abc import Callable, Mapping

from psiserve_numerics.field.arrays import Array, BadArrayError
from psiserve_numerics.field.coordinates import Axis, Placed, place
from psiserve_numerics.field.grid import AXES
from psiserve_service.array_files.names import choose

Shapes = Mapping[str, tuple[int, ...]]


def pick(shapes: Shapes, variable: str | None, most_bytes: int) -> str:
    """Scalars, other small items and coordinates beside one field do not make it ambiguous."""
    fields = [name for name, shape in shapes.items() if math.prod(shape) >= 4]
    others = [name for name in fields if name.rpartition("/")[2] not in AXES]
    if len(others) == 1 and len(_vectors(shapes, others[0])) == len(fields) - 1:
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
    axes = [
        Axis(axis, load(vectors[axis]).ravel() if axis in vectors else None)
        for axis in AXES[: values.ndim]
    ]
    return place(values, axes)


def _vectors(shapes: Shapes, name: str) -> dict[str, str]:
    """Their names by axis. There are none unless all that the file has fit the field."""
    folder = name[: name.rfind("/") + 1]
    sizes = dict(zip(AXES, _sizes(shapes[name]), strict=False))
    found = {axis: folder + axis for axis in AXES if folder + axis in shapes}
    found = {axis: key for axis, key in found.items() if key != name and _sizes(shapes[key])}
    do_fit = all(_sizes(shapes[key]) == [sizes.get(axis)] for axis, key in found.items())
    return found if do_fit and len(_sizes(shapes[name])) <= len(AXES) else {}


def _sizes(shape: tuple[int, ...]) -> list[int]:
    return [n for n in shape if n != 1]
