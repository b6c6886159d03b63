"""How well `auto` keeps its promise: on the test suite's hard problems, and on fresh seeds."""

import runpy
import statistics
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.further_kinds import FURTHER_KINDS
from benchmarks.kinds import FRESH_SEED, HELD_OUT, KINDS, Draw, Spec
from benchmarks.timing import Figure
from benchmarks.yardstick import Outcome, side_by_side, true_field, try_auto

_SEEDS, _UNSTABLE_SEEDS = 15, 41
# The true field is no better than this.
_ROUNDING = 1e-11


def _outcomes(task: tuple[Spec, list[float]]) -> list[Outcome]:
    spec, tolerances = task
    answer = true_field(spec)
    return [try_auto(spec, answer, tolerance) for tolerance in tolerances]


def _fresh(kinds: Iterable[str], seeds: int) -> list[tuple[Spec, list[float]]]:
    """Seeds take turns at the even and the odd decades from 1e-2 to 1e-10, and at one between."""
    decades = [(2, 4, 6, 8, 10), (3, 5, 7, 9, 4.5)]
    return [
        (
            (KINDS | FURTHER_KINDS)[kind](Draw(kind, FRESH_SEED + n)),
            [10.0**-decade for decade in decades[n % 2]],
        )
        for kind in kinds
        for n in range(seeds)
    ]


def _figures(label: str, tasks: list[tuple[Spec, list[float]]]) -> Iterator[Figure]:
    runs = [run for runs in side_by_side(_outcomes, tasks) for run in runs]
    over_tolerance = [run.error / run.tolerance for run in runs if not run.warned]
    unnamed = [r.error / r.tolerance for r in runs if not r.warned and r.error > r.stated_for_grid]
    over_estimate = [run.error / run.estimate for run in runs if run.error > _ROUNDING]
    for name, ratios, limit in (
        ("largest error over tolerance, without `tolerance_not_met`", over_tolerance, 1),
        ("the same, unless `under_resolved` states a larger error", unnamed, 1),
        ("largest error over estimate", over_estimate, 10),
    ):
        detail = f"median {statistics.median(ratios):.2g}"
        yield Figure(f"{label}: {name}", max(ratios), "×", limit, detail=detail)
    warned = sum(run.warned for run in runs)
    detail = f"{warned} of {len(runs)} runs on {len(tasks)} problems"
    yield Figure(f"{label}: `tolerance_not_met`", 100 * warned / len(runs), "%", detail=detail)


def measure() -> Iterator[Figure]:
    hard = runpy.run_path(str(Path(__file__).parents[1] / "tests/problems.py"))["PROBLEMS"]
    decades = [10.0**-n for n in range(2, 11)]
    yield from _figures("Hard problems", [(spec, decades) for spec in hard.values()])
    tuned_on = [kind for kind in KINDS if kind not in (*HELD_OUT, "instability")]
    yield from _figures("Modulational instability", _fresh(["instability"], _UNSTABLE_SEEDS))
    yield from _figures("Other kinds tuned on", _fresh(tuned_on, _SEEDS))
    yield from _figures("Kinds held out", _fresh(HELD_OUT, _SEEDS))
    yield from _figures("The further terms", _fresh(FURTHER_KINDS, _SEEDS))
