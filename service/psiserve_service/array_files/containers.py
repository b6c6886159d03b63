"""The binary formats: NumPy's .npy and .npz, MATLAB's .mat, and HDF5."""

import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from psiserve_numerics.field.arrays import Array, BadArrayError
from psiserve_service.array_files.table import choose, read_table

_Shapes = Mapping[str, tuple[int, ...]]
_FORMATS = "save the field as .npy, .mat, HDF5 or CSV"
_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_COMPLEX_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))


def read_array(path: Path, variable: str | None, most_bytes: int) -> Array:
    """`most_bytes` bounds the array as doubles, however well the file compresses it."""
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"\x93NUMPY"):
        with path.open("rb") as file:
            _pick({"": _npy_shape(file)}, None, most_bytes)
        return np.asarray(np.load(path, mmap_mode="r"))
    if start.startswith(b"PK"):
        return _read_npz(path, variable, most_bytes)
    if _is_hdf5(path):
        return _read_hdf5(path, variable, most_bytes)
    if start[124:] in (b"\0\1IM", b"\1\0MI"):
        return _read_mat(path, variable, most_bytes)
    if start.startswith(b"\x80"):
        raise BadArrayError(f"this is a pickle, which is never loaded; {_FORMATS}")
    if start.startswith(b"--"):
        raise BadArrayError("this is a form; send the file itself, as in curl --data-binary @FILE")
    return read_table(path, variable, most_bytes)


def _pick(shapes: _Shapes, variable: str | None, most_bytes: int) -> str:
    """Scalars and other small items beside one field do not make it ambiguous."""
    fields = [name for name, shape in shapes.items() if math.prod(shape) >= 4]
    labels = {name: f"{name} {list(shapes[name])}" for name in shapes if variable or name in fields}
    name = choose(labels or {name: name for name in shapes}, variable, "numeric array")
    if 8 * math.prod(shapes[name]) > most_bytes:
        raise BadArrayError(
            f"it has the shape {list(shapes[name])}, which unpacks to more than the limit of "
            f"{most_bytes} bytes; raise PSISERVE_MAX_UPLOAD_BYTES"
        )
    return name


def _npy_shape(file: IO[bytes]) -> tuple[int, ...]:
    is_first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise BadArrayError("it holds pickled objects, which are never loaded; save numbers")
    return shape if dtype.kind in "biufc" else ()


def _read_npz(path: Path, variable: str | None, most_bytes: int) -> Array:
    with zipfile.ZipFile(path) as archive:
        shapes = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shapes[member.removesuffix(".npy")] = _npy_shape(file)
        if not shapes:
            raise BadArrayError(f"this is a workbook or a zip with no NumPy array; {_FORMATS}")
        with archive.open(f"{_pick(shapes, variable, most_bytes)}.npy") as file:
            return np.lib.format.read_array(file)


def _read_mat(path: Path, variable: str | None, most_bytes: int) -> Array:
    from scipy.io import loadmat, whosmat  # slow to import

    items = whosmat(str(path), appendmat=False)
    shapes = {name: shape for name, shape, kind in items if kind in _MATLAB_NUMBERS}
    name = _pick(shapes, variable, most_bytes)
    return np.asarray(loadmat(str(path), appendmat=False, variable_names=[name])[name])


def _is_hdf5(path: Path) -> bool:
    """Its signature may follow a block of 512 bytes or more, as in MATLAB's files."""
    with path.open("rb") as file:
        for offset in (0, *(512 << n for n in range(16))):
            file.seek(offset)
            if file.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def _read_hdf5(path: Path, variable: str | None, most_bytes: int) -> Array:
    import h5py  # slow to import

    shapes = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and _is_numeric(name, item):
            shapes[name] = item.shape[::-1] if "MATLAB_class" in item.attrs else item.shape

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(note)  # which follows no link out of the file
        dataset = file[_pick(shapes, variable and variable.lstrip("/"), most_bytes)]
        if dataset.external or dataset.is_virtual:
            raise BadArrayError("its numbers lie in other files; save them in the file itself")
        array: Array = dataset[()]
        if "MATLAB_class" in dataset.attrs:
            array = array.T
    if parts := _complex_parts(array.dtype):
        joined = np.empty(array.shape, complex)
        joined.real, joined.imag = array[parts[0]], array[parts[1]]
        return joined
    return array


def _is_numeric(name: str, dataset: Any) -> bool:
    """MATLAB stores text, cells and sparse matrices as integers too."""
    kind = dataset.attrs.get("MATLAB_class", "double")
    if (kind.decode() if isinstance(kind, bytes) else kind) not in _MATLAB_NUMBERS:
        return False
    if name.startswith("#") or "MATLAB_sparse" in dataset.parent.attrs:
        return False
    return dataset.dtype.kind in "biufc" or _complex_parts(dataset.dtype) is not None


def _complex_parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    pairs = (pair for pair in _COMPLEX_PARTS if set(pair) == set(names))
    return next(((names[real], names[imag]) for real, imag in pairs), None)
