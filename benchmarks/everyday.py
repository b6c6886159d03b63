"""Everyday problems through a warm service, against XMDS2 at equal error.

The error is the largest relative maximum norm over the snapshots. XMDS2 runs at tolerances on both
sides of the case's error, and its time there is interpolated.
"""

import math
import shutil
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers import time_at
from benchmarks.service import timed_job, warm_service
from benchmarks.timing import Figure, duration
from benchmarks.xmds import Xmds
from benchmarks.yardstick import error_of
from psiserve import Client
from psiserve_numerics import simulate
from psiserve_numerics.field.arrays import Complex
from psiserve_service.examples import example_specs

_ROUNDS = 5


@dataclass(frozen=True)
class Everyday:
    points: list[int]
    length: float | list[float]
    equation: dict[str, Any]
    psi: str | list[str]
    end: float
    snapshots: int
    error: float
    # About the loosest tolerance of XMDS2, and the longest step of rkn6, that meet the error.
    xmds_tolerance: float
    step: float | None = None

    def spec(self, method: object) -> dict[str, Any]:
        return {
            "components": ["a", "b"] if isinstance(self.psi, list) else None,
            "grid": {"points": self.points, "length": self.length},
            "equation": self.equation,
            "initial": {"psi": self.psi},
            "time": {"end": self.end},
            "method": method,
            "output": {"snapshots": self.snapshots},
        }


_STIRRER = "4*(1 - exp(-t**2/4))*exp(-((x + 10 - 0.7*t)**2 + y**2)/9)"
_LATTICE = "0.01*x**2 + 2*sin(x - 0.5*sin(3*t))**2"
_EDDIES = (
    "exp(i*(6*sin(pi*x/32 + 1)*cos(pi*y/16) + 4*sin(pi*(x/16 + y/32)) + 2*cos(pi*(3*x - 2*y)/32)))"
)
_HALOES = (
    "0.25*exp(-((x - 3)**2 + (y - 0.5)**2 + z**2)/4)"
    " + 0.25*exp(-((x + 3)**2 + (y + 0.5)**2 + z**2)/4 + i)"
)
_SPLITTER = "0.002*x**2 + 1.5*exp(-x**2/0.18)"
_ELLIPSE = "r**2/2 + 0.05*((x**2 - y**2)*cos(1.4*t) + 2*x*y*sin(1.4*t))"
_CLOUDS = "exp(-((x - 3)**2 + y**2 + z**2)/2) + exp(-((x + 3)**2 + y**2 + z**2)/2 + 0.7i)"

# fmt: off
CASES = {
    "stirred-2d": Everyday(
        [240, 160], [57, 38], {"contact": 1, "potential": _STIRRER}, "1",
        end=24, snapshots=13, error=1e-4, step=0.25, xmds_tolerance=2e-5,
    ),
    "shaken-1d": Everyday(
        [1024], 40 * np.pi, {"contact": 5, "potential": _LATTICE}, "0.3*exp(-x**2/50)",
        end=60, snapshots=101, error=1e-6, step=0.0858, xmds_tolerance=3e-6,
    ),
    "beam-2d": Everyday(
        [256, 256], 56, {"local": "-2*density/(1 + density)"}, "exp(-r**2/12)",
        end=6, snapshots=11, error=1e-6, step=0.15, xmds_tolerance=4e-6,
    ),
    "turbulent-2d": Everyday(
        [256, 256], 64, {"contact": 1}, _EDDIES,
        end=10, snapshots=11, error=1e-4, step=0.2, xmds_tolerance=2e-5,
    ),
    "merger-3d": Everyday(
        [64, 64, 64], 16, {"gravity": {"g": "4*pi", "boundary": "periodic"}}, _HALOES,
        end=12, snapshots=7, error=1e-4, step=1.0, xmds_tolerance=3e-3,
    ),
}
# The constants of `auto` were chosen with the cases above in view, and before these were written.
UNSEEN = {
    "interferometer-1d": Everyday(
        [2048], 120, {"contact": -1, "potential": _SPLITTER}, "sech(x + 20)",
        end=75, snapshots=76, error=1e-5, xmds_tolerance=1e-5,
    ),
    "rotating-2d": Everyday(
        [192, 192], 24, {"contact": 200, "potential": _ELLIPSE}, "0.2*exp(-r**2/8 - r**4/200)",
        end=3, snapshots=7, error=1e-5, xmds_tolerance=1e-5,
    ),
    "fringes-3d": Everyday(
        [96, 64, 64], [30, 20, 20], {"contact": 3}, _CLOUDS,
        end=2, snapshots=5, error=1e-5, xmds_tolerance=1e-4,
    ),
}
FURTHER = {
    "rabi-2d": Everyday(
        [192, 192], 24,
        {"contact": [[206, 200], [200, 194]], "coupling": [[0, 1], [1, 0]], "potential": "r**2/2"},
        ["0.2*exp(-r**2/8 - r**4/200 + x/4)", "0"],
        end=3, snapshots=7, error=1e-5, xmds_tolerance=1e-5,
    ),
    "spun-2d": Everyday(
        [192, 192], 24, {"contact": 200, "potential": "0.55*x**2 + 0.45*y**2", "rotation": 0.6},
        "0.12*(x + i*y - 1)*exp(-r**2/6 - r**4/200)",
        end=3, snapshots=7, error=1e-5, xmds_tolerance=1e-7,
    ),
}
# fmt: on


