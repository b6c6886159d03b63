"""The stores of a study's members as one Zarr store, whose chunks are made as they are asked for.

Each array gains a dimension for each varied key. Where members differ in size, or one has no
result, it is filled up with NaN. A coordinate that all members share stays as it is. An ensemble
also has the mean and the standard error over its seeds of all that is sampled.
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
from psiserve_service.sweeps.ensemble import Ensemble, Estimate, estimate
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

_CHUNK = re.compile(r"c(\.[0-9]{1,12})*")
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
            for name, variable in store.on_disk.items():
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
            self._keep(dimension, (dimension,), np.array(each.numbers or each.words), each.unit)
        self._add_figures(members)
        # Of each array that is an estimate: the members' array, and which part of the estimate.
        self._estimated: dict[str, tuple[str, str]] = {}
        self._groups: dict[tuple[int, ...], list[StoreReader]] = {}
        if ensemble := Ensemble.of(members):
            pairs = zip(self._dimensions, keys, strict=True)
            self._add_ensemble(ensemble, tuple(d for d, each in pairs if each in ensemble.keys))

    def read(self, key: str) -> bytes:
        if key == METADATA:
            return group_metadata({}, {name: v.metadata() for name, v in self._variables.items()})
        name, _, file = key.rpartition("/")
        if (variable := self._variables.get(name)) and file == METADATA:
            return json.dumps(variable.metadata()).encode()
        if variable and _CHUNK.fullmatch(file) and file.count(".") == len(variable.shape):
            index = map(int, file.split(".")[1:])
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
        units = variables[0].units if len({each.units for each in variables}) == 1 else ""
        if dimensions == (name,) or name == "sample_time":
            found = [s.series(name) for s in self._stores.values() if name in s.variables]
            longest = max(found, key=len)
            if all(np.array_equal(each, longest[: len(each)]) for each in found):
                self._keep(name, dimensions, longest, units)
                return
        if variables[0].is_text:
            return
        kind = min(each.data_type for each in variables)  # complex, if any is
        whole = (*self._dimensions, *dimensions)
        self._variables[name] = Variable(name, whole, shape, field_chunks(shape), kind, units)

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
                self._keep(name, self._dimensions, array, self._units_of(name))

    def _units_of(self, figure: str) -> str:
        name = "energy" if figure == "chemical_potential" else figure.removeprefix("final_")
        return self._variables[name].units if name in self._variables else ""

    def _add_ensemble(self, ensemble: Ensemble, dimensions: tuple[str, ...]) -> None:
        shape, count = tuple(len(each.words) for each in ensemble.keys), len(self._shape)
        for place, group in ensemble.groups.items():
            self._groups[place] = [
                self._stores[self._places[n]] for n in group if self._places[n] in self._stores
            ]
        for name, variable in list(self._variables.items()):
            if variable.dimensions[count:][:1] == ("sample",) and name != "sample_time":
                whole, sizes = (
                    (*dimensions, *variable.dimensions[count:]),
                    (*shape, *variable.shape[count:]),
                )
                for part, kind in zip(
                    Estimate._fields, (variable.data_type, "float64"), strict=True
                ):
                    if (own := f"{part}_{name}") not in self._variables:
                        self._estimated[own] = name, part
                        self._variables[own] = Variable(
                            own, whole, sizes, field_chunks(sizes), kind, variable.units
                        )
        figures = {"ensemble_size": {place: len(group) for place, group in ensemble.groups.items()}}
        for name, estimates in ensemble.outcomes().items():
            figure = name if name == "chemical_potential" else f"final_{name}"
            for part in Estimate._fields:
                figures[f"{part}_{figure}"] = {at: getattr(e, part) for at, e in estimates.items()}
        for name in figures.keys() - self._variables.keys():
            array = np.full(shape, np.nan)
            for place, value in figures[name].items():
                array[place] = value
            self._keep(name, dimensions, array, self._units_of(name.partition("_")[2]))

    def _keep(self, name: str, dimensions: tuple[str, ...], values: Array, units: str) -> None:
        kind = "string" if values.dtype.kind == "U" else "float64"
        self._variables[name] = Variable(name, dimensions, values.shape, values.shape, kind, units)
        self._own[name] = values

    def _chunk(self, variable: Variable, cuts: list[slice]) -> bytes:
        values, name = np.full(variable.chunks, np.nan, variable.dtype), variable.name
        count = len(next(iter(self._groups))) if name in self._estimated else len(self._shape)
        spans = variable.spans(cuts)[:count]
        for place in itertools.product(*spans):
            if (part := self._part(name, place, cuts[count:])) is not None:
                within = tuple(n - span.start for n, span in zip(place, spans, strict=True))
                values[within][tuple(map(slice, part.shape))] = part
        return values.tobytes()

    def _part(self, name: str, place: tuple[int, ...], cuts: list[slice]) -> Array | None:
        """Of one member, or of one group of an ensemble, if that was sampled at shared times."""
        if name not in self._estimated:
            store = self._stores.get(place)
            return store.part(name, *cuts) if store and name in store.variables else None
        source, part = self._estimated[name]
        stores = [store for store in self._groups[place] if source in store.variables]
        times = (store.series("sample_time").tobytes() for store in stores)
        if not stores or ("sample_time" not in self._own and len(set(times)) > 1):
            return None
        return np.asarray(getattr(estimate(store.part(source, *cuts) for store in stores), part))


def _encoded(values: Array) -> bytes:
    is_text = values.dtype.kind == "U"
    return text_chunk(values.ravel().tolist()) if is_text else values.astype("<f8").tobytes()
