"""`auto` on a warm service, against the baseline and other solvers, at equal error.

Each rival runs at two settings, and its time at the case's error is read off the straight line
through them on logarithmic axes.
"""

import os
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.baseline import Baseline
from benchmarks.cases import CASES, Case
from benchmarks.peers_plot import Curve, plot
from benchmarks.python_peers import run_pygpe, run_rkstiff
from benchmarks.service import timed_job, warm_service
from benchmarks.timing import Figure, duration
from benchmarks.xmds import Xmds
from psiserve import Client
from psiserve_numerics import simulate
from psiserve_numerics.field.arrays import Complex

Solver = Callable[[float], tuple[Complex, float]]

# The better of ss6 and ifc for each case, with steps or tolerances around the case's error.
_BASELINES = {
    "soliton-1d": ("ss6", (5000, 6200)),
    "nls-2d": ("ifc", (2e-8, 4e-9)),
    "newton-2d": ("ss6", (10, 14)),
    "halo-3d": ("ss6", (26, 36)),
}
_XMDS = {"soliton-1d": ("ARK89", (3e-9, 5e-10)), "nls-2d": ("ARK45", (3e-6, 3e-7))}
# These would take too long to reach their case's error.
_WITHIN_REACH = {"rkstiff": 2e-8, "pygpe": 1e-3, "jaxion": 1e-4}
_JAXION_STEPS = (250, 500)
_TARGETS = {
    **{(name, "baseline"): 3 if name == "halo-3d" else 10 for name in CASES},
    **{("soliton-1d", "XMDS2"): 2, ("nls-2d", "XMDS2"): 5, ("halo-3d", "jaxion"): 10},
}


def run_jaxion(case: Case, folder: Path, steps: float) -> tuple[Complex, float]:
    path, script = folder / "psi.npy", Path(__file__).with_name("jaxion_run.py")
    np.save(path, case.initial_field())
    numbers = map(str, (case.equation["gravity"]["g"], case.end, steps))
    log = subprocess.check_output([os.environ["JAXION_PYTHON"], script, path, *numbers], text=True)
    return np.load(path), float(log.split()[-1])


def run_xmds(case: Case, algorithm: str, tolerance: float, folder: Path) -> tuple[Complex, float]:
    snapshots, seconds = Xmds(case.spec("auto"), algorithm, tolerance, folder).run()
    return snapshots[-1], seconds


def run_auto(client: Client, case: Case, tolerance: float) -> tuple[Complex, float]:
    """The median of five, after one that lets FFTW measure its plans."""
    spec = case.spec({"name": "auto", "tolerance": tolerance})
    times, jobs = zip(*(timed_job(client, spec) for _ in range(6)), strict=True)
    return jobs[-1].dataset().psi[-1].values, statistics.median(times[1:])


def run_named(case: Case, name: str, steps: float) -> tuple[Complex, float]:
    result = simulate(case.spec({"name": name, "step": case.end / steps}))
    return result.psi[-1], result.summary.solve_seconds


def rivals(name: str, case: Case, folder: Path) -> Iterator[tuple[str, Solver, tuple[float, ...]]]:
    method, settings = _BASELINES[name]
    yield "baseline", getattr(Baseline(case), method), settings
    if name in _XMDS and shutil.which("xmds2"):
        algorithm, settings = _XMDS[name]
        yield "XMDS2", partial(run_xmds, case, algorithm, folder=folder), settings
    if name == "soliton-1d" and find_spec("rkstiff"):
        yield "rkstiff", partial(run_rkstiff, case), (2e-3, 1e-3)
    if name == "soliton-1d" and find_spec("pygpe"):
        yield "pygpe", partial(run_pygpe, case), (12_000, 25_000)
    if name == "halo-3d" and "JAXION_PYTHON" in os.environ:
        yield "jaxion", partial(run_jaxion, case, folder), _JAXION_STEPS


def exact(case: Case) -> Complex:
    tolerance = max(1e-3 * case.error / case.end**2, 1e-15) if case.end > 1 else 1e-4 * case.error
    return simulate(case.spec({"name": "ifc", "tableau": "dop853", "tolerance": tolerance})).psi[-1]


def trace(solver: Solver, settings: tuple[float, ...], answer: Complex) -> Curve:
    runs = map(solver, settings)
    return [(float(abs(psi - answer).max() / abs(answer).max()), time) for psi, time in runs]


def time_at(curve: Curve, error: float) -> float:
    """Never beyond the measured times, so that a rival is not slowed by extrapolation."""
    errors, times = np.log(sorted(curve)).T
    return float(np.exp(np.interp(np.log(error), errors, times)))


def _compare(client: Client, name: str, curves: dict[str, Curve]) -> Iterator[Figure]:
    case = CASES[name]
    answer, ours = exact(case), partial(run_auto, client, case)
    curves["auto"] = []
    with tempfile.TemporaryDirectory() as folder:
        for rival, solver, settings in rivals(name, case, Path(folder)):
            error = _WITHIN_REACH.get(rival, case.error)
            # The machine's speed drifts, so we run just before the rival and just after it.
            before = ours(error)[1]
            curves[rival] = trace(solver, settings, answer)
            ((reached, after),) = trace(ours, (error,), answer)
            seconds = statistics.geometric_mean((before, after))
            curves["auto"].append((reached, seconds))
            theirs = time_at(curves[rival], error)
            detail = f"{duration(seconds)} at {reached:.0e}; {duration(theirs)} at {error:.0e}"
            speed_up = theirs / seconds if reached <= error else 0.0
            yield Figure(
                f"{name}, over {rival}", speed_up, "×", None, _TARGETS.get((name, rival)), detail
            )
    for method, counts in case.named_steps.items():
        curves[method] = trace(partial(run_named, case, method), counts, answer)


def measure() -> Iterator[Figure]:
    curves: dict[str, dict[str, Curve]] = {name: {} for name in CASES}
    with warm_service() as client:
        for name in CASES:
            yield from _compare(client, name, curves[name])
    plot(curves, Path("results/benchmark.png"))