def _rivals_around(case: Everyday, answer: Complex, folder: Path) -> dict[float, Xmds]:
    """XMDS2 at two tolerances a factor of 2 apart, by their errors.

    They lie on either side of the case's error, unless the snapshots already limit its steps.
    """
    tolerance, found = case.xmds_tolerance, {}
    for _ in range(8):
        rival = Xmds(case.spec("auto"), "ARK45", tolerance, folder / str(tolerance))
        found[error := error_of(rival.run()[0], answer)] = rival
        if min(found) <= case.error < max(found):
            break
        tolerance *= 2 if error <= case.error else 0.5
    return dict(list(found.items())[-2:])


def _compare(client: Client, name: str, case: Everyday, folder: Path) -> Iterator[Figure]:
    reference = {"name": "ifc", "tableau": "dop853", "tolerance": 1e-6 * case.error}
    answer = simulate(case.spec(reference)).psi[1:]
    rivals = _rivals_around(case, answer, folder) if shutil.which("xmds2") else {}
    ours = {"`auto`": (case.spec({"name": "auto", "tolerance": case.error}), 1.5)}
    if case.step:
        ours["tuned `rkn6`"] = case.spec({"name": "rkn6", "step": case.step}), 2
    # The first job lets FFTW measure its plans. Then all take turns, since the machine drifts.
    jobs = {label: timed_job(client, spec)[1] for label, (spec, _) in ours.items()}
    times: dict[str | float, list[float]] = defaultdict(list)
    for _ in range(_ROUNDS):
        for label, (spec, _) in ours.items():
            times[label].append(timed_job(client, spec)[0])
        for error, rival in rivals.items():
            times[error].append(rival.run()[1])
    medians = {key: statistics.median(values) for key, values in times.items()}
    for label, (_, target) in ours.items():
        reached = error_of(jobs[label].dataset().psi.values[1:], answer)
        evaluations = jobs[label].state["summary"]["evaluations"]
        detail = f"{evaluations} evaluations, error {reached:.0e}"
        if not rivals:
            yield Figure(f"{name}, {label}", medians[label], " s", detail=detail)
            continue
        theirs = time_at([(error, medians[error]) for error in rivals], case.error)
        speed_up = theirs / medians[label] if reached <= case.error else 0.0
        detail = f"{duration(medians[label])} against {duration(theirs)}; {detail}"
        yield Figure(f"{name}, {label} over XMDS2", speed_up, "×", None, target, detail)


def _group(
    client: Client, label: str, cases: dict[str, Everyday], mean_target: float | None = 2.5
) -> Iterator[Figure]:
    speed_ups = []
    for name, case in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            figures = list(_compare(client, name, case, Path(folder)))
        speed_ups.append(figures[0].value)
        yield from figures
    if shutil.which("xmds2"):
        mean = math.prod(speed_ups) ** (1 / len(cases))
        yield Figure(
            f"{label}, geometric mean of `auto` over XMDS2", mean, "×", at_least=mean_target
        )


def measure() -> Iterator[Figure]:
    with warm_service() as client:
        yield from _group(client, "Everyday cases", CASES)
        yield from _group(client, "Unseen cases", UNSEEN)
        yield from _group(client, "A mixture and a rotating frame", FURTHER, None)
        times = [timed_job(client, example_specs()["vortex-shedding"])[0] for _ in range(_ROUNDS)]
        yield Figure("The example `vortex-shedding`", statistics.median(times), " s")
