"""How the cost grows with threads and with the grid, and what `auto` costs on a full spectrum."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.stages import endless_run
from benchmarks.timing import Figure, duration, race, size_label
from psiserve_numerics import simulate

SS2 = {"name": "ss2", "step": 1e-3}
CONTACT = {"contact": -1}

# A rough random field in a repulsive gas: every mode of the grid is filled from the start.
ROUGH: dict[str, Any] = {
    "grid": {"points": [128, 128], "length": 32},
    "equation": {"contact": 5},
    "initial": {"kind": "random", "power": 2e-3, "cutoff": 100},
    "time": {"end": 2},
    "output": {"snapshots": 2, "diagnostics": 1},
}
_ROUGH_ERROR = 1e-7


def _threads() -> Iterator[Figure]:
    for points in ([1024] * 2, [128] * 3):
        times = race({str(n): endless_run(points, SS2, CONTACT, n).advance for n in (1, 2)}, 25)
        detail = f"{duration(times['2'])} against {duration(times['1'])}"
        name = f"Two threads over one, {size_label(points)}"
        yield Figure(name, times["1"] / times["2"], "×", at_least=1.6, detail=detail)


def _growth() -> Iterator[Figure]:
    for sides, axes in (((256, 512, 1024, 2048, 4096), 2), ((64, 128, 256), 3)):
        runs = {n: endless_run([n] * axes, SS2, CONTACT) for n in sides}
        times = race({str(n): run.advance for n, run in runs.items()}, rounds=7)
        costs = [times[str(n)] / (n**axes * math.log2(n**axes)) for n in sides]
        span = f"{size_label([sides[0]] * axes)} to {size_label([sides[-1]] * axes)}"
        detail = ", ".join(f"{cost * 1e9:.2f}" for cost in costs) + " ns"
        yield Figure(
            f"Spread of time/(N log₂N), {span}", max(costs) / min(costs), "×", 2, detail=detail
        )


def _full_spectrum() -> Iterator[Figure]:
    def run(method: dict[str, Any]) -> Any:
        return simulate({**ROUGH, "method": method}).psi[-1]

    answer = run({"name": "ifc", "tableau": "dop853", "tolerance": 1e-12})

    def is_enough(method: dict[str, Any]) -> bool:
        return bool(abs(run(method) - answer).max() <= _ROUGH_ERROR * abs(answer).max())

    # Each named method at the loosest setting that is enough, to within 10% in cost.
    ladders = {
        name: [{"name": name, "step": 0.06 / 1.1**n} for n in range(40)]
        for name in ("rkn4", "rkn6", "rkn8", "ss6")
    }
    ladders["dop853"] = [
        {"name": "ifc", "tableau": "dop853", "tolerance": 1e-7 / 2**n} for n in range(20)
    ]
    tuned = {
        name: ladder[bisect_left(ladder, True, key=is_enough)] for name, ladder in ladders.items()
    }
    auto = {"name": "auto", "tolerance": _ROUGH_ERROR}
    times = race(
        {name: partial(run, method) for name, method in (tuned | {"auto": auto}).items()}, 5
    )
    best = min(tuned, key=times.__getitem__)
    ratio = times["auto"] / times[best] if is_enough(auto) else math.inf
    detail = f"{duration(times['auto'])} against {duration(times[best])} for `{best}`"
    yield Figure("`auto` over the best tuned method, full spectrum", ratio, "×", 2, detail=detail)


def measure() -> Iterator[Figure]:
    yield from _threads()
    yield from _growth()
    yield from _full_spectrum()
