"""Writes a result as netCDF-4, a part at a time."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.present.stored import Stored

_PART_POINTS = 2**21


def netcdf_bytes(stored: Stored) -> int:
    """At most. The density adds half of `psi`."""
    sizes = {name: v.dtype.itemsize * math.prod(v.shape) for name, v in stored.variables.items()}
    return sum(sizes.values()) + sizes["psi"] // 2 + 2**20


def save_netcdf(stored: Stored, path: Path) -> None:
    """With the names and the order of the store, and `density` for readers of real numbers."""
    import h5netcdf  # slow to import

    with h5netcdf.File(path, "w", locking=False) as file:
        for name, value in stored.attributes.items():
            file.attrs[name] = value if isinstance(value, str | int) else json.dumps(value)
        for layout in stored.variables.values():
            for dimension, size in zip(layout.dimensions, layout.shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
        density = file.create_variable("density", stored.variables["psi"].dimensions, float)
        for name, layout in stored.variables.items():
            variable = file.create_variable(name, layout.dimensions, layout.dtype)
            if layout.dimensions[0] == "sample" and name != "sample_time":
                variable.attrs["coordinates"] = "sample_time"
            for place, values in _parts(stored, name):
                variable[place] = values
                if name == "psi":
                    density[place] = values.real**2 + values.imag**2
        file["time"].attrs["axis"] = "T"


def _parts(stored: Stored, name: str) -> Iterator[tuple[tuple[slice | int, ...], Array]]:
    count, *row = stored.variables[name].shape
    if (rows := _PART_POINTS // math.prod(row)) or len(row) < 2:
        for start in range(0, count, rows or 1):
            cut = slice(start, min(start + (rows or 1), count))
            yield (cut,), stored.part(name, cut)
        return
    for n in range(count):
        start = 0
        for slab in stored.slabs(name, n):
            yield (n, slice(start, start + len(slab))), slab
            start += len(slab)
