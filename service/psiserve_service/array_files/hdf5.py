"""HDF5, which also underlies netCDF-4 and MATLAB's version 7.3."""

from pathlib import Path
from typing import Any

import numpy as np

from psiserve_numerics.field.arrays import Array, BadArrayError
from psiserve_numerics.field.coordinates import Axis, Placed, place
from psiserve_service.array_files.named import pick, read_named
from psiserve_service.array_files.names import axis_named

MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_COMPLEX_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
# The mark of a netCDF dimension that has no coordinates.
_NO_VALUES = "This is a netCDF dimension but not"


def is_hdf5(path: Path) -> bool:
    """Its signature may follow a block of 512 bytes or more, as in MATLAB's files."""
    with path.open("rb") as file:
        for offset in (0, *(512 << n for n in range(16))):
            file.seek(offset)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def read_hdf5(path: Path, variable: str | None, most_bytes: int) -> tuple[Placed, str]:
    import h5py  # slow to import

    shapes, scales = {}, set()

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and _is_numeric(name, item):
            shapes[name] = item.shape[::-1] if "MATLAB_class" in item.attrs else item.shape
            scales.update([name] if item.is_scale else [])

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(note)  # which follows no link out of the file
        fields = {name: shape for name, shape in shapes.items() if variable or name not in scales}
        name = pick(fields, variable and variable.lstrip("/"), most_bytes)
        dataset = file[name]
        axes = [
            _axis(dimension, n) for dimension, n in zip(dataset.dims, dataset.shape, strict=True)
        ]
        if any(axis.name for axis in axes):
            return place(_load(dataset), axes), name
        return read_named(shapes, name, lambda each: _load(file[each])), name


def _axis(dimension: Any, size: int) -> Axis:
    for scale in dimension.values():
        if scale.name.rpartition("/")[2] == "component":
            return Axis("component")
        if name := axis_named(scale.name.rpartition("/")[2]) or axis_named(dimension.label):
            is_empty = _NO_VALUES in str(scale.attrs.get("NAME"))
            has_places = scale.shape == (size,) and scale.dtype.kind in "iuf" and not is_empty
            return Axis(name, _load(scale) if has_places else None)
    return Axis(axis_named(dimension.label))


def _load(dataset: Any) -> Array:
    if dataset.external or dataset.is_virtual:
        raise BadArrayError("its numbers lie in other files; save them in the file itself")
    notes, array = dataset.attrs, np.asarray(dataset[()])
    if "MATLAB_class" in notes:
        array = array.T
    if parts := _complex_parts(array.dtype):
        joined = np.empty(array.shape, complex)
        joined.real, joined.imag = array[parts[0]], array[parts[1]]
        return joined
    # netCDF marks what is missing, and may pack the rest into whole numbers.
    for mark in {"_FillValue", "missing_value"}.intersection(notes):
        array = np.where(np.isin(array, notes[mark]), np.nan, array)
    if "scale_factor" in notes or "add_offset" in notes:
        array = array * np.float64(notes.get("scale_factor", 1)) + notes.get("add_offset", 0)
    return array


def _is_numeric(name: str, dataset: Any) -> bool:
    """MATLAB stores text, cells and sparse matrices as integers too."""
    kind = dataset.attrs.get("MATLAB_class", "double")
    if (kind.decode() if isinstance(kind, bytes) else kind) not in MATLAB_NUMBERS:
        return False
    if name.startswith("#") or "MATLAB_sparse" in dataset.parent.attrs:
        return False
    return dataset.dtype.kind in "biufc" or _complex_parts(dataset.dtype) is not None


def _complex_parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    pairs = (pair for pair in _COMPLEX_PARTS if set(pair) == set(names))
    return next(((names[real], names[imag]) for real, imag in pairs), None)
