"""Converts one file to a clean .npy. The request comes on stdin and the answer goes to stdout.

It is a process of its own because the readers hold the interpreter's lock for long, and can
crash on a damaged file.
"""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from psiserve_numerics.arrays import BadArrayError, as_field, is_real
from psiserve_service.array_files.containers import read_array
from psiserve_worker.disk import is_full_disk, require_room


def convert(source: str, target: str, variable: str | None, most_bytes: int) -> dict[str, Any]:
    try:
        field = as_field(read_array(Path(source), variable, most_bytes))
        require_room(Path(target).parent, field.nbytes)
        with Path(target).open("wb") as file:
            np.lib.format.write_array_header_1_0(
                file, np.lib.format.header_data_from_array_1_0(field)
            )
            file.write(field.data)  # NumPy's own writer loses the cause of a failure
    except BadArrayError as error:
        return {"refusal": str(error)}
    except MemoryError:
        return {"refusal": "it does not fit in the service's memory"}
    except Exception as error:
        if is_full_disk(error):
            return {"is_disk_full": True}
        return {"refusal": f"the file is damaged or cut short ({error!s:.200}); save it again"}
    return {"shape": field.shape, "dtype": field.dtype.name, "is_real": is_real(field)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    json.dump(convert(**json.load(sys.stdin)), sys.stdout)
