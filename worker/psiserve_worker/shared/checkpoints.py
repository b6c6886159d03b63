"""A job's checkpoints: its newest two, so that one may be damaged.

Each is a NumPy .npz, whose checksums reveal damage. Its member `header` is JSON with the
`format_version` and the nested `state`, in which {"$array": name} stands for another member. The
state has the writer's place in the `store`, and the `run` as `psiserve_numerics.state` defines it.
"""

import json
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.run.upgrade import from_format_1
from psiserve_numerics.state import RunState
from psiserve_worker.shared.disk import require_room
from psiserve_worker.shared.folder import AttemptFolder

FORMAT_VERSION = 2
PATTERN = "checkpoint-*.npz"

_log = logging.getLogger(__name__)


class Checkpoint(NamedTuple):
    store: dict[str, Any]
    run: RunState


class Checkpoints:
    def __init__(self, folder: AttemptFolder) -> None:
        self._folder = folder

    def load(self) -> Checkpoint | None:
        """The newest that is whole. Any newer is removed, since the run will overtake it."""
        for number in reversed(self._numbers()):
            try:
                return _read(self._folder.path / _name(number))
            except Exception as error:
                job_id = self._folder.path.name
                _log.warning("job %s: checkpoint %d is unusable (%r)", job_id, number, error)
                self._folder.remove(_name(number))
        return None

    def save(self, checkpoint: Checkpoint) -> None:
        state = {"store": checkpoint.store, "run": checkpoint.run.model_dump()}
        arrays: dict[str, Any] = {}

        def set_aside(value: Array | np.generic) -> object:
            if isinstance(value, np.generic):
                return value.item()
            arrays[name := f"array{len(arrays)}"] = value
            return {"$array": name}

        header = json.dumps({"format_version": FORMAT_VERSION, "state": state}, default=set_aside)
        *older, newest = [0, *self._numbers()]
        for number in older[1:]:
            self._folder.remove(_name(number))
        require_room(self._folder.path, sum(array.nbytes for array in arrays.values()))
        with self._folder.drafting(_name(newest + 1), durable=True) as file:
            np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)
        self._folder.sync()

    def clear(self) -> bool:
        """Returns whether there were any."""
        numbers = self._numbers()
        for number in numbers:
            self._folder.remove(_name(number))
        if numbers:
            self._folder.sync()
        return bool(numbers)

    def _numbers(self) -> list[int]:
        numbers = []
        for path in self._folder.path.glob(PATTERN):
            with suppress(ValueError):
                numbers.append(int(path.stem.removeprefix("checkpoint-")))
        return sorted(numbers)


def _name(number: int) -> str:
    return f"checkpoint-{number}.npz"


def _read(path: Path) -> Checkpoint:
    with path.open("rb") as file, np.load(file) as members:
        header = json.loads(
            members["header"].tobytes(),
            object_hook=lambda part: members[part["$array"]] if "$array" in part else part,
        )
    if header["format_version"] > FORMAT_VERSION:
        raise ValueError("a later release wrote it")
    read_run = from_format_1 if header["format_version"] == 1 else RunState.model_validate
    return Checkpoint(header["state"]["store"], read_run(header["state"]["run"]))
