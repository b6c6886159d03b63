"""Reduces a field of any size to lines and planes, a slab at a time."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from psiserve_numerics.field.arrays import Array, Real
from psiserve_numerics.field.grid import Grid
from psiserve_numerics.field.spectra import reflected
from psiserve_numerics.present.backdrop import Backdrop
from psiserve_numerics.present.labels import units_by_label
from psiserve_numerics.present.stored import Stored

_MOST_ON_LINE, _MOST_ON_PLANE = 4096, 512
# Below this share of the peak density, the phase is mostly the solver's error.
_FAINT = 1e-8
# Shares of the mass below this are rounding.
_ROUNDING = 1e-30
# The spectrum along an axis comes from lines along it with about this many points in all.
_SPECTRUM_POINTS = 2**21


@dataclass(frozen=True)
class Panel:
    """A line or a plane, indexed like its `axes`. A projection has no phase."""

    title: str
    axes: dict[str, Real]
    density: Real
    phase: Real | None
    # Where a plane cuts the third axis.
    cut: dict[str, float] = field(default_factory=dict)
    # The potential and the loss, where they vary.
    backdrop: dict[str, Real] = field(default_factory=dict)


@dataclass(frozen=True)
class View:
    t: float
    panels: list[Panel]
    # For each axis, |k| and the share of the mass in the modes ±k.
    spectra: dict[str, tuple[Real, Real]]
    component: str = ""
    # By the label of a quantity.
    units: dict[str, str] = field(default_factory=dict)


def snapshot_views(stored: Stored, n: int, through: Sequence[int] = ()) -> list[View]:
    """One for each component."""
    t, views = float(stored.row("time", n)), []
    for each in stored.fields():
        view, backdrop = view_of(each.grid, t, each.slabs("psi", n), through), Backdrop(each)
        for panel in (panel for panel in view.panels if panel.phase is not None):
            panel.backdrop.update(backdrop.on(panel.axes, panel.cut, t))
        views.append(replace(view, component=each.label, units=units_by_label(each)))
    return views


def view_of(grid: Grid, t: float, slabs: Iterable[Array], through: Sequence[int] = ()) -> View:
    """`slabs` are consecutive parts of the field along x.

    In 3D the planes go `through` the point with these indices, or else through the origin.
    """
    if len(grid.points) == 1:
        psi = np.concatenate(list(slabs))
        return View(t, [_line(grid, psi)], {"x": _spectrum(grid, 0, _power(grid, psi, 0))})
    is_3d = len(grid.points) == 3
    planes = [_Plane(grid, *axes) for axes in ((0, 1), (0, 2), (1, 2), (0, 1))[: 4 if is_3d else 1]]
    spectra, start = _Spectra(grid), 0
    middle = list(through) or [n // 2 for n in grid.points]
    for slab in slabs:
        planes[0].add(start, slab[:, :, middle[2]] if is_3d else slab)
        if is_3d:
            planes[1].add(start, slab[:, middle[1]])
            if start <= middle[0] < start + len(slab):
                planes[2].add(0, slab[middle[0] - start])
            planes[3].add(start, np.sqrt(_density(slab).sum(axis=2) * grid.spacing[2]))
        spectra.add(start, slab)
        start += len(slab)
    peak = max(plane.density().max() for plane in planes[:3])
    cuts = [{grid.axes[n]: float(grid.coordinates(n)[middle[n]])} for n in (2, 1, 0) if is_3d]
    panels = [plane.panel(cut, peak) for cut, plane in zip(cuts or [{}], planes, strict=False)]
    if is_3d:
        panels.append(Panel("projection", planes[3].axes, planes[3].density(), None))
    return View(t, panels, spectra.result())


def _density(psi: Array) -> Real:
    return np.asarray(psi.real**2 + psi.imag**2)


def _phase(psi: Array, peak: float) -> Real:
    return np.where(_density(psi) > _FAINT * peak, np.angle(psi), np.nan)


def largest_of_blocks(values: Real, most: int) -> Array:
    """At most `most` indices, rising, that keep every peak."""
    size = math.ceil(values.size / most)
    blocks = np.pad(values, (0, -values.size % size), constant_values=-np.inf).reshape(-1, size)
    return np.asarray(blocks.argmax(axis=1) + size * np.arange(len(blocks)))


def _line(grid: Grid, psi: Array) -> Panel:
    density = _density(psi)
    kept = largest_of_blocks(density, _MOST_ON_LINE)
    axes = {"x": grid.coordinates(0)[kept]}
    return Panel("", axes, density[kept], _phase(psi[kept], density.max()))


class _Plane:
    """Each pixel has the mean density of its block of points, and the phase of the middle one."""

    def __init__(self, grid: Grid, *axes: int) -> None:
        sizes = (grid.points[axis] for axis in axes)
        self._edges = [np.append(np.arange(0, n, math.ceil(n / _MOST_ON_PLANE)), n) for n in sizes]
        self._middles = [(edges[:-1] + edges[1:] - 1) // 2 for edges in self._edges]
        self.axes = {
            grid.axes[axis]: grid.coordinates(axis)[edges[:-1]]
            + (edges[1] - 1) / 2 * grid.spacing[axis]
            for axis, edges in zip(axes, self._edges, strict=True)
        }
        self._sums = np.zeros([middles.size for middles in self._middles])
        self._samples = np.zeros(self._sums.shape, complex)

    def add(self, start: int, rows: Array) -> None:
        pixels = np.arange(start, start + len(rows)) // self._edges[0][1]
        np.add.at(self._sums, pixels, np.add.reduceat(_density(rows), self._edges[1][:-1], axis=1))
        down, across = self._middles
        here = (start <= down) & (down < start + len(rows))
        self._samples[here] = rows[np.ix_(down[here] - start, across)]

    def density(self) -> Real:
        return np.asarray(self._sums / np.outer(*map(np.diff, self._edges)))

    def panel(self, cut: dict[str, float], peak: float) -> Panel:
        title = "".join(f"{name} = {place:.4g}" for name, place in cut.items())
        return Panel(title, self.axes, self.density(), _phase(self._samples, peak), cut)


class _Spectra:
    """By Parseval's theorem, the power of all the lines along an axis adds up to the field's."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._stride = math.ceil((grid.size / _SPECTRUM_POINTS) ** (1 / (len(grid.points) - 1)))
        self._along_x: list[Array] = []
        self._powers = [np.zeros(n * (2 if grid.wall(a) else 1)) for a, n in enumerate(grid.points)]

    def add(self, start: int, slab: Array) -> None:
        for axis in range(slab.ndim):
            # Counted from the origin, where a narrow field is most likely to be.
            picks = [
                slice((n // 2 - start * (other == 0)) % self._stride, None, self._stride)
                for other, n in enumerate(self._grid.points)
            ]
            picks[axis] = slice(None)
            if axis == 0:
                self._along_x.append(slab[tuple(picks)].copy())
            else:
                self._powers[axis] += _power(self._grid, slab[tuple(picks)], axis)

    def result(self) -> dict[str, tuple[Real, Real]]:
        self._powers[0] = _power(self._grid, np.concatenate(self._along_x), 0)
        axes = enumerate(self._grid.axes)
        return {name: _spectrum(self._grid, axis, self._powers[axis]) for axis, name in axes}


def _power(grid: Grid, lines: Array, axis: int) -> Real:
    lines = reflected(lines, axis, grid.wall(axis))
    others = tuple(other for other in range(lines.ndim) if other != axis)
    return np.asarray(_density(np.fft.fft(lines, axis=axis)).sum(axis=others))


def _spectrum(grid: Grid, axis: int, power: Real) -> tuple[Real, Real]:
    folded = np.bincount(np.minimum(n := np.arange(power.size), power.size - n), power)
    shares = np.maximum(folded / (folded.sum() or 1.0), _ROUNDING)
    kept = largest_of_blocks(shares, _MOST_ON_LINE)
    return kept * (2 * math.pi / (power.size * grid.spacing[axis])), shares[kept]
