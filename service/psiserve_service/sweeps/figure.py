"""A study as a figure: its outcome, and below that each member's step and energy error."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import FigureBase

from psiserve_numerics.field.arrays import Real
from psiserve_numerics.present.curves import ROUNDING, energy_change
from psiserve_numerics.present.plots import Plot, thin
from psiserve_numerics.present.sheets import Picture, caption, colour, draw_plots, sheet_shape

_MOST_IN_LEGEND = 20

Member = tuple[str, Mapping[str, Real]]


def study_figure(outcomes: Sequence[Plot], members: Sequence[Member]) -> Picture:
    """`members` holds a label and the diagnostics of each one that has taken steps."""
    heights = [4.2 * sheet_shape(len(outcomes))[0]] if outcomes else []
    heights += [3.2 + 0.06 * min(len(members), _MOST_IN_LEGEND)] if members else []
    figure = Picture(13 if len(outcomes) > 2 else 10, sum(heights) or 2)
    if not heights:
        figure.suptitle("No member has stored anything yet")
        return figure
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if outcomes:
        draw_plots(parts[0], outcomes)
    if members:
        _draw_steps(parts[-1], members)
    return figure


def _draw_steps(figure: FigureBase, members: Sequence[Member]) -> None:
    steps, errors = figure.subplots(1, 2)
    for n, (_, series) in enumerate(members):
        style, time = (
            {"color": colour(n, len(members)), "linewidth": 1.2},
            series["sample_time"][1:],
        )
        steps.semilogy(*thin(time, series["step_size"][1:]), **style)
        errors.semilogy(*thin(time, energy_change(series)[1:]), **style)
    steps.set(xlabel="time", ylabel="time step")
    errors.set(xlabel="time", ylabel="relative change of the energy")
    # Or rounding would fill the axes.
    low, high = steps.dataLim.intervaly
    steps.set_ylim(low / 1.5, high * 1.5)
    errors.set_ylim(top=max(2 * errors.dataLim.y1, 1e4 * ROUNDING))
    for axes in (steps, errors):
        axes.grid(alpha=0.3)
    shown = np.unique(np.linspace(0, len(members) - 1, _MOST_IN_LEGEND).round().astype(int))
    labels = [caption(members[n][0], 70) for n in shown]
    columns = min(max(100 // (max(map(len, labels)) + 8), 1), 6)
    lines = [steps.lines[n] for n in shown]
    legend = figure.legend(lines, labels, loc="outside lower center", ncols=columns, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
