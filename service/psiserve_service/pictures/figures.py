"""Draws snapshots and diagnostics. Matplotlib is slow to import, and so is this."""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from psiserve_numerics.field.arrays import Real
from psiserve_service.pictures.curves import Chart
from psiserve_service.pictures.view import Panel, View

_PHASES = [-math.pi, 0, math.pi], ["−π", "0", "π"]
_LOG_RANGE = 1e-6


def as_png(figure: Figure) -> bytes:
    png = io.BytesIO()
    figure.savefig(png, format="png")
    return png.getvalue()


def snapshot_figure(
    view: View,
    name: str | None,
    *,
    is_log: bool = False,
    others: Sequence[View] = (),
    is_frame: bool = False,
) -> Figure:
    """`others` are further times. In 1D they are drawn too, and a frame shares their scale."""
    panels, dimensions = view.panels, len(view.spectra)
    scaled = others if is_frame else [view]
    peaks = [max(v.panels[n].density.max() for v in scaled) for n in range(len(panels))]
    if dimensions == 1:
        figure = _figure(11, 6.6 if len(others) > 1 else 3.6)
        places = figure.subplot_mosaic("dps;hhh" if len(others) > 1 else "dps")
        _draw_line(places["d"], places["p"], panels[0], peaks[0], is_log)
        if "h" in places:
            _draw_history(places["h"], view, others, is_log)
    else:
        figure = _figure(13, 3.7) if dimensions == 2 else _figure(15, 6.6)
        places = figure.subplot_mosaic("Aas" if dimensions == 2 else "ABCD;abcs")
        for key, panel, peak in zip("ABCD", panels, peaks, strict=False):
            scale = _scale(peak if panel.phase is None else max(peaks[:3]), is_log)
            label = "∫|ψ|² dz" if panel.phase is None else "density |ψ|²"
            _draw_plane(places[key], panel, panel.density, label, cmap="inferno", norm=scale)
            if panel.phase is not None:
                cyclic = colormaps["twilight"].with_extremes(bad="white")
                style = {"cmap": cyclic, "norm": Normalize(-math.pi, math.pi)}
                bar = _draw_plane(places[key.lower()], panel, panel.phase, "phase", **style)
                bar.ax.set_yticks(*_PHASES)
    for axis, (k, share) in view.spectra.items():
        places["s"].semilogy(k, share, label=f"along {axis}", linewidth=1.2)
    lowest = min(share.min() for v in scaled for _, share in v.spectra.values())
    places["s"].set(xlabel="wave number |k|", ylabel="share of the mass", ylim=(lowest / 3, 3))
    _finish(places["s"])
    _entitle(figure, name, f"t = {view.t:.6g}")
    return figure


def diagnostics_figure(charts: Sequence[Chart], name: str | None) -> Figure:
    figure = _figure(15, 6.6)
    for axes, chart in zip(figure.subplots(2, 4).flat, charts, strict=True):
        for label, curve in chart.curves.items():
            axes.plot(*curve, label=label, linewidth=1.2)
        axes.set(xlabel="time", ylabel=chart.label, yscale="log" if chart.is_log else "linear")
        _finish(axes)
    _entitle(figure, name, "diagnostics")
    return figure


def _figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=100, layout=ConstrainedLayoutEngine(wspace=0.06))


def caption(text: str, length: int) -> str:
    """Matplotlib would quote a control character in a warning, which a terminal then obeys."""
    shown = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.shorten(shown, length, placeholder=" …")


def _entitle(figure: Figure, name: str | None, subject: str) -> None:
    short = caption(name or "", 90)
    figure.suptitle(f"{short}, {subject}" if short else subject, parse_math=False)


def _finish(axes: Axes) -> None:
    axes.grid(alpha=0.3)
    if len(axes.lines) > 1:
        axes.legend(frameon=False, fontsize="small")


def _scale(peak: float, is_log: bool) -> Normalize:
    peak = peak or 1.0
    return LogNorm(_LOG_RANGE * peak, peak, clip=True) if is_log else Normalize(0, peak)


def _draw_line(density: Axes, phase: Axes, panel: Panel, peak: float, is_log: bool) -> None:
    x = panel.axes["x"]
    density.plot(x, panel.density, linewidth=1.2)
    density.set(xlabel="x", ylabel="density |ψ|²", yscale="log" if is_log else "linear")
    density.set_ylim((_LOG_RANGE**2 * peak, 2 * peak) if is_log else (0, 1.05 * peak))
    assert panel.phase is not None
    phase.plot(x, panel.phase, ".", markersize=2)
    phase.set(xlabel="x", ylabel="phase", xlim=density.get_xlim(), ylim=(-3.4, 3.4))
    phase.set_yticks(*_PHASES)
    _finish(density)
    _finish(phase)


def _draw_history(axes: Axes, now: View, views: Sequence[View], is_log: bool) -> None:
    x = now.panels[0].axes["x"]
    lines = [np.interp(x, view.panels[0].axes["x"], view.panels[0].density) for view in views]
    times, scale = [view.t for view in views], _scale(np.max(lines), is_log)
    image = axes.pcolormesh(x, times, lines, cmap="inferno", norm=scale, rasterized=True)
    axes.axhline(now.t, color="white", linewidth=0.8)
    axes.set(xlabel="x", ylabel="time", ylim=(times[0], times[-1]))
    axes.figure.colorbar(image, cax=axes.inset_axes((1.01, 0, 0.015, 1)), label="density |ψ|²")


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
