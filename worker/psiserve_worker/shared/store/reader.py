"""Reads a job's store as it was last published."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from psiserve_numerics.field.arrays import Array, Real
from psiserve_numerics.field.grid import Grid
from psiserve_worker.shared.store.layout import METADATA, STORE, Variable

_KEY = re.compile(r"zarr\.json|[a-z_]{1,40}/(zarr\.json|c(\.[0-9]{1,12}){1,5})")


class NoResultError(LookupError):
    """The store does not hold what was asked for, or not yet."""


def read_key(job_folder: Path, key: str) -> bytes:
    """The bytes under a Zarr key. Only the forms that the writer makes reach the disk."""
    try:
        if _KEY.fullmatch(key):
            return (job_folder / STORE / key).read_bytes()
    except FileNotFoundError:
        if key == METADATA:
            raise NoResultError("The job has stored nothing yet; see its status.") from None
    raise NoResultError("The store has no such key.")


class StoreReader:
    def __init__(self, job_folder: Path) -> None:
        self._folder = job_folder
        self._root = read_key(job_folder, METADATA)
        root = json.loads(self._root)
        self.attributes: dict[str, Any] = root["attributes"]
        self._variables = {
            name: Variable.from_metadata(name, metadata)
            for name, metadata in root["consolidated_metadata"]["metadata"].items()
        }
        self.psi = self._variables["psi"]

    @property
    def grid(self) -> Grid:
        grid = self.attributes["spec"]["grid"]
        return Grid(tuple(grid["points"]), tuple(grid["length"]))

    def series(self, name: str) -> Real:
        """A whole array other than `psi`."""
        variable = self._variables[name]
        data = b"".join(read_key(self._folder, key) for key in self._series_keys(variable))
        values = np.frombuffer(data, variable.dtype).reshape(-1, *variable.shape[1:])
        return values[: variable.shape[0]]

    def diagnostics(self) -> dict[str, Real]:
        names = [name for name, v in self._variables.items() if v.dimensions[0] == "sample"]
        return {name: self.series(name) for name in names}

    def snapshot_index(self, n: int) -> int:
        """Negative numbers count from the end."""
        count = self.psi.shape[0]
        if not -count <= n < count:
            raise NoResultError(f"There is no snapshot {n}: the job has stored {count}, from 0.")
        return n % count

    def snapshot_pieces(self, index: int) -> Iterator[Array]:
        """A snapshot as consecutive flat pieces of a few MB."""
        for key, part in self.psi.pieces(index):
            count = math.prod(cut.stop - cut.start for cut in part)
            yield np.frombuffer(read_key(self._folder, key), self.psi.dtype, count)

    def snapshot_slabs(self, index: int) -> Iterator[Array]:
        """A snapshot as consecutive parts along x."""
        waiting, row = [], self.psi.shape[2:]
        for piece in self.snapshot_pieces(index):
            waiting.append(piece)
            if sum(map(len, waiting)) % math.prod(row) == 0:
                yield np.concatenate(waiting).reshape(-1, *row)
                waiting.clear()

    def snapshot(self, index: int) -> Array:
        psi, filled = np.empty(math.prod(self.psi.shape[1:]), complex), 0
        for piece in self.snapshot_pieces(index):
            psi[filled : filled + piece.size] = piece
            filled += piece.size
        return psi.reshape(self.psi.shape[1:])

    def snapshot_files(self, index: int) -> list[str]:
        """All that `snapshot` needs, as paths from the job's folder."""
        return [f"{STORE}/{key}" for key in (METADATA, *(k for k, _ in self.psi.pieces(index)))]

    def files(self) -> Iterator[tuple[str, bytes]]:
        """Every key and its bytes: a consistent copy, even while the job runs."""
        yield METADATA, self._root
        for variable in self._variables.values():
            yield f"{variable.name}/{METADATA}", json.dumps(variable.metadata()).encode()
            keys = self._series_keys(variable)
            if variable is self.psi:
                keys = (key for n in range(variable.shape[0]) for key, _ in variable.pieces(n))
            for key in keys:
                yield key, read_key(self._folder, key)

    @staticmethod
    def _series_keys(variable: Variable) -> Iterator[str]:
        return map(variable.key, range(math.ceil(variable.shape[0] / variable.chunks[0])))
