"""Writes arrays as files, and reads them as an upload does."""

import io
import tempfile
from pathlib import Path

import numpy as np

from psiserve_service.array_files import convert

REAL = (np.arange(20).reshape(4, 5) ** 2 - 30.5) / 8
FIELD = REAL + 1j * REAL[::-1]
LINE = FIELD[:, 1]


def upload(data, variable=None):
    """The field, and what is kept about it."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "upload"), Path(folder, "field.npy")
        source.write_bytes(data.encode() if isinstance(data, str) else data)
        about = convert(source, target, variable, 10**7)
        return np.load(target), about


def read(data, variable=None):
    return upload(data, variable)[0]


def steps(data, variable=None):
    return [axis and axis.step for axis in upload(data, variable)[1]["coordinates"]]


def saved(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def text(rows, delimiter=",", cell=str):
    return "".join(delimiter.join(map(cell, row)) + "\n" for row in np.asarray(rows).tolist())
