"""Writes a result as netCDF-4, a part at a time."""

import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.present.stored import SLAB_POINTS, Stored


def netcdf_bytes(stored: Stored) -> int:
    """At most. Each of the two densities adds half of `psi`, and its last chunks may overhang."""
    sizes = {name: v.dtype.itemsize * math.prod(v.shape) for name, v in stored.variables.items()}
    return sum(sizes.values()) + 3 * sizes["psi"] // 2 + 2**20


def save_netcdf(stored: Stored, path: Path) -> None:
    """With the names and the order of the store, and `density` for readers of real numbers."""
    import h5netcdf  # slow to import
    import h5py

    with h5netcdf.File(path, "w", locking=False) as file:
        for name, value in stored.attributes.items():
            file.attrs[name] = value if isinstance(value, str | int) else json.dumps(value)
        for layout in stored.variables.values():
            for dimension, size in zip(layout.dimensions, layout.shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
        density = file.create_variable("density", stored.variables["psi"].dimensions, float)
        turned = _turned_density(file, stored)
        for name, layout in stored.variables.items():
            if name == "component":
                file.create_variable(name, (name,), h5py.string_dtype())[:] = stored.components
                continue
            variable = file.create_variable(name, layout.dimensions, layout.dtype)
            alike = [density, turned] if name == "max_density" else []
            for each in (variable, *alike) if layout.units else ():
                if each is not None:
                    each.attrs["units"] = layout.units
            if layout.dimensions[0] == "sample" and name != "sample_time":
                variable.attrs["coordinates"] = "sample_time"
            if name == "psi":
                _write_fields(stored, variable, density, turned)
                continue
            for place, values in _parts(stored, name):
                variable[place] = values
        # ParaView needs this to open a 3D field, and overlooks text of variable length.
        file["time"].attrs["axis"] = np.bytes_("T")


def _write_fields(stored: Stored, psi: Any, density: Any, turned: Any) -> None:
    for field in stored.fields():
        own = [field.number] * bool(stored.components)
        for (times, rows), values in _parts(field, "psi"):
            psi[times, *own, rows] = values
            density[times, *own, rows] = squared = values.real**2 + values.imag**2
            if turned is not None:
                earlier = turned[times, ..., rows] if field.number else 0
                turned[times, ..., rows] = earlier + np.moveaxis(squared.T, -1, 0)


def _turned_density(file: Any, stored: Stored) -> Any:
    """The total, from 2D up. ParaView takes the last index for its X. It also loads all the
    variables that share their dimensions, and fails on a complex one."""
    axes, (count, *others) = stored.grid.axes[::-1], stored.grid.points
    if not others:
        return None
    # A part fills whole chunks. Otherwise each would be strewn over the whole snapshot.
    chunks = 1, *others[::-1], min(stored.fields()[0].slab_rows("psi"), count)
    return file.create_variable(f"density_{''.join(axes)}", ("time", *axes), float, chunks=chunks)


def _parts(stored: Stored, name: str) -> Iterator[tuple[tuple[slice, ...], Array]]:
    """Each with its place along the first two dimensions: several rows, or a slab of one."""
    shape = stored.variables[name].shape
    steps = max(SLAB_POINTS // math.prod(shape[1:]), 1), stored.slab_rows(name)
    cuts = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, steps, strict=False)
    )
    return ((place, stored.part(name, *place)) for place in itertools.product(*cuts))
