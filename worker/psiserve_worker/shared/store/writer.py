"""Writes a run into its store, so that a reader never sees a partial snapshot.

Chunks go first. They become visible when one rename replaces the root metadata, which holds the
shapes of all the arrays.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any

from psiserve_numerics.field.arrays import Array, Complex, Real
from psiserve_numerics.report import SECOND_DIMENSION, Sample
from psiserve_numerics.spec.model import (
    Spec,
    coordinates_of,
    diagnostics_of,
    dimensions_of,
    measures_of,
)
from psiserve_numerics.spec.result_units import units_of
from psiserve_worker.shared.disk import require_room
from psiserve_worker.shared.folder import AttemptFolder
from psiserve_worker.shared.store.layout import (
    FORMAT_VERSION,
    METADATA,
    STORE,
    Variable,
    field_chunks,
    group_metadata,
)
from psiserve_worker.shared.store.reader import NoResultError, StoreReader
from psiserve_worker.shared.store.series import Series, write_chunk

_PACKAGE_VERSION = version("psiserve")


class StoreWriter:
    """The recorder of a job's run."""

    def __init__(
        self, folder: AttemptFolder, spec: Spec, saved: dict[str, Any] | None = None
    ) -> None:
        """Withdraws what an earlier attempt recorded after it `saved` the `state()`, if it did."""
        self._folder = folder
        self._grid = spec.grid.build()
        self._attributes: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "revision": 0,
            "psiserve_version": _PACKAGE_VERSION,
            "spec": spec.model_dump(mode="json"),
            "status": "running",
            "summary": None,
            "warnings": [],
        }
        self._spec, self._units = spec, units_of(spec)
        self._series: dict[str, Series] = {}
        self._steady: list[Variable] = []
        self._published: dict[str, Variable] = {}
        self._clear()
        folder.make_folders([STORE, *(f"{STORE}/{name}" for name in self._series)])
        for name, places in coordinates_of(spec).items():
            self._add_steady(name, (name,), places, places.shape)
        revision = saved["revision"] if saved else -1
        if saved:
            self._restore(saved["series"])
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
        series = {name: each.state() for name, each in self._series.items() if name != "psi"}
        return {"revision": self._attributes["revision"], "series": series}

    def reset(self) -> None:
        """Withdraw all that was recorded, in one step."""
        self._clear()
        self._attributes["revision"] += 1
        self.publish()

    def add_potential(self, values: Real) -> None:
        require_room(self._folder.path, values.nbytes)
        dimensions = tuple(dimensions_of(self._spec))[-values.ndim :]
        self._add_steady("potential", dimensions, values, field_chunks(values.shape))

    def add_snapshot(self, t: float, psi: Complex) -> None:
        self._append({"psi": psi, "time": t})

    def add_sample(self, sample: Sample) -> None:
        self._append({**sample.measures, **sample.columns()})

    def publish(self, attributes: Mapping[str, Any] | None = None) -> None:
        """Show readers all that was recorded so far."""
        self._attributes.update(attributes or {})
        for series in self._series.values():
            series.flush()
        psi, *others = (series.variable for series in self._series.values())
        variables = {each.name: each for each in (psi, *self._steady, *others)}
        for name in variables.keys() & self._units:
            variables[name] = replace(variables[name], units=self._units[name])
        arrays = {name: variable.metadata() for name, variable in variables.items()}
        for name, variable in variables.items():
            if variable != self._published.get(name):
                self._folder.write(f"{STORE}/{name}/{METADATA}", json.dumps(arrays[name]).encode())
        self._folder.write(f"{STORE}/{METADATA}", group_metadata(self._attributes, arrays))
        self._published = variables
        self.has_news = False

    def _append(self, rows: Mapping[str, Any]) -> None:
        """To all or none, since arrays along one dimension must have one length."""
        growing = [(self._series[name], row) for name, row in rows.items() if name in self._series]
        for series, row in growing:
            series.write_ahead(row)
        for series, row in growing:
            series.append(row)
        self.has_news = True

    def _add_steady(
        self, name: str, dimensions: tuple[str, ...], values: Array, chunks: tuple[int, ...]
    ) -> None:
        kind = "string" if values.dtype.kind == "U" else "float64"
        variable = Variable(name, dimensions, values.shape, chunks, kind)
        self._folder.make_folders([f"{STORE}/{name}"])
        for key, part in variable.pieces():
            write_chunk(self._folder, variable, key, values[part])
        self._steady.append(variable)

    def _restore(self, saved: dict[str, Any]) -> None:
        """A diagnostic that an earlier release did not take is left out."""
        saved = saved | {"psi": {"count": saved["time"]["count"], "open_rows": []}}
        self._series = {name: each for name, each in self._series.items() if name in saved}
        for name, series in self._series.items():
            series.restore(saved[name])

    def _clear(self) -> None:
        self.has_news, grid, new = False, self._grid, partial(Series, self._folder)
        sizes = dimensions_of(self._spec)
        self._series = {
            "psi": new(
                "psi", ("time", *sizes), tuple(sizes.values()), is_complex=True, most_rows=1
            ),
            "time": new("time", ("time",)),
        }
        for name in diagnostics_of(self._spec):
            second = [SECOND_DIMENSION[name]] if name in SECOND_DIMENSION else []
            row = tuple(sizes.get(each, len(grid.points)) for each in second)
            self._series[name] = new(name, ("sample", *second), row)
        for name, (program, domain) in measures_of(self._spec).results.items():
            dimensions = ("sample", *domain.dimensions)
            self._series[name] = new(name, dimensions, domain.shape, is_complex=program.is_complex)
