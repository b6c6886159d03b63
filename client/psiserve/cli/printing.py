"""Jobs and studies as text for a terminal."""

import csv
import io
import json
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from psiserve.errors import harmless
from psiserve.job import Job
from psiserve.progress import describe
from psiserve.remote import ACTIVE
from psiserve.study import Study

_HEADINGS = {
    "mean_step": "mean step",
    "energy_error": "ΔE",
    "error_estimate": "estimate",
    "grid_error_estimate": "grid estimate",
    "reversal_error": "Δψ_rev",
    "reference_error": "Δψ_ref",
    "refinement_error": "Δψ_grid",
    "solve_seconds": "seconds",
}
_ALWAYS = ("mass", "energy", "max_density")


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2))


def complain(message: str) -> None:
    print(harmless(message), file=sys.stderr)


def print_table(rows: Iterable[Sequence[str]]) -> None:
    """A user's text cannot break the layout, or send commands to the terminal."""
    cells = [[harmless(cell).replace("\n", "?") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def state_of(job: Job) -> str:
    progress = job.state["progress"]
    if job.status == "running":
        return f"running {progress['fraction']:.0%} {describe(progress)}"
    if progress.get("queue_position"):
        return f"queued, number {progress['queue_position']}"
    return job.status


def print_job(job: Job, **more: str | None) -> None:
    def text(name: str, value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.12g}" if name == "chemical_potential" else f"{value:.3g}"
        return json.dumps(value) if isinstance(value, dict) else str(value)

    summary = dict(job.state["summary"] or {})
    final = {f"final {name}": value for name, value in (summary.pop("final", None) or {}).items()}
    facts = {"id": job.id, "name": job.state["name"], "varied": job.state.get("study_values")}
    facts |= {"status": state_of(job)}
    facts |= {name: "not finite" if v is None else f"{v:.12g}" for name, v in final.items()}
    facts |= summary | more
    print_table((name, text(name, value)) for name, value in facts.items() if value is not None)
    print_warnings(job.state["warnings"])


def print_warnings(warnings: Iterable[dict[str, str]]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        complain(f"warning: {warning['code']}: {warning['message']}")


def _print_means(study: Study, varied: list[list[str]], outcomes: dict[str, list[str]]) -> None:
    """A row for each group of an ensemble, and how often each warning came."""
    shown = [column for column in varied if column[0] != "seed"]
    shown.append(["paths", *outcomes["ensemble.size"]])
    for name in (name.removesuffix(".mean") for name in outcomes if name.endswith(".mean")):
        pairs = zip(outcomes[f"{name}.mean"], outcomes[f"{name}.stderr"], strict=True)
        cells = (
            mean and f"{float(mean):.6g} ± {float(error or 'nan'):.2g}" for mean, error in pairs
        )
        shown.append([name, *cells])
    print_table(dict.fromkeys(zip(*shown, strict=True)))
    codes = Counter(
        each["code"] for member in study.state["members"] for each in member["warnings"]
    )
    for code, count in codes.items():
        complain(f"{count} members have the warning {code}")


def print_study(study: Study) -> None:
    """The outcome comes before the solver's figures. Columns that say nothing are left out."""
    columns = list(zip(*csv.reader(io.StringIO(study.csv())), strict=True))
    names = [name for name, *_ in columns]
    solver, outcome = names.index("status") + 1, names.index("grid_error_estimate") + 1
    has_measures = not set(names[outcome:]) <= {*_ALWAYS, "chemical_potential"}
    outcomes = [
        c for c in columns[outcome:] if not (has_measures and c[0].split(".")[0] in _ALWAYS)
    ]
    shown = [[name, *(c.removeprefix("'") for c in cells)] for name, *cells in columns[:solver]]
    if names[-1] == "ensemble.size":
        _print_means(study, shown[:-1], {name: cells for name, *cells in outcomes})
    else:
        for name, *cells in outcomes:
            if any(cells):
                shown.append([name, *(cell and f"{float(cell):.7g}" for cell in cells)])
        for name, *cells in columns[solver:outcome]:
            if name in _HEADINGS:
                cells = [cell and f"{float(cell):.3g}" for cell in cells]
            if set(cells) - {"", "0"} and (name != "job_id" or study.status in ACTIVE):
                shown.append([_HEADINGS.get(name, name), *cells])
        print_table(zip(*shown, strict=True))
    for n, member in enumerate(study.state["members"]):
        if member["error"]:
            complain(f"member {n} failed: {member['error']['message']}")
