"""A study as a figure: each member's step and energy error against time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from psiserve_numerics.field.arrays import Real
from psiserve_service.pictures.curves import energy_change
from psiserve_service.pictures.figures import caption

_MOST_IN_LEGEND = 20


def study_figure(curves: Sequence[tuple[str, Mapping[str, Real]]]) -> Figure:
    """`curves` holds a label and the diagnostics of each member that has any."""
    height = 4.6 + 0.12 * min(len(curves), _MOST_IN_LEGEND)
    figure = Figure(figsize=(11, height), dpi=110, layout="constrained")
    steps, errors = figure.subplots(1, 2)
    for n, (_, series) in enumerate(curves):
        colour = colormaps["viridis"](n / len(curves)) if len(curves) > 10 else f"C{n}"
        time = series["sample_time"][1:]
        steps.semilogy(time, series["step_size"][1:], color=colour, linewidth=1.2)
        errors.semilogy(time, energy_change(series)[1:], color=colour, linewidth=1.2)
    steps.set(xlabel="time", ylabel="time step")
    errors.set(xlabel="time", ylabel="relative change of the energy")
    for axes in (steps, errors):
        axes.grid(alpha=0.3)
    if not curves:
        figure.suptitle("No member has stored anything yet")
        return figure
    shown = np.unique(np.linspace(0, len(curves) - 1, _MOST_IN_LEGEND).round().astype(int))
    labels = [caption(curves[n][0], 70) for n in shown]
    lines = [steps.lines[n] for n in shown]
    legend = figure.legend(lines, labels, loc="outside lower center", ncols=2, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
