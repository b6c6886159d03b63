"""Writes a run into its store, so that a reader never sees a partial snapshot.

Chunks go first. They become visible when one rename replaces the root metadata, which holds the
shapes of all the arrays.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from psiserve_numerics.field.arrays import Array, Complex
from psiserve_numerics.report import PER_AXIS, Sample
from psiserve_numerics.spec.model import Spec, diagnostics_of
from psiserve_worker.shared.disk import require_room
from psiserve_worker.shared.folder import AttemptFolder
from psiserve_worker.shared.store.layout import (
    FORMAT_VERSION,
    METADATA,
    STORE,
    Variable,
    field_chunks,
)
from psiserve_worker.shared.store.reader import NoResultError, StoreReader

_SERIES_CHUNK = 512
_PACKAGE_VERSION = version("psiserve")


class _Series:
    """An array that grows by small rows, which wait in memory until they are flushed."""

    def __init__(self, name: str, dimensions: tuple[str, ...], row: tuple[int, ...] = ()) -> None:
        self._variable = Variable(name, dimensions, (0, *row), (_SERIES_CHUNK, *row))
        self._count = self._flushed = 0
        self._open_rows: list[Any] = []

    @property
    def variable(self) -> Variable:
        return replace(self._variable, shape=(self._count, *self._variable.shape[1:]))

    def __len__(self) -> int:
        return self._count

    def append(self, row: float | Sequence[float]) -> None:
        self._open_rows.append(row)
        self._count += 1

    def state(self) -> dict[str, Any]:
        """The open chunk is rewritten without a sync, so a checkpoint holds its rows."""
        return {"count": self._count, "open_rows": self._open_rows}

    def restore(self, state: dict[str, Any]) -> None:
        self._count = self._flushed = state["count"]
        self._open_rows = state["open_rows"]

    def flush(self, folder: AttemptFolder) -> None:
        if self._flushed == self._count:
            return
        first = self._flushed // _SERIES_CHUNK
        for n, start in enumerate(range(0, len(self._open_rows), _SERIES_CHUNK), first):
            rows = np.array(self._open_rows[start : start + _SERIES_CHUNK])
            _write_chunk(folder, self._variable, self._variable.key(n), rows)
        del self._open_rows[: (self._count // _SERIES_CHUNK - first) * _SERIES_CHUNK]
        self._flushed = self._count


def _write_chunk(folder: AttemptFolder, variable: Variable, key: str, values: Array) -> None:
    """`values` are the start of the chunk."""
    data = np.ascontiguousarray(values, variable.dtype).reshape(-1)
    padding = np.full(np.prod(variable.chunks) - data.size, np.nan, variable.dtype)
    folder.write(f"{STORE}/{key}", data.data, padding.data)


class StoreWriter:
    """The recorder of a job's run."""

    def __init__(
        self, folder: AttemptFolder, spec: Spec, saved: dict[str, Any] | None = None
    ) -> None:
        """Withdraws what an earlier attempt recorded after it `saved` the `state()`, if it did."""
        self._folder = folder
        self._grid = grid = spec.grid.build()
        self._attributes: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "revision": 0,
            "psiserve_version": _PACKAGE_VERSION,
            "spec": spec.model_dump(mode="json"),
            "status": "running",
            "summary": None,
            "warnings": [],
        }
        shape, chunks = (0, *grid.points), (1, *field_chunks(grid.points))
        self._psi = Variable("psi", ("time", *grid.axes), shape, chunks, "complex128")
        self._coordinates = [
            Variable(name, (name,), (n,), (n,))
            for name, n in zip(grid.axes, grid.points, strict=True)
        ]
        self._diagnostics = diagnostics_of(spec)
        self._published: dict[str, Variable] = {}
        self._clear()
        folder.make_folders([STORE, *(f"{STORE}/{v.name}" for v in self._variables())])
        for axis, variable in enumerate(self._coordinates):
            _write_chunk(folder, variable, variable.key(), grid.coordinates(axis))
        revision = saved["revision"] if saved else -1
        if saved:
            for name, series in self._series().items():
                series.restore(saved["series"][name])
        try:
            revision = max(revision, StoreReader(folder.path).attributes["revision"])
        except NoResultError:
            if not saved:
                return
        except ValueError:  # a power cut can leave the metadata empty
            pass
        self._attributes["revision"] = revision + 1
        self.publish()

    def state(self) -> dict[str, Any]:
        """Valid just after `publish`."""
        series = {name: each.state() for name, each in self._series().items()}
        return {"revision": self._attributes["revision"], "series": series}

    def reset(self) -> None:
        """Withdraw all that was recorded, in one step."""
        self._clear()
        self._attributes["revision"] += 1
        self.publish()

    def add_snapshot(self, t: float, psi: Complex) -> None:
        require_room(self._folder.path, psi.nbytes)
        for key, part in self._psi.pieces(len(self._times)):
            _write_chunk(self._folder, self._psi, key, psi[part])
        self._times.append(t)
        self.has_news = True

    def add_sample(self, sample: Sample) -> None:
        for name, value in sample.columns().items():
            self._samples[name].append(value)
        self.has_news = True

    def publish(self, attributes: Mapping[str, Any] | None = None) -> None:
        """Show readers all that was recorded so far."""
        self._attributes.update(attributes or {})
        for series in self._series().values():
            series.flush(self._folder)
        variables = {variable.name: variable for variable in self._variables()}
        arrays = {name: variable.metadata() for name, variable in variables.items()}
        for name, variable in variables.items():
            if variable != self._published.get(name):
                self._folder.write(f"{STORE}/{name}/{METADATA}", json.dumps(arrays[name]).encode())
        root = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": self._attributes,
            # Over HTTP there is no listing, and xarray finds nothing without this.
            "consolidated_metadata": {
                "kind": "inline",
                "must_understand": False,
                "metadata": arrays,
            },
        }
        self._folder.write(f"{STORE}/{METADATA}", json.dumps(root, allow_nan=False).encode())
        self._published = variables
        self.has_news = False

    def _clear(self) -> None:
        self.has_news = False
        self._times: _Series = _Series("time", ("time",))
        self._samples = {
            name: _Series(name, ("sample", "axis"), (len(self._grid.points),))
            if name in PER_AXIS
            else _Series(name, ("sample",))
            for name in self._diagnostics
        }

    def _series(self) -> dict[str, _Series]:
        return {"time": self._times, **self._samples}

    def _variables(self) -> list[Variable]:
        psi = replace(self._psi, shape=(len(self._times), *self._grid.points))
        return [psi, *self._coordinates, *(each.variable for each in self._series().values())]
