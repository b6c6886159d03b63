"""Draws error against time for each benchmark case."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.cases import CASES

# Points of error and seconds.
Curve = list[tuple[float, float]]


def plot(curves: dict[str, dict[str, Curve]], path: Path) -> None:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    names = list(dict.fromkeys(name for case in curves.values() for name in case))
    colours = [*(f"C{n}" for n in range(10)), "navy"]
    lines = {}
    for axes, (case, by_name) in zip(figure.subplots(2, 2).flat, curves.items(), strict=True):
        for name, curve in by_name.items():
            errors, seconds = zip(*sorted(curve), strict=True)
            style = "o--" if name in CASES[case].named_steps else "s-"
            colour = "black" if name == "auto" else colours[names.index(name) - 1]
            (lines[name],) = axes.loglog(seconds, errors, style, color=colour, markersize=5)
        axes.axhline(CASES[case].error, color="grey", linewidth=0.8)
        axes.set(title=case, xlabel="seconds", ylabel="relative error")
        axes.set_xlim(0.1, 30)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=6, frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
