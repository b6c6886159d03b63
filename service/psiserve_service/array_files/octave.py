"""Octave's text format, in which `save` puts several variables into one file."""

import io
import math
import re
from typing import IO

import numpy as np

from psiserve_numerics.field.arrays import Array, BadArrayError
from psiserve_numerics.field.coordinates import Placed
from psiserve_service.array_files.cells import read_cells
from psiserve_service.array_files.named import pick, read_named

_VARIABLE = re.compile(r"^# name: (.*)\n# type: (.*)\n", re.MULTILINE)
_FULL_MATRIX = re.compile(r"(global )?(float |bool |u?int\d+ )?(complex )?matrix")
_SIZES = re.compile(r"# rows: (\d+)\n# columns: (\d+)\n|# ndims: \d+\n([ \d]+)\n")


def is_octave(text: IO[str]) -> bool:
    start = text.read(4096)
    text.seek(0)
    return _VARIABLE.search(start) is not None


def read_octave(text: IO[str], variable: str | None, most_bytes: int) -> tuple[Placed, str]:
    _, *parts = _VARIABLE.split(text.read())
    shapes, bodies = {}, {}
    for name, kind, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if _FULL_MATRIX.fullmatch(kind.strip()) and (sizes := _SIZES.match(body)):
            if name in shapes:
                raise BadArrayError(f"two variables are named {name!r:.60}; save only the field")
            shapes[name] = tuple(map(int, " ".join(sizes.groups("")).split()))
            # After `ndims`, the numbers go down the columns.
            bodies[name] = body[sizes.end() :], bool(sizes[3])

    def load(name: str) -> Array:
        body, is_by_column = bodies[name]
        # The first line keeps a row that counts from being taken for a header.
        values = read_cells(io.StringIO(f"# {name}\n{body}"), most_bytes).values
        if values.size != math.prod(shapes[name]):
            raise BadArrayError(f"{name!r:.60} does not have the size that it says; save it again")
        return np.reshape(values, shapes[name], order="F" if is_by_column else "C")

    name = pick(shapes, variable, most_bytes)
    return read_named(shapes, name, load), name
