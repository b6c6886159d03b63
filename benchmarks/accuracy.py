"""How well `auto` keeps its promise on the test suite's problems, at every decade of tolerance."""

import runpy
import statistics
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing import Figure
from psiserve_numerics import simulate


def measure() -> Iterator[Figure]:
    problems = runpy.run_path(str(Path(__file__).parents[1] / "tests/problems.py"))["PROBLEMS"]
    over_tolerance, over_estimate, warned = [], [], 0
    for spec in problems.values():
        reference = {"name": "ifc", "tableau": "dop853", "tolerance": 1e-15}
        answer = simulate({**spec, "method": reference}).psi
        space = tuple(range(1, answer.ndim))
        for tolerance in 10.0 ** -np.arange(4, 11):
            result = simulate({**spec, "method": {"name": "auto", "tolerance": tolerance}})
            error = np.max(abs(result.psi - answer).max(space) / abs(answer).max(space))
            over_estimate.append(error / (result.summary.error_estimate or np.nan))
            if any(warning.code == "tolerance_not_met" for warning in result.warnings):
                warned += 1
            else:
                over_tolerance.append(error / tolerance)
    for name, ratios, limit in (
        ("Largest error over tolerance, without a warning", over_tolerance, 1),
        ("Largest error over estimate", over_estimate, 10),
    ):
        yield Figure(
            name, max(ratios), "×", limit, detail=f"median {statistics.median(ratios):.2g}"
        )
    detail = f"of {len(over_estimate)} runs on {len(problems)} problems"
    yield Figure("Runs with `tolerance_not_met`", warned, "", detail=detail)
