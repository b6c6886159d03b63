"""For any problem: the true error of `auto`, its work, and that of the best fixed step.

Work is counted in evaluations of the potential on the user's grid, so one on a grid of half the
points counts as a half. Nothing here is timed, so problems run side by side, one on each core.
"""

import math
import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar
from unittest.mock import patch

import numpy as np

from benchmarks.kinds import Spec
from psiserve_numerics import Result, SimulationError, SpecError, simulate
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.machine import available_cores
from psiserve_numerics.schemes.splittings import SPLITTINGS
from psiserve_numerics.schemes.tableaux import TABLEAUX
from psiserve_numerics.stage.hamiltonian import Hamiltonian

_Given = TypeVar("_Given")
_Found = TypeVar("_Found")

_FIXED = [
    *(({"name": n}, SPLITTINGS[n].stages) for n in ("rkn6", "rkn4", "rkn8", "ss2", "ss6")),
    *(({"name": "ifc", "tableau": n}, len(TABLEAUX[n].b)) for n in ("dop853", "dp54")),
]


def side_by_side(work: Callable[[_Given], _Found], each: Iterable[_Given]) -> Iterator[_Found]:
    with multiprocessing.get_context("forkserver").Pool(available_cores()) as pool:
        yield from pool.imap(work, each)


def _run(spec: Spec, method: dict[str, Any]) -> Result:
    output = {**spec.get("output", {}), "diagnostics": 1}
    return simulate({**spec, "method": method, "output": output}, threads=1)


def error_of(snapshots: Complex, answer: Complex) -> float:
    space = tuple(range(1, answer.ndim))
    peaks = abs(answer).max(space)
    return float(np.max(abs(snapshots - answer).max(space) / np.where(peaks, peaks, 1)))


def true_field(spec: Spec, tolerance: float = 1e-15) -> Complex:
    return _run(spec, {"name": "ifc", "tableau": "dop853", "tolerance": tolerance}).psi


@dataclass(frozen=True)
class Outcome:
    tolerance: float
    error: float
    estimate: float
    warned: bool
    # The error that `under_resolved` states, or 0 without that warning.
    stated_for_grid: float
    work: float
    choices: Any


@contextmanager
def _counting() -> Iterator[list[tuple[int, dict[str, Any]]]]:
    """The size of the grid and the attributes of each Hamiltonian that `auto` makes."""
    made, make = [], Hamiltonian.__init__

    def noted(self: Hamiltonian, *arguments: Any) -> None:
        make(self, *arguments)
        made.append((self.fourier.grid.size, vars(self)))

    with patch.object(Hamiltonian, "__init__", noted):
        yield made


def try_auto(spec: Spec, answer: Complex, tolerance: float) -> Outcome:
    with _counting() as made:
        result = _run(spec, {"name": "auto", "tolerance": tolerance})
    codes = [warning.code for warning in result.warnings]
    return Outcome(
        tolerance,
        error=error_of(result.psi, answer),
        estimate=result.summary.error_estimate,
        warned="tolerance_not_met" in codes,
        stated_for_grid=result.summary.grid_error_estimate if "under_resolved" in codes else 0.0,
        work=sum(size * each["evaluations"] for size, each in made) / answer[0].size,
        choices=result.summary.choices,
    )


def tuned_work(spec: Spec, answer: Complex, tolerance: float, guess: float) -> tuple[int, str]:
    """The fewest evaluations with which any fixed step is enough, to within 5%, and its scheme."""
    intervals = len(answer) - 1

    def is_enough(method: dict[str, Any], count: int) -> bool:
        with suppress(SimulationError, SpecError):
            step = spec["time"]["end"] / intervals / count
            return error_of(_run(spec, {**method, "step": step}).psi, answer) <= tolerance
        return False

    best: tuple[int, str] | None = None
    while best is None:
        for method, stages in _FIXED:
            # Steps for each interval: `high` is enough, and `low` is not.
            budget = 0.95 * best[0] if best else guess
            low, high = 0, int(budget / stages / intervals)
            if high and is_enough(method, high):
                while high - low > max(1, 0.05 * high):
                    middle = round(math.sqrt(low * high)) if low else high // 2
                    middle = min(max(middle, low + 1), high - 1)
                    low, high = (low, middle) if is_enough(method, middle) else (middle, high)
                best = high * stages * intervals, method.get("tableau", method["name"])
        guess *= 2
    return best
