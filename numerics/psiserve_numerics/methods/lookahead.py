"""Looks ahead in time, so that no step passes over a pulse or across a jump.

No error estimate can do this: it sees the equation only at the stages.
"""

import math
from functools import cache

import numpy as np

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.formula.probes import scattered
from psiserve_numerics.formula.program import real_parts
from psiserve_numerics.stage.problem import Problem

_DEGREE = 12
# The run is scanned at this many times or more.
_FINEST = 2**15
_PLACES = 24
# Over this many intervals between samples, a polynomial misses a signal by far less than the
# signal's differences of the next order.
_WINDOW = 16


@cache
def _polynomials(samples: int) -> Real:
    """Orthonormal, on equally spaced samples."""
    basis: Real = np.linalg.qr(
        np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, samples), _DEGREE)
    )[0]
    return basis


class Lookahead:
    """Watches each part of a formula that depends on t alone, and the whole at scattered points."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        scope, grid = problem.scope, problem.grid
        self._start, self._span = scope.start, abs(scope.end - scope.start)
        # Beside the faint field that a drive makes at first, no part of its jump is negligible.
        drives = problem.equation.sources(scope, is_random=False)
        is_switched = any("t" in drive.variables for each in drives for drive in each)
        self._limit = max(0 if is_switched else 1e-4 * tolerance, 1e-14)
        places = {name: each[:, None] for name, each in scattered(grid, _PLACES).items()}
        places |= {name: np.array(n) for name, n in scope.at_density(1.0).items()}
        self._signals = []
        for use in problem.equation.formulas():
            if use.formula is not None:
                program = scope.parse(use.formula, use.domain)
                if "t" in program.variables and self._span:
                    for signal in (program.bind(places), *program.parts_in("t")):
                        self._signals += real_parts(signal)
        if self._signals:
            whole = self._values(np.linspace(scope.start, scope.end, _FINEST + 1))
            self._scales = np.abs(whole).max(axis=1, keepdims=True)
            # What is negligible at one place, beside its size at another, needs no watching.
            self._scales = np.maximum(
                self._scales, 1e-3 * np.minimum(self._scales.max(), 1) + 1e-300
            )
            self._smooth_for = self._survey(whole / self._scales)

    def _survey(self, values: Real) -> Real:
        """For each interval of the scan, a share of the run over which all is surely smooth there.

        This spares most steps a scan of their own. Where the differences of the samples are small,
        every other sample tells as much, and so on.
        """
        shares, is_smooth, spacing = np.zeros(_FINEST), np.ones(_FINEST, bool), 1
        while _WINDOW * spacing < _FINEST and is_smooth.any():
            share, roughness = _WINDOW * spacing / _FINEST, np.zeros(1)
            for row in values[:, ::spacing]:
                roughness = np.maximum(roughness, np.abs(np.diff(row, _DEGREE + 1)))
            is_rough = np.convolve(roughness * share > self._limit, np.ones(_DEGREE + 1, bool))
            is_smooth &= ~np.repeat(is_rough, spacing)
            shares[is_smooth], spacing = share, 2 * spacing
        return shares

    def is_surely_smooth(self, t: float, arrival: float) -> bool:
        """Whether the survey alone shows that nothing comes and goes between the two times."""
        if not self._signals:
            return True
        first, last = (abs(time - self._start) / self._span for time in (t, arrival))
        known = self._smooth_for[min(int(first * _FINEST), _FINEST - 1) : int(last * _FINEST) + 1]
        return bool(last - first <= known.min())

    def clear_until(self, t: float, arrival: float) -> float:
        """`arrival` if the equation is smooth from `t` to there, or else an earlier time."""
        stride = arrival - t
        if self.is_surely_smooth(t, arrival) or self._is_smooth(t, stride):
            return arrival
        low, high = 0.0, 1.0
        for _ in range(44):
            middle = (low + high) / 2
            low, high = (middle, high) if self._is_smooth(t, middle * stride) else (low, middle)
            # Only a jump or a kink must be found exactly; anything else is smooth up close.
            if high < 1.2 * low and self._is_smooth(t + 0.8 * low * stride, 0.4 * low * stride):
                break
        stop = t + (low or high) * stride
        return stop if stop != t else math.nextafter(t, arrival)

    def _is_smooth(self, t: float, stride: float) -> bool:
        share = abs(stride) / self._span
        samples = 1 + (64 << int(share * _FINEST / 64).bit_length())
        values = self._values(np.linspace(t, t + stride, samples)) / self._scales
        basis = _polynomials(samples)
        # BLAS would wake threads that then spin against ours.
        fit = np.einsum("sd,nd->sn", np.einsum("sn,nd->sd", values, basis), basis)
        roughness = np.abs(values - fit).max()
        return bool(roughness * share <= self._limit)

    def _values(self, times: Real) -> Real:
        rows = [np.atleast_2d(signal.evaluate({"t": times})) for signal in self._signals]
        values: Real = np.concatenate(rows)
        values[~np.isfinite(values)] = 0.0
        return values
