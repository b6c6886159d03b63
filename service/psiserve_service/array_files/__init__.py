"""Reads a field from a file of any accepted format, which it tells from the content."""

from pathlib import Path
from typing import Any

import numpy as np

from psiserve_numerics.field.arrays import BadArrayError, as_field, is_real
from psiserve_numerics.validation import printable
from psiserve_service.array_files.containers import read_array
from psiserve_service.array_files.names import may_be_psi
from psiserve_worker.shared.disk import require_room


def convert(source: Path, target: Path, variable: str | None, most_bytes: int) -> dict[str, Any]:
    """Replace `source` by a clean .npy, and describe that. Raises `BadArrayError`."""
    try:
        (values, coordinates), column = read_array(source, variable, most_bytes)
        field = as_field(values)
    except (BadArrayError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own
        raise BadArrayError(f"it is damaged or cut short ({error!s:.200}); save it again") from None
    require_room(target.parent, field.nbytes)
    with target.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(field))
        file.write(field.data)  # NumPy's own writer loses the cause of a failure
    source.unlink()
    return {
        "shape": field.shape,
        "dtype": field.dtype.name,
        "is_real": is_real(field),
        "coordinates": coordinates,
        "column": printable(column[:200]) if column else None,
        # What was asked for by name is taken as it stands.
        "is_psi": variable is not None or may_be_psi(column or ""),
    }
