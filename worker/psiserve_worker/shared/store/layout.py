"""How arrays map to Zarr v3 metadata and chunk files."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

FORMAT_VERSION = 1
STORE = "result.zarr"
METADATA = "zarr.json"

_FIELD_CHUNK_POINTS = 2**18  # 4 MB


def field_chunks(points: tuple[int, ...]) -> tuple[int, ...]:
    """Chunks of a few MB, each a contiguous run of the field."""
    axis = next(a for a in range(len(points)) if math.prod(points[a + 1 :]) <= _FIELD_CHUNK_POINTS)
    pieces = math.ceil(points[axis] / (_FIELD_CHUNK_POINTS // math.prod(points[axis + 1 :])))
    return (*[1] * axis, math.ceil(points[axis] / pieces), *points[axis + 1 :])


@dataclass(frozen=True)
class Variable:
    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    data_type: str = "float64"

    @classmethod
    def from_metadata(cls, name: str, metadata: dict[str, Any]) -> Self:
        chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        dimensions, shape = metadata["dimension_names"], metadata["shape"]
        return cls(name, tuple(dimensions), tuple(shape), tuple(chunks), metadata["data_type"])

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.data_type).newbyteorder("<")

    def metadata(self) -> dict[str, Any]:
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.data_type,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            # Readers take a missing chunk for the fill value, so it must not look like data.
            "fill_value": "NaN" if self.data_type == "float64" else ["NaN", "NaN"],
            "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
            "dimension_names": self.dimensions,
            "attributes": {},
        }

    def key(self, *index: int) -> str:
        """The chunk at `index`, filled up with zeros."""
        padded = (*index, *[0] * (len(self.shape) - len(index)))
        return f"{self.name}/c." + ".".join(map(str, padded))

    def pieces(self, row: int) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """The chunks of one snapshot, in the order of memory, and the part that each holds."""
        cuts = [
            [(start // chunk, slice(start, min(start + chunk, n))) for start in range(0, n, chunk)]
            for n, chunk in zip(self.shape[1:], self.chunks[1:], strict=True)
        ]
        for piece in itertools.product(*cuts):
            index, part = zip(*piece, strict=True)
            yield self.key(row, *index), part
