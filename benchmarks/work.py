"""The work of `auto` over that of the best fixed step, on fresh seeds."""

from collections.abc import Iterator

import numpy as np

from benchmarks.kinds import FRESH_SEED, HELD_OUT, KINDS, problem
from benchmarks.timing import Figure
from benchmarks.yardstick import side_by_side, true_field, try_auto, tuned_work

_SEEDS = 10
_TOLERANCES = (1e-3, 1e-6)


def _works(task: tuple[str, int]) -> list[tuple[float, int]]:
    """Of `auto` and of the fixed step, at each tolerance."""
    spec, works = problem(*task), []
    answer = true_field(spec, 1e-13)
    for tolerance in _TOLERANCES:
        ours = try_auto(spec, answer, tolerance).work
        works.append((ours, tuned_work(spec, answer, tolerance, max(ours / 2, 50))[0]))
    return works


def measure() -> Iterator[Figure]:
    tasks = [(kind, FRESH_SEED + n) for kind in KINDS for n in range(_SEEDS)]
    ours, tuned = np.array(list(side_by_side(_works, tasks))).T
    is_held_out = np.array([kind in HELD_OUT for kind, _ in tasks])
    for tolerance, ratios in zip(_TOLERANCES, ours / tuned, strict=True):
        for label, share, limit in (("median", 50, 2.5), ("nine in ten", 90, 5)):
            apart = np.percentile(ratios[is_held_out], share)
            yield Figure(
                f"`auto` over the best fixed step at {tolerance:g}, {label}",
                np.percentile(ratios, share),
                "×",
                limit,
                detail=f"{len(tasks)} problems; {apart:.2g}× on the kinds held out",
            )
    loose, tight = ours
    detail = f"{np.count_nonzero(loose > 1.3 * tight)} problems are over the limit"
    yield Figure(
        "The most work at 1e-3 over that at 1e-6", max(loose / tight), "×", 1.3, None, detail
    )
