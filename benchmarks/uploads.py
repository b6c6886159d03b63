"""How fast text is read, beside NumPy's own reader."""

import shutil
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Figure, seconds
from psiserve_service.array_files import convert


def measure() -> Iterator[Figure]:
    parts = np.random.default_rng(0).normal(size=(2, 1024, 1024))
    field, points = parts[0] + 1j * parts[1], np.indices(parts[0].shape).reshape(2, -1)
    layouts = {
        "a matrix": (field, ""),
        "`x,y,re,im`": (np.c_[*points, *parts.reshape(2, -1)], "x,y,re,im"),
    }
    with tempfile.TemporaryDirectory() as folder:
        saved, source, target = (Path(folder, name) for name in ("saved", "source", "field.npy"))
        for name, (table, header) in layouts.items():
            np.savetxt(saved, table, delimiter=",", header=header)
            shutil.copy(saved, source)
            theirs = seconds(partial(np.loadtxt, saved, table.dtype, delimiter=","))
            ours = seconds(partial(convert, source, target, None, 10**9))
            assert np.array_equal(np.load(target), field)
            label = f"A complex 1024² CSV as {name}, over `numpy.loadtxt`"
            yield Figure(label, ours / theirs, "×", 5, detail=f"{ours:.2f} s")
