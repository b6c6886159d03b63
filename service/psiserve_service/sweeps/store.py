"""The stores of a study's members as one Zarr store, whose chunks are made as they are asked for.

Each array gains a dimension for each varied key. Where members differ in size, or one has no
result, it is filled up with NaN. A coordinate that all members share stays as it is.
"""

import itertools
import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_service.sweeps.members import outcomes, varied_keys
from psiserve_worker.shared.ledger.records import MemberRecord
from psiserve_worker.shared.store.layout import (
    METADATA,
    Variable,
    field_chunks,
    group_metadata,
    text_chunk,
)
from psiserve_worker.shared.store.reader import NoResultError, StoreReader

_CHUNK = re.compile(r"c(\.[0-9]{1,12})+")
_FIGURES = ("error_estimate", "grid_error_estimate")


class StudyStore:
    """The members must have ended."""

    def __init__(self, members: Sequence[MemberRecord], folders: Sequence[Path]) -> None:
        keys = varied_keys(members)
        self._shape = tuple(len(each.words) for each in keys)
        self._places = list(zip(*(each.indices for each in keys), strict=True))
        self._stores: dict[tuple[int, ...], StoreReader] = {}
        for place, folder in zip(self._places, folders, strict=True):
            with suppress(NoResultError):
                self._stores[place] = StoreReader(folder)
        theirs: dict[str, list[Variable]] = {}
        for store in self._stores.values():
            for name, variable in store.variables.items():
                theirs.setdefault(name, []).append(variable)
        self._dimensions = tuple(f"{k.key}_varied" if k.key in theirs else k.key for k in keys)
        self._sizes: dict[str, int] = {}
        for variable in itertools.chain(*theirs.values()):
            for dimension, size in zip(variable.dimensions, variable.shape, strict=True):
                self._sizes[dimension] = max(self._sizes.get(dimension, 0), size)
        self._variables: dict[str, Variable] = {}
        # The arrays that are not read from the members.
        self._own: dict[str, Array] = {}
        for name, variables in theirs.items():
            self._stack(name, variables)
        for dimension, each in zip(self._dimensions, keys, strict=True):
            self._keep(dimension, (dimension,), np.array(each.numbers or each.words))
        self._add_figures(members)

    def read(self, key: str) -> bytes:
        if key == METADATA:
            return group_metadata({}, {name: v.metadata() for name, v in self._variables.items()})
        name, _, file = key.rpartition("/")
        if (variable := self._variables.get(name)) and file == METADATA:
            return json.dumps(variable.metadata()).encode()
        index = list(map(int, file.split(".")[1:])) if _CHUNK.fullmatch(file) else []
        if variable and len(index) == len(variable.shape):
            cuts = [slice(n * c, n * c + c) for n, c in zip(index, variable.chunks, strict=True)]
            if all(variable.spans(cuts)):
                return (
                    _encoded(self._own[name]) if name in self._own else self._chunk(variable, cuts)
                )
        raise NoResultError("The store has no such key.")

    def _stack(self, name: str, variables: list[Variable]) -> None:
        """Unless it has other dimensions or other words in some members, or is empty in all."""
        dimensions = variables[0].dimensions
        shape = (*self._shape, *(self._sizes[each] for each in dimensions))
        if any(each.dimensions != dimensions for each in variables) or not math.prod(shape):
            return
        if dimensions == (name,) or name == "sample_time":
            found = [s.series(name) for s in self._stores.values() if name in s.variables]
            longest = max(found, key=len)
            if all(np.array_equal(each, longest[: len(each)]) for each in found):
                self._keep(name, dimensions, longest)
                return
        if variables[0].is_text:
            return
        kind = min(each.data_type for each in variables)  # complex, if any is
        whole = (*self._dimensions, *dimensions)
        self._variables[name] = Variable(name, whole, shape, field_chunks(shape), kind)

    def _add_figures(self, members: Sequence[MemberRecord]) -> None:
        columns: dict[str, list[Any]] = {
            name if name == "chemical_potential" else f"final_{name}": values
            for name, values in outcomes(members).items()
        }
        columns |= {name: [getattr(m.summary, name, None) for m in members] for name in _FIGURES}
        columns |= {name: [getattr(m, name) for m in members] for name in ("status", "job_id")}
        for name, values in columns.items():
            if name not in self._variables and any(value is not None for value in values):
                is_text = isinstance(values[0], str)
                array = np.full(self._shape, "" if is_text else np.nan, "U32" if is_text else float)
                array[tuple(np.transpose(self._places))] = np.array(values, array.dtype)
                self._keep(name, self._dimensions, array)

    def _keep(self, name: str, dimensions: tuple[str, ...], values: Array) -> None:
        kind = "string" if values.dtype.kind == "U" else "float64"
        self._variables[name] = Variable(name, dimensions, values.shape, values.shape, kind)
        self._own[name] = values

    def _chunk(self, variable: Variable, cuts: list[slice]) -> bytes:
        values, count = np.full(variable.chunks, np.nan, variable.dtype), len(self._shape)
        spans = variable.spans(cuts)[:count]
        for place in itertools.product(*spans):
            if (store := self._stores.get(place)) and variable.name in store.variables:
                part = store.part(variable.name, *cuts[count:])
                within = tuple(n - span.start for n, span in zip(place, spans, strict=True))
                values[within][tuple(map(slice, part.shape))] = part
        return values.tobytes()


def _encoded(values: Array) -> bytes:
    is_text = values.dtype.kind == "U"
    return text_chunk(values.ravel().tolist()) if is_text else values.astype("<f8").tobytes()
