"""FFTW's measured plans, and the file that remembers them."""

import ctypes
import os
import platform
import threading
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
import pyfftw

from psiserve_numerics.field.arrays import Array, aligned_zeros

_PLANNING_SECONDS = 0.5
_planning = threading.Lock()


class Transform:
    """An unnormalised FFT over `axes`, for any arrays laid out like one of the `examples`.

    Planning overwrites the examples. A real source or target makes it a real transform; a real
    inverse destroys its source. One thread at a time may call an instance.
    """

    def __init__(
        self, examples: Iterable[tuple[Array, Array]], axes: tuple[int, ...], *, inverse: bool
    ) -> None:
        distinct = {source.shape: (source, target) for source, target in examples}
        self._plans = {shape: _plan(*pair, axes, inverse) for shape, pair in distinct.items()}
        self._source: Array | None = None
        self._target: Array | None = None
        self._plan: Any = None

    def __call__(self, source: Array, target: Array) -> None:
        if source is not self._source or target is not self._target:
            self._plan = self._plans[source.shape]
            self._plan.update_arrays(source, target)
            self._source, self._target = source, target
        self._plan.execute()


@cache
def line_transforms(size: int) -> tuple[int, int, int] | None:
    """For compiled code: the addresses of `fftw_execute_dft`, a forward plan and an inverse one.

    The plans go from one aligned line to another. None if this pyFFTW hides its FFTW.
    """
    try:
        library = ctypes.CDLL(pyfftw.pyfftw.__file__)
        plan, execute = library.fftw_plan_dft_1d, library.fftw_execute_dft
    except (OSError, AttributeError):
        return None
    number, pointer = ctypes.c_int, ctypes.c_void_p
    plan.argtypes, plan.restype = [number, pointer, pointer, number, ctypes.c_uint], pointer
    source, target = (aligned_zeros((size,), np.complex128) for _ in range(2))
    with _planning:  # 0 is FFTW_MEASURE, which a `Transform` has left in the wisdom
        plans = [plan(size, source.ctypes.data, target.ctypes.data, sign, 0) for sign in (-1, 1)]
    return ctypes.cast(execute, pointer).value or 0, plans[0], plans[1]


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
def _wisdom_file() -> Path:
    folder = os.environ.get("PSISERVE_CACHE_DIR") or platformdirs.user_cache_dir("psiserve")
    return Path(folder) / f"fftw-{pyfftw.fftw_version}-{platform.machine()}.wisdom"


def _load_wisdom() -> None:
    """FFTW ignores a damaged file, and the next plan replaces it."""
    with suppress(OSError):
        pyfftw.import_wisdom((_wisdom_file().read_bytes(), b"", b""))


def _save_wisdom() -> None:
    """Without a writable cache, each process plans for itself."""
    path = _wisdom_file()
    draft = path.with_suffix(f".{os.getpid()}")
    _load_wisdom()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(pyfftw.export_wisdom()[0])
        draft.replace(path)
