"""Draws curves and maps. Matplotlib is slow to import, and so is this."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.layout_engine import ConstrainedLayoutEngine

from psiserve_numerics.present.labels import with_unit
from psiserve_numerics.present.plots import Chart, Map, Plot

MOST_IN_LEGEND = 12


class Picture(Figure):
    """A notebook shows it without pyplot."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__((width, height), 100, layout=ConstrainedLayoutEngine(wspace=0.06))

    def png(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png()

    def show_units(self, units: Mapping[str, str]) -> Self:
        for axes in self.findobj(Axes) if units else ():
            axes.set(xlabel=with_unit(axes.get_xlabel(), units))
            axes.yaxis.label.set_text(with_unit(axes.get_ylabel(), units))
        return self

    def entitle(self, name: str | None, subject: str) -> None:
        short = caption(name or "", 9 * int(self.get_figwidth()))
        self.suptitle(", ".join(filter(None, (short, subject))), parse_math=False)


def caption(text: str, length: int) -> str:
    """Matplotlib would quote a control character in a warning, which a terminal then obeys."""
    shown = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.shorten(shown, length, placeholder=" …")


def _plain(text: str) -> str:
    return caption(text, 40).replace("$", r"\$")


def sheet(plots: Sequence[Plot], name: str | None, subject: str) -> Picture:
    rows, columns = sheet_shape(len(plots))
    figure = Picture(*((6.4, 4.8) if len(plots) == 1 else (4.2 * columns, 3.2 * rows + 0.3)))
    draw_plots(figure, plots)
    figure.entitle(name, subject)
    return figure


def sheet_shape(count: int) -> tuple[int, int]:
    rows = math.ceil(count / 4)
    return rows, math.ceil(count / rows)


def draw_plots(figure: FigureBase, plots: Sequence[Plot]) -> None:
    for n, plot in enumerate(plots, 1):
        axes = figure.add_subplot(*sheet_shape(len(plots)), n)
        if isinstance(plot, Chart):
            _draw_chart(axes, plot)
        else:
            draw_map(axes, plot)


def finish(axes: Axes) -> None:
    axes.grid(alpha=0.3)
    lines = axes.lines[:: math.ceil(len(axes.lines) / MOST_IN_LEGEND)]
    if len(lines) > 1:
        labels = [str(line.get_label()) for line in lines]
        axes.legend(lines, labels, frameon=False, fontsize="small")


def colour(n: int, count: int) -> Any:
    return colormaps["viridis"](n / count) if count > 10 else f"C{n}"


def _draw_chart(axes: Axes, chart: Chart) -> None:
    width, marker = 0 if chart.words else 1.2, "o" * chart.has_marks
    for n, (label, curve) in enumerate(chart.curves.items()):
        (places, values), hue = curve, colour(n, len(chart.curves))
        axes.plot(places, values, label=_plain(label), color=hue, ms=4, lw=width, marker=marker)
        if (error := chart.errors.get(label)) is None:
            continue
        if chart.has_marks:
            axes.vlines(places, values - error, values + error, color=hue, linewidth=1.2)
        else:
            axes.fill_between(places, values - error, values + error, color=hue, alpha=0.3, lw=0)
    axes.set(xlabel=_plain(chart.across), ylabel=chart.label)
    axes.set(yscale="log" if chart.is_log else "linear", ylim=chart.limits)
    if not chart.is_log:
        axes.ticklabel_format(axis="y", useOffset=False)
    if chart.words:
        shown = range(0, len(chart.words), math.ceil(len(chart.words) / MOST_IN_LEGEND))
        axes.set_xticks(shown, [_plain(chart.words[n]) for n in shown], rotation=25, ha="right")
    finish(axes)


def draw_map(axes: Axes, plot: Map, bar_width: float = 0.045, **style: Any) -> None:
    (across, x), (up, y) = plot.axes.items()
    if plot.limits and "norm" not in style:
        style |= {"vmin": plot.limits[0], "vmax": plot.limits[1]}
    values = np.ma.masked_invalid(plot.values.T)
    image = axes.pcolormesh(x, y, values, cmap="inferno", rasterized=True, **style)
    axes.set(xlabel=_plain(across), ylabel=_plain(up))
    if plot.is_to_scale and 1 / 3 <= np.ptp(x) / np.ptp(y) <= 3:
        axes.set_aspect("equal")
    place = axes.inset_axes((1 + bar_width * 2 / 3, 0, bar_width, 1))
    axes.figure.colorbar(image, cax=place, label=plot.label)
