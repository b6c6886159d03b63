"""How arrays map to Zarr v3 metadata and chunk files."""

import itertools
import json
import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

FORMAT_VERSION = 1
STORE = "result.zarr"
METADATA = "zarr.json"

_FIELD_CHUNK_POINTS = 2**18  # 4 MB
_AS_TEXT = {"fill_value": "", "codecs": [{"name": "vlen-utf8", "configuration": {}}]}


def text_chunk(texts: Sequence[str]) -> bytes:
    encoded = [text.encode(errors="replace") for text in texts]
    return struct.pack("<I", len(texts)) + b"".join(struct.pack("<I", len(t)) + t for t in encoded)


def group_metadata(attributes: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    root = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": attributes,
        # Over HTTP there is no listing, and xarray finds nothing without this.
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }
    return json.dumps(root, allow_nan=False).encode()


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
    units: str = ""

    @classmethod
    def from_metadata(cls, name: str, metadata: dict[str, Any]) -> Self:
        chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        dimensions, shape = metadata["dimension_names"], metadata["shape"]
        kind, units = metadata["data_type"], metadata.get("attributes", {}).get("units", "")
        return cls(name, tuple(dimensions), tuple(shape), tuple(chunks), kind, units)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(object if self.is_text else self.data_type).newbyteorder("<")

    @property
    def is_text(self) -> bool:
        return self.data_type == "string"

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
            "attributes": ({"coordinates": "sample_time"} if self._is_sampled else {})
            | ({"units": self.units} if self.units else {}),
        } | (_AS_TEXT if self.is_text else {})

    @property
    def _is_sampled(self) -> bool:
        return "sample" in self.dimensions and self.name != "sample_time"

    def key(self, *index: int) -> str:
        """The chunk at `index`, filled up with zeros."""
        padded = (*index, *[0] * (len(self.shape) - len(index)))
        return f"{self.name}/c." + ".".join(map(str, padded))

    def pieces(self, *cuts: slice) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """The chunks that the cuts touch, in the order of memory, and the part that each holds."""
        along = [
            [(n, slice(n * chunk, min(n * chunk + chunk, size))) for n in _touched(span, chunk)]
            for span, size, chunk in zip(self.spans(cuts), self.shape, self.chunks, strict=True)
        ]
        for piece in itertools.product(*along):
            index, part = zip(*piece, strict=True)
            yield self.key(*index), part

    def spans(self, cuts: Sequence[slice]) -> list[range]:
        """The indices along each axis. Cuts that are left out take all."""
        pairs = itertools.zip_longest(map(range, self.shape), cuts)
        return [indices[cut or slice(None)] for indices, cut in pairs]


def _touched(span: range, chunk: int) -> range:
    return range(span.start // chunk, -(-span.stop // chunk)) if span else range(0)
