"""An array of the store that grows row by row."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_worker.shared.disk import require_room
from psiserve_worker.shared.folder import AttemptFolder
from psiserve_worker.shared.store.layout import STORE, Variable, field_chunks, text_chunk

# The last chunk is written again whenever the store is published, so it must be small.
_MOST_ROWS, _MOST_VALUES = 512, 2**15


class Series:
    """Rows that fill no chunk wait in memory until they are flushed."""

    def __init__(
        self,
        folder: AttemptFolder,
        name: str,
        dimensions: tuple[str, ...],
        row: tuple[int, ...] = (),
        *,
        is_complex: bool = False,
        most_rows: int = _MOST_ROWS,
    ) -> None:
        self._folder = folder
        self._rows = min(max(_MOST_VALUES // math.prod(row), 1), most_rows)
        chunks = (self._rows, *(field_chunks(row) if row else ()))
        kind = "complex128" if is_complex else "float64"
        self._variable = Variable(name, dimensions, (0, *row), chunks, kind)
        self._count = self._flushed = 0
        self._open_rows: list[Any] = []

    @property
    def variable(self) -> Variable:
        return replace(self._variable, shape=(self._count, *self._variable.shape[1:]))

    def write_ahead(self, row: Any) -> None:
        """Must come before `append`. It may fail, and changes nothing that a reader sees."""
        if len(self._open_rows) + 1 == self._rows:
            rows = np.array([*self._open_rows, row]) if self._open_rows else np.asarray(row)[None]
            require_room(self._folder.path, rows.nbytes)
            self._write(rows)

    def append(self, row: Any) -> None:
        self._open_rows.append(row)
        self._count += 1
        if len(self._open_rows) == self._rows:
            self._open_rows, self._flushed = [], self._count

    def state(self) -> dict[str, Any]:
        """The open chunk is rewritten without a sync, so a checkpoint holds its rows."""
        return {"count": self._count, "open_rows": np.array(self._open_rows)}

    def restore(self, state: dict[str, Any]) -> None:
        self._count, self._open_rows = state["count"], list(state["open_rows"])
        self._flushed = self._count - len(self._open_rows)

    def flush(self) -> None:
        if self._flushed < self._count:
            self._write(np.array(self._open_rows))
            self._flushed = self._count

    def _write(self, rows: Array) -> None:
        first = self._count // self._rows * self._rows
        grown = replace(self._variable, shape=(first + len(rows), *rows.shape[1:]))
        for key, (_, *part) in grown.pieces(slice(first, None)):
            write_chunk(self._folder, grown, key, rows[:, *part])


def write_chunk(folder: AttemptFolder, variable: Variable, key: str, values: Array) -> None:
    """`values` are the start of the chunk."""
    if variable.is_text:
        folder.write(f"{STORE}/{key}", text_chunk(values.tolist()))
        return
    data = np.ascontiguousarray(values, variable.dtype).reshape(-1)
    padding = np.full(math.prod(variable.chunks) - data.size, np.nan, variable.dtype)
    folder.write(f"{STORE}/{key}", data.data, padding.data)
