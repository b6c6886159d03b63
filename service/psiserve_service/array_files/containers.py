"""Tells a file's format from its content, and reads NumPy's .npy and .npz and MATLAB's .mat."""

import zipfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from psiserve_numerics.field.arrays import Array, BadArrayError
from psiserve_numerics.field.coordinates import Placed
from psiserve_service.array_files.cells import open_text
from psiserve_service.array_files.hdf5 import MATLAB_NUMBERS, is_hdf5, read_hdf5
from psiserve_service.array_files.named import pick, read_named
from psiserve_service.array_files.octave import is_octave, read_octave
from psiserve_service.array_files.table import read_table

_FORMATS = "save the field as .npy, .mat, HDF5 or CSV"


def read_array(path: Path, variable: str | None, most_bytes: int) -> tuple[Placed, str | None]:
    """The field, and its name in the file if it has one.

    `most_bytes` bounds the array as doubles, however well the file compresses it.
    """
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(b"\x93NUMPY"):
        with path.open("rb") as file:
            pick({"": _npy_shape(file)}, None, most_bytes)
        return Placed(np.asarray(np.load(path, mmap_mode="r"))), None
    if start.startswith(b"PK"):
        return _read_npz(path, variable, most_bytes)
    if is_hdf5(path):
        return read_hdf5(path, variable, most_bytes)
    if start[124:] in (b"\0\1IM", b"\1\0MI"):
        return _read_mat(path, variable, most_bytes)
    if start.startswith(b"\x80"):
        raise BadArrayError(f"this is a pickle, which is never loaded; {_FORMATS}")
    if start.startswith(b"--"):
        raise BadArrayError("this is a form; send the file itself, as in curl --data-binary @FILE")
    with open_text(path) as text:
        return (read_octave if is_octave(text) else read_table)(text, variable, most_bytes)


def _npy_shape(file: IO[bytes]) -> tuple[int, ...]:
    is_first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise BadArrayError("it holds pickled objects, which are never loaded; save numbers")
    return shape if dtype.kind in "biufc" else ()


def _read_npz(path: Path, variable: str | None, most_bytes: int) -> tuple[Placed, str]:
    with zipfile.ZipFile(path) as archive:
        shapes = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shapes[member.removesuffix(".npy")] = _npy_shape(file)
        if not shapes:
            raise BadArrayError(f"this is a workbook or a zip with no NumPy array; {_FORMATS}")

        def load(name: str) -> Array:
            with archive.open(f"{name}.npy") as file:
                return np.lib.format.read_array(file)

        name = pick(shapes, variable, most_bytes)
        return read_named(shapes, name, load), name


def _read_mat(path: Path, variable: str | None, most_bytes: int) -> tuple[Placed, str]:
    from scipy.io.matlab import loadmat, varmats_from_mat, whosmat  # slow to import

    with path.open("rb") as file:
        alone: dict[str, Any] = dict(varmats_from_mat(file))
    shapes: dict[str, tuple[int, ...]] = {}
    # One without a name is the workspace of a function handle.
    for name in filter(None, alone):
        with suppress(TypeError):  # SciPy cannot list a string, a table or any other object
            ((_, shape, kind),) = whosmat(alone[name])
            shapes |= {name: shape} if kind in MATLAB_NUMBERS else {}
    name = pick(shapes, variable, most_bytes)
    return read_named(shapes, name, lambda each: np.asarray(loadmat(alone[each])[each])), name
