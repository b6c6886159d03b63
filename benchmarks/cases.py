"""The benchmark problems, and the relative error in the maximum norm at which each is timed."""

from dataclasses import dataclass
from typing import Any

from psiserve_numerics import simulate
from psiserve_numerics.field.arrays import Complex

_GAUSSIAN = {"psi": "exp(-r**2/2)/sqrt(pi)"}
_HALO = (
    "sqrt(1 + 0.2*cos(2*pi*x) + 0.15*cos(2*pi*y + 1) + 0.15*cos(2*pi*z + 2)"
    " + 0.1*cos(2*pi*(x + y - z)))"
)


@dataclass(frozen=True)
class Case:
    points: list[int]
    length: float
    equation: dict[str, Any]
    initial: dict[str, Any]
    end: float
    error: float
    # Our own fixed-step methods for the plot, with their numbers of steps.
    named_steps: dict[str, tuple[int, ...]]

    def initial_field(self) -> Complex:
        return simulate({**self.spec("ifc"), "time": {"end": 0}}).psi[0]

    def spec(self, method: object) -> dict[str, Any]:
        return {
            "grid": {"points": self.points, "length": self.length},
            "equation": self.equation,
            "initial": self.initial,
            "time": {"end": self.end},
            "method": method,
            "output": {"snapshots": 2},
        }


def _steps(rkn6: int) -> dict[str, tuple[int, ...]]:
    """About the same work for each method."""
    stages = {"ss4": 3, "ss6": 10, "rkn4": 6, "rkn6": 14, "rkn8": 19, "ifc": 8}
    return {name: (round(10 * rkn6 / n), round(15 * rkn6 / n)) for name, n in stages.items()}


CASES = {
    "soliton-1d": Case(
        [2048], 80, {"contact": -1}, {"psi": "sqrt(2)*sech(sqrt(2)*x)"}, 100, 1e-9, _steps(3000)
    ),
    "nls-2d": Case([1024] * 2, 80, {"contact": -1}, _GAUSSIAN, 5, 1e-9, _steps(16)),
    "newton-2d": Case(
        [512] * 2, 20, {"gravity": {"g": 10, "boundary": "open"}}, _GAUSSIAN, 1.58, 1e-8, _steps(6)
    ),
    "halo-3d": Case(
        [64] * 3,
        1,
        {"gravity": {"g": 6000, "boundary": "periodic"}},
        {"psi": _HALO},
        0.03,
        1e-6,
        _steps(16),
    ),
}
