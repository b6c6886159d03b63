"""The frequencies and the speeds of plane waves, where nothing else acts on them."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from psiserve_numerics.equation.equation import Equation
from psiserve_numerics.equation.matrices import added, has_waves, mixes
from psiserve_numerics.field.arrays import Array, Complex, Real
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.formula.algebra import inverse_mass, parts
from psiserve_numerics.formula.expression import NONLOCAL

# Speeds are tabulated at this many wave numbers on each axis, and frequencies at so many times.
_WAVES, _TIMES = 257, 17


class FreeWaves:
    def __init__(self, equation: Equation, grid: Grid) -> None:
        self._scope, self._grid = equation.scope, grid
        own, *others = (each.structure.modes for each in equation.primary)
        known = ({at: e for at, e in m.items() if NONLOCAL not in e.variables} for m in others)
        entries = added(*known)
        self._rates = [parts(e).imag for (j, n), e in entries.items() if j == n and has_waves(e)]
        entries = {(j, n): e if j < n else parts(e).real for (j, n), e in entries.items() if j <= n}
        # Whether all go as k²/2m, but for a constant.
        has_more = any(map(has_waves, entries.values()))
        self.is_plain = equation.plan.has_usual_dispersion and not has_more
        self._dispersion, self._entries = set(own.values()), added(own, entries)
        self._moves = any("t" in each.variables for each in self._entries.values())
        self._speeds: dict[int, tuple[float, Real]] = {}

    def matrix(self, waves: Mapping[str, Array], t: float) -> Complex:
        """Indexed by the waves and then [j, l], with its upper triangle alone filled."""
        values = {at: e.evaluate({**waves, "t": t}) for at, e in self._entries.items()}
        shape = np.broadcast_shapes(*(np.shape(each) for each in waves.values()))
        matrix = np.zeros((*shape, self._scope.count, self._scope.count), complex)
        for at, entry in values.items():
            matrix[..., *at] = np.nan_to_num(entry)
        return matrix

    def bands(self, waves: Mapping[str, Array], t: float) -> Real:
        """Indexed by the waves and then the band."""
        matrix = self.matrix(waves, t)
        if mixes(self._entries):
            return np.asarray(np.linalg.eigvalsh(matrix, "U"))
        return np.asarray(matrix.diagonal(axis1=-2, axis2=-1).real)

    def along(self, axis: int, k: Real, t: float) -> Real:
        names = self._scope.wave_numbers
        return self.bands({name: k * (n == axis) for n, name in enumerate(names)}, t)

    def flown_back(self, modes: Complex, grid: Grid, t: float, span: float) -> Complex:
        """The modes on `grid`, a `span` before `t`, as if each component were alone."""
        modes, waves = modes.copy(), grid.wave_mesh()
        if self.is_plain:
            for k in waves.values():
                modes *= np.exp(0.5j * span / self._scope.mass * k**2)
            return modes
        for j, own in enumerate(modes):
            own *= np.exp(1j * span * self._entries[j, j].evaluate({**waves, "t": t - span / 2}))
        return modes

    def speed(self, axis: int, low: float, high: float, t: float) -> float:
        """The largest of any band, between these wave numbers."""
        if self.is_plain:
            return max(abs(low), abs(high)) / self._scope.mass
        k = np.linspace(-1, 1, _WAVES) * math.pi / self._grid.spacing[axis]
        if axis not in self._speeds or (self._moves and self._speeds[axis][0] != t):
            self._speeds[axis] = t, self.velocities(axis, k, t).max(axis=-1)
        first, last = np.searchsorted(k, [low, high]).tolist()
        return float(self._speeds[axis][1][max(first - 1, 0) : last + 1].max())

    def velocities(self, axis: int, k: Real, t: float) -> Real:
        """Their sizes, indexed by the wave and then the band."""
        nudge = 1e-6 * math.pi / self._grid.spacing[axis]
        ahead, behind = (self.along(axis, k + side * nudge, t) for side in (1, -1))
        return np.abs(ahead - behind) / (2 * nudge)

    @cached_property
    def fastest(self) -> float:
        """The range of the frequencies on the grid, at the time when it is widest."""
        if self.is_plain:
            return self._grid.fastest / self._scope.mass
        points, scope = self._scope.scattered(_WAVES), self._scope
        pairs = zip(scope.wave_numbers, self._grid.spacing, strict=True)
        waves = {name: np.append(points[name], [-math.pi / h, math.pi / h]) for name, h in pairs}
        times = np.linspace(scope.start, scope.end, _TIMES if self._moves else 1)
        return max(float(np.ptp(self.bands(waves, t))) for t in times) or self._grid.fastest

    @property
    def fastest_decay(self) -> float:
        """The range of the rates that a gain or a loss in k has on the grid."""
        points = self._scope.scattered(_WAVES, with_time=True)
        return sum(float(np.ptp(rate.evaluate(points))) for rate in self._rates)

    @cached_property
    def heaviest(self) -> float:
        """The largest mass, where the dispersion has one."""
        inverses = (inverse_mass(each, self._scope.k_squared) for each in self._dispersion)
        return max(1 / abs(each or 1 / self._scope.mass) for each in inverses)
