"""A study as a figure: each member's step and energy error against time."""

import io
import textwrap
import threading
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from psiserve_numerics.arrays import Real
from psiserve_numerics.report import ENERGY_PARTS, energy_scale

_MOST_IN_LEGEND = 20
_drawing = threading.Lock()  # matplotlib shares its fonts between threads


def study_png(curves: Sequence[tuple[str, Mapping[str, Real]]]) -> bytes:
    """`curves` holds a label and the diagnostics of each member that has any."""
    with _drawing:
        figure = Figure(
            figsize=(11, 4.6 + 0.12 * min(len(curves), _MOST_IN_LEGEND)), layout="constrained"
        )
        steps, errors = figure.subplots(1, 2)
        many = len(curves) > 10
        for n, (_, series) in enumerate(curves):
            colour = colormaps["viridis"](n / len(curves)) if many else f"C{n}"
            time, energy = series["sample_time"], series["energy"]
            scale = energy_scale([series[name][0] for name in ENERGY_PARTS]) or 1.0
            error = np.maximum(np.abs(energy - energy[0]) / scale, 1e-16)
            steps.semilogy(time[1:], series["step_size"][1:], color=colour, linewidth=1.2)
            errors.semilogy(time[1:], error[1:], color=colour, linewidth=1.2)
        steps.set(xlabel="time", ylabel="time step")
        errors.set(xlabel="time", ylabel="relative change of the energy")
        for axes in (steps, errors):
            axes.grid(alpha=0.3)
        shown = np.unique(np.linspace(0, len(curves) - 1, _MOST_IN_LEGEND).round().astype(int))
        if curves:
            labels = [textwrap.shorten(curves[n][0], 70, placeholder=" …") for n in shown]
            lines = [steps.lines[n] for n in shown]
            legend = figure.legend(
                lines, labels, loc="outside lower center", ncols=2, frameon=False
            )
            for text in legend.get_texts():
                text.set_parse_math(False)
        else:
            figure.suptitle("No member has stored anything yet")
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=110)
    return png.getvalue()
