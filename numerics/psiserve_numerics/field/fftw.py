"""FFTW's measured plans, and the file that remembers them."""

import ctypes
import os
import platform
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import pyfftw

from psiserve_numerics.field.arrays import Array
from psiserve_numerics.field.blocks import Address
from psiserve_numerics.field.machine import cache_folder
from psiserve_numerics.field.passes import Pass

_PLANNING_SECONDS = 0.5
_planning = threading.Lock()


class _Plan(ctypes.Structure):
    """The start of a `pyfftw.FFTW`, as pyFFTW declares it for Cython in its pyfftw.pxd."""

    _fields_ = (
        ("head", ctypes.c_byte * object.__basicsize__),
        *((name, ctypes.c_void_p) for name in ("methods", "planner", "execute", "destroy")),
        *((name, ctypes.c_void_p) for name in ("set_threads", "plan", "input_array")),
    )

    @classmethod
    def of(cls, plan: Any) -> "_Plan":
        found = cls.from_address(id(plan))
        if found.input_array != id(plan.input_array):
            raise ImportError(
                f"pyFFTW {pyfftw.__version__} hides its plans; install the version that "
                "psiserve's constraints.txt names"
            )
        return found


class Transform:
    """An unnormalised FFT over `axes`, for blocks laid out like the `examples`.

    These are a source and a target for a usual block, and for the last. Planning overwrites them.
    A real source or target makes it a real transform; a real inverse destroys its source.
    """

    def __init__(
        self, examples: Sequence[tuple[Array, Array]], axes: tuple[int, ...], *, inverse: bool
    ) -> None:
        distinct = {source.shape: (source, target) for source, target in examples}
        plans = [_plan(*pair, axes, inverse) for pair in distinct.values()]
        usual, last = _Plan.of(plans[0]), _Plan.of(plans[-1])
        self._execute: int = usual.execute
        self._plan = Address(usual.plan, last_block=last.plan - usual.plan, owner=plans)

    def add_to(self, work: Pass, source: Address, target: Address) -> None:
        work.call(self._execute, self._plan, source, target)


def _plan(source: Array, target: Array, axes: tuple[int, ...], inverse: bool) -> Any:
    def make(*flags: str) -> Any:
        return pyfftw.FFTW(
            source,
            target,
            axes=axes,
            direction="FFTW_BACKWARD" if inverse else "FFTW_FORWARD",
            flags=("FFTW_MEASURE", *flags),
            planning_timelimit=_PLANNING_SECONDS,
        )

    with _planning:
        with suppress(RuntimeError):
            return make("FFTW_WISDOM_ONLY")
        # Another process may have measured this plan since we last looked.
        _load_wisdom()
        with suppress(RuntimeError):
            return make("FFTW_WISDOM_ONLY")
        plan = make()
        _save_wisdom()
        return plan


@cache
def _wisdom_file() -> Path | None:
    """Without one, each process plans for itself."""
    folder = cache_folder()
    return folder and folder / f"fftw-{pyfftw.fftw_version}-{platform.machine()}.wisdom"


def _load_wisdom() -> None:
    """FFTW ignores a damaged file, and the next plan replaces it."""
    if path := _wisdom_file():
        with suppress(OSError):
            pyfftw.import_wisdom((path.read_bytes(), b"", b""))


def _save_wisdom() -> None:
    if path := _wisdom_file():
        _load_wisdom()
        with suppress(OSError):
            draft = path.with_suffix(f".{os.getpid()}")
            draft.write_bytes(pyfftw.export_wisdom()[0])
            draft.replace(path)
