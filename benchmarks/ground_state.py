"""The search for a ground state, against stepping in imaginary time, at equal error."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from benchmarks.timing import Figure, duration, race
from psiserve_numerics import simulate
from psiserve_numerics.field.arrays import Complex

_POINTS, _LENGTH, _CONTACT = 256, 24, 500
_SPEC: dict[str, Any] = {
    "grid": {"points": [_POINTS] * 2, "length": _LENGTH},
    "equation": {"contact": _CONTACT, "potential": "(x**2 + 2*y**2)/2"},
    "initial": {"kind": "ground_state", "mass": 1},
    "time": {"end": 0},
    "method": {"name": "ss2", "step": 1},
}


def _imaginary_time(answer: Complex, goal: float) -> tuple[float, int]:
    """Strang steps on a real field, with one potential for both halves, which gives order 2.

    The step halves whenever the error stops falling, and it stops as soon as the error is met.
    Both take the answer, so no user could do better.
    """
    x = (np.arange(_POINTS) - _POINTS // 2) * _LENGTH / _POINTS
    k = 2 * np.pi * fft.fftfreq(_POINTS, _LENGTH / _POINTS)
    trap, kinetic = (
        np.add.outer(x**2, 2 * x**2) / 2,
        np.add.outer(k**2, k[: _POINTS // 2 + 1] ** 2) / 2,
    )
    psi, norm = np.exp(-np.add.outer(x**2, x**2) * (5 / _LENGTH) ** 2), _POINTS / _LENGTH
    psi *= norm / np.sqrt((psi * psi).sum())
    step, before, seconds, count = 0.02, np.inf, 0.0, 0
    while (error := abs(psi - answer).max() / abs(answer).max()) > goal:
        if error > 0.8 * before:
            step /= 2
        before, began, steps = error, time.perf_counter(), round(0.1 / step)
        drift = np.exp(-step * kinetic)
        for _ in range(steps):
            kick = np.exp(-step / 2 * (trap + _CONTACT * psi * psi))
            psi = kick * fft.irfft2(drift * fft.rfft2(kick * psi))
            psi *= norm / np.sqrt((psi * psi).sum())
        seconds, count = seconds + time.perf_counter() - began, count + steps
    return seconds, count


def measure() -> Iterator[Figure]:
    """The two share no code, so their meeting shows that ours is within the error too.

    Ours always runs to its own tolerance, so only the smaller error is an equal one.
    """
    for goal, target in ((1e-9, 10), (1e-6, None)):
        theirs, steps = _imaginary_time(simulate(_SPEC).psi[0], goal)
        ours = race({"ours": partial(simulate, _SPEC)}, 5)["ours"]
        name = f"Ground state at 256², over imaginary time to {goal:.0e}"
        detail = f"{duration(ours)}; {duration(theirs)} for {steps} steps"
        yield Figure(name, theirs / ours, "×", None, target, detail)
