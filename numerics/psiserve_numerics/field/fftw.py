"""FFTW's measured plans, and the file that remembers them."""

import ctypes
import os
import platform
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal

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
    """An unnormalised FFT over `axes` and its inverse, for blocks laid out like the `examples`.

    These are values and their modes, for a usual block and for the last. Planning overwrites them,
    and takes time, so one that is needed `only` one way says so. Real values make it a real
    transform, whose inverse destroys the modes.
    """

    def __init__(
        self,
        examples: Sequence[tuple[Array, Array]],
        axes: tuple[int, ...],
        only: Literal["forward", "inverse"] | None = None,
    ) -> None:
        pairs = {values.shape: (values, modes) for values, modes in examples}.values()
        if only != "inverse":
            self._forward = _call([_plan(a, b, axes, "FFTW_FORWARD") for a, b in pairs])
        if only != "forward":
            self._inverse = _call([_plan(b, a, axes, "FFTW_BACKWARD") for a, b in pairs])

    def forward(self, work: Pass, values: Address, modes: Address) -> None:
        work.call(*self._forward, values, modes)

    def inverse(self, work: Pass, modes: Address, values: Address) -> None:
        work.call(*self._inverse, modes, values)


def _call(plans: list[Any]) -> tuple[int, Address]:
    """The function that carries out a plan, and the plan for each block."""
    usual, last = _Plan.of(plans[0]), _Plan.of(plans[-1])
    return usual.execute, Address(usual.plan, last_block=last.plan - usual.plan, owner=plans)


def _plan(source: Array, target: Array, axes: tuple[int, ...], direction: str) -> Any:
    def make(*more: str) -> Any:
        flags, seconds = ("FFTW_MEASURE", *more), _PLANNING_SECONDS
        return pyfftw.FFTW(source, target, axes, direction, flags, planning_timelimit=seconds)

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
