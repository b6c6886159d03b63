"""How well `auto` keeps its promise, on the test suite's problems and on random ones."""

import runpy
import statistics
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.random_problems import random_problem
from benchmarks.timing import Figure
from psiserve_numerics import simulate


def _figures(label: str, specs: list[dict[str, Any]], decades: Iterable[int]) -> Iterator[Figure]:
    over_tolerance, over_estimate, warned = [], [], 0
    for spec in specs:
        reference = {"name": "ifc", "tableau": "dop853", "tolerance": 1e-15}
        answer = simulate({**spec, "method": reference}).psi
        space = tuple(range(1, answer.ndim))
        for tolerance in (10.0**-n for n in decades):
            result = simulate({**spec, "method": {"name": "auto", "tolerance": tolerance}})
            error = np.max(abs(result.psi - answer).max(space) / abs(answer).max(space))
            over_estimate.append(error / (result.summary.error_estimate or np.nan))
            if any(warning.code == "tolerance_not_met" for warning in result.warnings):
                warned += 1
            else:
                over_tolerance.append(error / tolerance)
    for name, ratios, limit in (
        (f"{label}: largest error over tolerance, without a warning", over_tolerance, 1),
        (f"{label}: largest error over estimate", over_estimate, 10),
    ):
        yield Figure(
            name, max(ratios), "×", limit, detail=f"median {statistics.median(ratios):.2g}"
        )
    detail = f"of {len(over_estimate)} runs on {len(specs)} problems"
    yield Figure(f"{label}: runs with `tolerance_not_met`", warned, "", detail=detail)


def measure() -> Iterator[Figure]:
    problems = runpy.run_path(str(Path(__file__).parents[1] / "tests/problems.py"))["PROBLEMS"]
    yield from _figures("Hard problems", list(problems.values()), range(4, 11))
    yield from _figures("Random problems", list(map(random_problem, range(90))), (4, 6, 8, 10))
