"""Draws a snapshot. Matplotlib is slow to import, and so is this."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import FigureBase

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.present.labels import moment
from psiserve_numerics.present.maps import named
from psiserve_numerics.present.plots import Map
from psiserve_numerics.present.sheets import Picture, draw_map, finish
from psiserve_numerics.present.view import Panel, View

_PHASES = [-math.pi, 0, math.pi], ["−π", "0", "π"]
_LOG_RANGE = 1e-6
_LOSS = "#1fb5a8"
# Where they lie in the range of the values, and their style.
_CONTOURS: dict[str, tuple[list[float], dict[str, Any]]] = {
    "potential": ([0.02, 0.1, 0.3, 0.6, 0.9], {"colors": "white", "linestyles": "solid"}),
    "loss": ([0.01], {"colors": _LOSS, "linestyles": "dashed"}),
}


def snapshot_figure(
    views: Sequence[View],
    name: str | None,
    *,
    is_log: bool = False,
    frames: Sequence[Sequence[View]] = (),
    histories: Sequence[Map] = (),
) -> Picture:
    """A band for each component. In a film, all the `frames` share their scales."""
    dimensions = len(views[0].spectra)
    width, height = {1: (12, 6.6 if histories else 3.6), 2: (13, 3.7), 3: (15, 6.6)}[dimensions]
    figure = Picture(width, height * len(views) * (0.75 if histories and len(views) > 1 else 1))
    bands: list[FigureBase] = [figure]
    if len(views) > 1:
        bands = list(figure.subfigures(len(views), squeeze=False).flat)
    for n, (band, view) in enumerate(zip(bands, views, strict=True)):
        scaled = [frame[n] for frame in frames] or [view]
        _draw_view(band, view, scaled, is_log, histories[n] if histories else None)
    figure.entitle(name, moment(views[0].t, views[0].units))
    return figure.show_units(views[0].units)


def _draw_view(
    band: FigureBase, view: View, scaled: Sequence[View], is_log: bool, history: Map | None
) -> None:
    panels, dimensions = view.panels, len(view.spectra)
    of = partial(named, component=view.component)
    peaks = [max(v.panels[n].density.max() for v in scaled) for n in range(len(panels))]
    if dimensions == 1:
        places = band.subplot_mosaic("dps;hhh" if history else "dps")
        _draw_line(places["d"], places["p"], panels[0], peaks[0] or 1.0, is_log)
        places["d"].set_ylabel(of("density |ψ|²"))
        _draw_line_backdrop(places["d"], panels[0])
        if history:
            draw_map(places["h"], history, 0.015, norm=_scale(history.values.max(), is_log))
            places["h"].axhline(view.t, color="white", linewidth=0.8)
            places["h"].set_ylim(history.axes["time"][0], history.axes["time"][-1])
    else:
        places = band.subplot_mosaic("Aas" if dimensions == 2 else "ABCD;abcs")
        for key, panel, peak in zip("ABCD", panels, peaks, strict=False):
            scale = _scale(peak if panel.phase is None else max(peaks[:3]), is_log)
            label = of("∫|ψ|² dz" if panel.phase is None else "density |ψ|²")
            _draw_plane(places[key], panel, panel.density, label, cmap="inferno", norm=scale)
            _draw_plane_backdrop(places[key], panel)
            if panel.phase is not None:
                cyclic = colormaps["twilight"].with_extremes(bad="white")
                style = {"cmap": cyclic, "norm": Normalize(-math.pi, math.pi)}
                bar = _draw_plane(places[key.lower()], panel, panel.phase, of("phase"), **style)
                bar.ax.set_yticks(*_PHASES)
    for axis, (k, share) in view.spectra.items():
        places["s"].semilogy(k, share, label=f"along {axis}", linewidth=1.2)
    lowest = min(share.min() for v in scaled for _, share in v.spectra.values())
    places["s"].set(xlabel="wave number |k|", ylabel="share of the mass", ylim=(lowest / 3, 3))
    finish(places["s"])


def _scale(peak: float, is_log: bool) -> Normalize:
    peak = peak or 1.0
    return LogNorm(_LOG_RANGE * peak, peak, clip=True) if is_log else Normalize(0, peak)


def _draw_line(density: Axes, phase: Axes, panel: Panel, peak: float, is_log: bool) -> None:
    x = panel.axes["x"]
    density.plot(x, panel.density, linewidth=1.2)
    density.set(xlabel="x", yscale="log" if is_log else "linear")
    density.set_ylim((_LOG_RANGE**2 * peak, 2 * peak) if is_log else (0, 1.05 * peak))
    assert panel.phase is not None
    phase.plot(x, panel.phase, ".", markersize=2)
    phase.set(xlabel="x", ylabel="phase", xlim=density.get_xlim(), ylim=(-3.4, 3.4))
    phase.set_yticks(*_PHASES)
    finish(density)
    finish(phase)


def _draw_line_backdrop(density: Axes, panel: Panel) -> None:
    """Behind the density. The potential has an axis of its own, and the loss is only a shape."""
    x = panel.axes["x"]
    if (loss := panel.backdrop.get("loss")) is not None:
        across, shape = density.get_xaxis_transform(), loss / loss.max()
        density.fill_between(x, shape, transform=across, color=_LOSS, alpha=0.2, lw=0, label="loss")
        density.legend(frameon=False, fontsize="small", loc="upper right")
    if (potential := panel.backdrop.get("potential")) is not None:
        behind, (low, high) = density.twinx(), (potential.min(), potential.max())
        behind.fill_between(x, low, potential, color="grey", alpha=0.25, linewidth=0)
        behind.set(ylim=(low, high + 0.05 * (high - low)))
        behind.set_ylabel("potential", color="dimgrey")
        behind.tick_params(labelcolor="dimgrey")
        density.set_zorder(behind.get_zorder() + 1)
        density.patch.set_visible(False)


def _draw_plane_backdrop(axes: Axes, panel: Panel) -> None:
    """Faint contours of the potential, and a dashed one where the loss sets in."""
    x, y = panel.axes.values()
    for name, values in panel.backdrop.items():
        shares, style = _CONTOURS[name]
        levels = values.min() + np.array(shares) * np.ptp(values)
        if (np.diff(levels) > 0).all():
            axes.contour(x, y, values.T, levels, linewidths=0.7, alpha=0.55, **style)


def _draw_plane(axes: Axes, panel: Panel, values: Real, label: str, **style: Any) -> Any:
    (across, x), (up, y) = panel.axes.items()
    left, right, bottom, top = (
        c[n] + (c[1] - c[0]) * h for c in (x, y) for n, h in ((0, -0.5), (-1, 0.5))
    )
    is_squarish = 1 / 3 <= (right - left) / (top - bottom) <= 3
    image = axes.imshow(
        values.T,
        origin="lower",
        extent=(left, right, bottom, top),
        aspect="equal" if is_squarish else "auto",
        interpolation_stage="rgba",  # the mean of −π and π is not 0
        **style,
    )
    axes.set(xlabel=across, ylabel=up, title=panel.title)
    return axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.045, 1)), label=label)
