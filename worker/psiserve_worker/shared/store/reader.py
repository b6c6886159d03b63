"""Reads a job's store as it was last published."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.present.stored import Layout, Stored
from psiserve_worker.shared.store.layout import METADATA, STORE, Variable, group_metadata

_KEY = re.compile(r"zarr\.json|[A-Za-z0-9_]{1,40}/(zarr\.json|c(\.[0-9]{1,12}){1,5})")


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


class StoreReader(Stored):
    def __init__(self, job_folder: Path) -> None:
        self._folder = job_folder
        root = json.loads(read_key(job_folder, METADATA))
        self.attributes = root["attributes"]
        self.on_disk = {
            name: Variable.from_metadata(name, metadata)
            for name, metadata in root["consolidated_metadata"]["metadata"].items()
        }
        self.variables = {
            name: Layout(each.dimensions, each.shape, each.dtype, each.units)
            for name, each in self.on_disk.items()
        }
        self.psi = self.on_disk["psi"]

    def part(self, name: str, *cuts: slice) -> Array:
        if name == "component" and self.components:
            return np.array(self.components)[cuts]
        variable = self.on_disk[name]
        spans = variable.spans(cuts)
        values = np.empty(list(map(len, spans)), variable.dtype)
        for key, held in variable.pieces(*cuts):
            chunk = np.frombuffer(read_key(self._folder, key), variable.dtype)
            target, source = [], []
            for span, its in zip(spans, held, strict=True):
                start, stop = max(span.start, its.start), min(span.stop, its.stop)
                target.append(slice(start - span.start, stop - span.start))
                source.append(slice(start - its.start, stop - its.start))
            values[*target] = chunk.reshape(variable.chunks)[*source]
        return values

    def metadata(self) -> bytes:
        """As it is written today. An earlier release marked no coordinates."""
        arrays = {name: variable.metadata() for name, variable in self.on_disk.items()}
        return group_metadata(self.attributes, arrays)

    def snapshot_index(self, n: int) -> int:
        """Negative numbers count from the end."""
        count = self.psi.shape[0]
        if not -count <= n < count:
            raise NoResultError(f"There is no snapshot {n}: the job has stored {count}, from 0.")
        return n % count

    def snapshot_pieces(self, index: int) -> Iterator[Array]:
        """A snapshot as consecutive flat pieces of a few MB."""
        for key, part in self.psi.pieces(slice(index, index + 1)):
            count = math.prod(cut.stop - cut.start for cut in part)
            yield np.frombuffer(read_key(self._folder, key), self.psi.dtype, count)

    def snapshot(self, index: int) -> Array:
        return self.row("psi", index)

    def snapshot_files(self, index: int) -> list[str]:
        """All that `snapshot` needs, as paths from the job's folder."""
        keys = (key for key, _ in self.psi.pieces(slice(index, index + 1)))
        return [f"{STORE}/{key}" for key in (METADATA, *keys)]

    def files(self) -> Iterator[tuple[str, bytes]]:
        """Every key and its bytes: a consistent copy, even while the job runs."""
        yield METADATA, self.metadata()
        for variable in self.on_disk.values():
            yield f"{variable.name}/{METADATA}", json.dumps(variable.metadata()).encode()
            for key, _ in variable.pieces():
                yield key, read_key(self._folder, key)


def served_key(job_folder: Path, key: str) -> bytes:
    """As `read_key`, but with the metadata as it is written today."""
    if key == METADATA:
        return StoreReader(job_folder).metadata()
    data = read_key(job_folder, key)
    name, _, file = key.partition("/")
    if file == METADATA:
        return json.dumps(Variable.from_metadata(name, json.loads(data)).metadata()).encode()
    return data
