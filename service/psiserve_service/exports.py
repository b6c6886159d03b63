"""Results in the formats that the routes offer."""

import csv
import io
import itertools
import math
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from psiserve_numerics.errors import FieldProblem, SpecError
from psiserve_numerics.field.arrays import Real
from psiserve_numerics.field.grid import AXES
from psiserve_numerics.present.netcdf import netcdf_bytes, save_netcdf
from psiserve_numerics.present.stored import real_parts
from psiserve_numerics.report import SECOND_DIMENSION
from psiserve_numerics.validation import choices
from psiserve_worker.shared.disk import require_room
from psiserve_worker.shared.store.reader import StoreReader


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, row) for row in [header, *rows])
    return text.getvalue()


def _inert(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    is_live = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_live else cell


def diagnostics_csv(diagnostics: Mapping[str, Real], components: Sequence[str]) -> str:
    """A variable with a value for each axis or component becomes columns `name_x`, `name_y`, …"""
    columns: dict[str, list[float]] = {}
    for name, values in diagnostics.items():
        if values.ndim == 1:
            columns[name] = values.tolist()
        else:
            labels = components if SECOND_DIMENSION[name] == "component" else AXES
            columns |= {f"{name}_{labels[n]}": along.tolist() for n, along in enumerate(values.T)}
    return as_csv(list(columns), zip(*columns.values(), strict=True))


def measure_csv(store: StoreReader, name: str) -> Iterator[str]:
    """A row for each sample and each point of the measure's axes."""
    if name not in store.measures:
        known = choices(name, store.measures) if store.measures else "its spec asks for none"
        raise SpecError([FieldProblem("measure", f"the job has no such measure; {known}")])
    layout = store.variables[name]
    axes = {each: store.series(each).tolist() for each in layout.dimensions[1:]}

    def pieces() -> Iterator[str]:
        yield as_csv(["sample_time", *axes, *real_parts(name, np.empty(0, layout.dtype))], [])
        for n, t in enumerate(store.series("sample_time").tolist()):
            columns = real_parts(name, store.row(name, n).ravel()).values()
            points = zip(itertools.product(*axes.values()), *columns, strict=True)
            while some := list(itertools.islice(points, 10_000)):
                yield "".join(",".join(map(str, (t, *at, *rest))) + "\r\n" for at, *rest in some)

    return pieces()


def save_store_netcdf(job_folder: Path, target: Path) -> None:
    store = StoreReader(job_folder)
    require_room(target.parent, netcdf_bytes(store))
    save_netcdf(store, target)


def snapshot_npy(store: StoreReader, index: int) -> Iterator[bytes]:
    header = io.BytesIO()
    about = {"descr": store.psi.dtype.str, "fortran_order": False, "shape": store.psi.shape[1:]}
    np.lib.format.write_array_header_1_0(header, about)
    yield header.getvalue()
    for piece in store.snapshot_pieces(index):
        yield piece.tobytes()


def save_snapshot_mat(job_folder: Path, index: int, target: Path) -> None:
    """With `psi`, `t`, and the coordinates as columns."""
    from scipy.io import savemat  # slow to import

    store = StoreReader(job_folder)
    if (size := 16 * math.prod(store.psi.shape[1:])) >= 2**31:
        message = "a .mat of version 5 holds at most 2 GB in one variable; ask for npy"
        raise SpecError([FieldProblem("format", message)])
    require_room(target.parent, size)
    variables: dict[str, Any] = {name: store.series(name) for name in store.grid.axes}
    variables |= {"t": store.series("time")[index], "psi": store.snapshot(index)}
    savemat(target, variables, oned_as="column")


def pieces_of(file: BinaryIO) -> Iterator[bytes]:
    with file:
        while piece := file.read(2**20):
            yield piece


class _Pipe(io.RawIOBase):
    """Holds what the zip writer has produced until it is sent."""

    def __init__(self) -> None:
        self._pending: list[bytes] = []

    def write(self, data: Any) -> int:
        self._pending.append(bytes(data))
        return len(data)

    def drain(self) -> bytes:
        pending, self._pending = self._pending, []
        return b"".join(pending)


def store_zip(store: StoreReader) -> Iterator[bytes]:
    pipe = _Pipe()
    with zipfile.ZipFile(pipe, "w") as archive:
        for key, data in store.files():
            archive.writestr(key, data)
            yield pipe.drain()
    yield pipe.drain()
