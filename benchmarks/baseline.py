"""The paper's two best methods, written plainly in NumPy over measured, threaded FFTW plans."""

import time
from collections.abc import Callable

import numpy as np
import pyfftw

from benchmarks.cases import Case
from psiserve_numerics.field.arrays import Array, Complex
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.machine import available_cores
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.schemes.tableaux import TABLEAUX
from psiserve_numerics.terms import green


def _planned(
    builder: Callable[..., Callable[[Array], Array]], like: Array, **more: object
) -> Callable[[Array], Array]:
    threads = 1 if like.ndim == 1 else available_cores()
    return builder(like.copy(), threads=threads, planner_effort="FFTW_MEASURE", **more)


class Baseline:
    """Plans and kernels are made once and not timed. Each method returns ψ and its seconds."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._psi = case.initial_field()
        grid = Grid(tuple(case.points), (case.length,) * len(case.points))
        k = np.meshgrid(*map(grid.wavenumbers, range(self._psi.ndim)), indexing="ij", sparse=True)
        self._kinetic = sum(each**2 for each in k) / 2
        self._fft = _planned(pyfftw.builders.fftn, self._psi)
        self._ifft = _planned(pyfftw.builders.ifftn, self._psi)
        if gravity := case.equation.get("gravity"):
            is_open = gravity["boundary"] == "open"
            shape, half = (green.padded(green.truncated) if is_open else green.periodic)(grid)
            mirrors = [np.minimum(np.arange(n), n - np.arange(n)) for n in shape[:-1]]
            self._kernel = gravity["g"] * half[np.ix_(*mirrors)]
            self._padded = np.zeros(shape)
            self._rfft = _planned(pyfftw.builders.rfftn, self._padded)
            self._irfft = _planned(pyfftw.builders.irfftn, self._kernel + 0j, s=shape)

    def _potential(self, density: Array) -> Array:
        if "gravity" not in self._case.equation:
            return self._case.equation["contact"] * density
        box = tuple(map(slice, density.shape))
        self._padded[box] = density
        return self._irfft(self._rfft(self._padded) * self._kernel)[box]

    def ss6(self, steps: float) -> tuple[Complex, float]:
        began, scheme, h = time.perf_counter(), SPLITTINGS["ss6"], self._case.end / round(steps)
        weights = [move.weight for move in scheme.moves]
        drifts = [np.exp(-1j * weight * h * self._kinetic) for weight in weights[::2]]
        psi_hat = self._fft(self._psi)
        for _ in range(round(steps)):
            for drift, weight in zip(drifts, weights[1::2], strict=False):
                psi = self._ifft(psi_hat * drift)
                potential = self._potential(psi.real**2 + psi.imag**2)
                psi_hat = self._fft(psi * np.exp(-1j * weight * h * potential))
            psi_hat *= drifts[-1]
        return self._ifft(psi_hat).copy(), time.perf_counter() - began

    def ifc(self, tolerance: float) -> tuple[Complex, float]:
        began, tableau = time.perf_counter(), TABLEAUX["dp54"]
        errors = np.array([*tableau.b, 0]) - tableau.estimates[4]

        def slope(psi_hat: Complex, gauge: float) -> Complex:
            psi = self._ifft(psi_hat)
            return -1j * self._fft((self._potential(psi.real**2 + psi.imag**2) + gauge) * psi)

        y = self._fft(self._psi).copy()
        norm, first = np.linalg.norm(y), slope(y, 0.0)
        t, h, gauge, phase = 0.0, self._case.end / 200, 0.0, 0.0
        while t < self._case.end:
            shift = np.vdot(y, first).imag / norm**2
            first, gauge, h = first - 1j * shift * y, gauge + shift, min(h, self._case.end - t)
            turns = {c: np.exp(-1j * c * h * self._kinetic) for c in set(tableau.c[1:])}
            slopes = [first]
            for row, c in zip([*tableau.a, tableau.b], [*tableau.c[1:], 1], strict=True):
                stage = turns[c] * sum(
                    (h * a * k for a, k in zip(row, slopes, strict=True) if a), y
                )
                if row is tableau.b:
                    stage *= norm / np.linalg.norm(stage)
                last = slope(stage, gauge)
                slopes.append(last * turns[c].conj())
            error = (
                h
                * np.linalg.norm(sum(e * k for e, k in zip(errors, slopes, strict=True) if e))
                / norm
            )
            if error <= tolerance:
                y, first, t, phase = stage, last, t + h, phase + gauge * h
            h *= min(0.9 * (tolerance / error) ** 0.2, 3)
        return self._ifft(y) * np.exp(1j * phase), time.perf_counter() - began
