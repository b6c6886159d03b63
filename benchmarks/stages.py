"""The cost of one stage, with each term and against a bare pair of FFTW transforms."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyfftw

from benchmarks.timing import Figure, duration, race, size_label
from psiserve_numerics.field.arrays import Complex
from psiserve_numerics.field.machine import available_cores
from psiserve_numerics.report import Sample
from psiserve_numerics.run.run import Run
from psiserve_numerics.spec import read_spec

SS6 = {"name": "ss6", "step": 1e-3}
IFC = {"name": "ifc"}


class Discard:
    def add_snapshot(self, t: float, psi: Complex) -> None:
        pass

    def add_sample(self, sample: Sample) -> None:
        pass

    def reset(self) -> None:
        pass


def endless_run(
    points: list[int],
    method: object,
    equation: dict[str, Any],
    threads: int | None = None,
    components: int = 1,
    boundary: str | None = None,
) -> Run:
    spec = {
        "components": list("abcdefgh"[:components]) if components > 1 else None,
        "grid": {"points": points, "length": 20, "boundary": boundary},
        "equation": equation,
        "initial": {"psi": "exp(-r**2/2) + 0.01"},
        "time": {"end": 1e4},
        "method": method,
        "output": {"snapshots": 2, "diagnostics": 1},
    }
    run = Run(read_spec(spec), Discard(), threads or available_cores())
    while run.summary().steps < 2:
        run.advance()
    return run


def stages_per_step(run: Run) -> int:
    before = run.summary().evaluations
    run.advance()
    return run.summary().evaluations - before


def bare_pair(points: list[int], threads: int, in_place: bool) -> Callable[[], None]:
    # The field stays zero, which costs the same and cannot overflow.
    a = pyfftw.empty_aligned(points, np.complex128, n=64)
    b = a if in_place else pyfftw.empty_aligned(points, np.complex128, n=64)
    options = {"axes": range(len(points)), "threads": threads, "flags": ["FFTW_MEASURE"]}
    forward = pyfftw.FFTW(a, b, **options)
    inverse = pyfftw.FFTW(b, a, direction="FFTW_BACKWARD", **options)
    a[...] = 0

    def pair() -> None:
        forward.execute()
        inverse.execute()

    return pair


def against_fftw(points: list[int], runs: dict[str, tuple[Run, float]]) -> Iterator[Figure]:
    """Each run's time per stage over that of the best pair: any thread count, in place or not."""
    pairs = {
        f"pair {threads} {in_place}": bare_pair(points, threads, in_place)
        for threads in {1, available_cores()}
        for in_place in (True, False)
    }
    stages = {name: stages_per_step(run) for name, (run, _) in runs.items()}
    times = race(pairs | {name: run.advance for name, (run, _) in runs.items()})
    pair = min(times[name] for name in pairs)
    for name, (_, limit) in runs.items():
        stage = times[name] / stages[name]
        detail = f"{duration(stage)} against {duration(pair)}"
        yield Figure(f"{name}, {size_label(points)}", stage / pair, "×", limit, detail=detail)


def _terms(points: list[int], label: str, method: object) -> Iterator[Figure]:
    """A stage with each term over a plain one, with the limits for a line and for more axes."""
    across = "".join(f" + {name}**2" for name in "yz"[: len(points) - 1])
    terms = {
        "a moving obstacle": ({"potential": f"5*exp(-((x - t)**2{across}))"}, 2, 1.4),
        "a shaken lattice": ({"potential": "0.01*r**2 + 2*sin(x - sin(3*t)/2)**2"}, 2, 1.4),
        "a saturable term": ({"local": "-density/(1 + density)"}, 2, 1.4),
        "a Lee–Huang–Yang term": ({"local": "0.5*density**1.5"}, 2, 1.4),
        "an absorber": ({"absorber": {"width": 2}}, 2, 1.4),
        "periodic gravity": ({"gravity": {"g": 1, "boundary": "periodic"}}, 3, None),
        "open gravity": ({"gravity": {"g": 1, "boundary": "open"}}, 3, None),
    }
    equations = {"plain": {}} | {name: term for name, (term, *_) in terms.items()}
    runs = {n: endless_run(points, method, {"contact": -1, **e}) for n, e in equations.items()}
    times = race({name: run.advance for name, run in runs.items()}, rounds=9)
    each = times["plain"] / stages_per_step(runs["plain"]) / math.prod(points)
    yield Figure(f"Plain {label}, {size_label(points)}", each * 1e9, " ns a point")
    for name, (_, *limits) in terms.items():
        yield Figure(f"… with {name}", times[name] / times["plain"], "×", limits[len(points) > 1])


def _matrix(count: int, diagonal: object, beside: object) -> list[list[object]]:
    return [[diagonal if j == n else beside for n in range(count)] for j in range(count)]


def further_terms(points: list[int]) -> Iterator[Figure]:
    """An `ss6` stage over the one that it is judged by: a plain one, or one with gravity."""
    layer = {"thickness": 0.5} if len(points) == 2 else {}
    spin_orbit = [["kx", 1], [1, "-kx"]]
    cases: dict[str, tuple[int, dict[str, Any], str, float | None]] = {}
    for c in (2, 3, 8):
        mixture = {"contact": _matrix(c, -1, -0.5)}
        cases[f"{c} components"] = c, mixture, "plain", 1.2 * c
        rabi = {**mixture, "coupling": _matrix(c, 0, 0.5)}
        cases[f"{c} components with a Rabi coupling"] = c, rabi, "plain", 1.5 * c
    cases |= {
        "spin–orbit coupling": (2, {"coupling": spin_orbit}, "plain", 3),
        "Rashba coupling": (2, {"coupling": [[0, "kx - i*ky"], ["kx + i*ky", 0]]}, "plain", 3),
        "a Rabi coupling in space": (2, {"coupling": _matrix(2, 0, "exp(-r**2)")}, "plain", 3),
        "spin exchange": (3, {"exchange": 0.1}, "plain", 4.5),
        "rotation": (1, {"rotation": 0.5}, "plain", 1.5),
        "a general dispersion": (1, {"dispersion": "sqrt(1 + k**2)"}, "plain", 1.3),
        "a dispersion in time": (1, {"dispersion": "k**2/(2 + t)"}, "plain", 1.3),
        "a kernel": (1, {"kernel": "1/(1 + k**2)"}, "periodic gravity", 1),
        "dipoles": (1, {"dipolar": {"strength": 0.1, **layer}}, "open gravity", 1),
    }
    runs = {"plain": endless_run(points, SS6, {"contact": -1})}
    for boundary in ("periodic", "open"):
        gravity = {"contact": -1, "gravity": {"g": 1, "boundary": boundary}}
        runs[f"{boundary} gravity"] = endless_run(points, SS6, gravity)
    for name, (count, terms, base, limit) in cases.items():
        run = endless_run(points, SS6, {"contact": -1, **terms}, components=count)
        times = race({name: run.advance, base: runs[base].advance}, rounds=9)
        label = f"Stage with {name}, {size_label(points)}"
        yield Figure(label, times[name] / times[base], "×", limit, detail=f"over {base}")


def open_terms() -> Iterator[Figure]:
    """At 256², over a plain stage or evaluation of the same method."""
    points, ifc = [256, 256], {"name": "ifc", "step": 1e-3}
    ss2 = {"name": "ss2", "step": 1e-3}
    pumped = {"gain": "exp(-r**2)/2", "loss": 0.5, "drive": "exp(-r**2/4 + i*x)"}
    saturating = pumped | {"gain": "exp(-r**2)/(1 + density)"}
    damped = {"contact": 1, "damping": {"rate": 0.1, "chemical_potential": 1}}
    cases: dict[str, tuple[object, dict[str, Any], str | None, float | None]] = {
        "`ss6` stage with gain, loss and a drive": (SS6, pumped, None, 2),
        "`ss2` step with a gain that saturates, loss and a drive": (ss2, saturating, None, 2),
        "`ifc` evaluation with the same": (ifc, saturating, None, 2),
        "`ss6` stage between walls": (SS6, {}, "wall", 2),
        "`ss6` stage between mirrors": (SS6, {}, "mirror", 2),
        "`ss2` step with damping": (ss2, damped, None, None),
        "`ss2` step with damping and noise": (
            ss2,
            {**damped, "noise": {"additive": 0.1}},
            None,
            None,
        ),
    }
    for name, (method, terms, boundary, limit) in cases.items():
        plain = endless_run(points, method, {"contact": -1})
        run = endless_run(points, method, {"contact": -1, **terms}, boundary=boundary)
        times = race({"plain": plain.advance, name: run.advance}, rounds=9)
        yield Figure(f"{name}, 256²", times[name] / times["plain"], "×", limit)


def written_out(points: list[int]) -> Iterator[Figure]:
    """`contact` and `potential` through `extra`, over the named terms."""
    equations = {
        "named": {"contact": -1, "potential": "r**2/2"},
        "extra": {"extra": "-abs(psi)**2*psi + r**2/2*psi"},
    }
    for label, method in {"`ss6` stage": SS6, "`ifc` evaluation": IFC | {"step": 1e-3}}.items():
        runs = {name: endless_run(points, method, each) for name, each in equations.items()}
        times = race({name: run.advance for name, run in runs.items()}, rounds=9)
        ratio = times["extra"] / times["named"]
        yield Figure(f"{label} through `extra`, {size_label(points)}", ratio, "×", 1.3)


def measure() -> Iterator[Figure]:
    for points in ([512], [256] * 2, [64] * 3):
        yield from written_out(points)
    yield from open_terms()
    for points in ([256] * 2, [64] * 3):
        yield from further_terms(points)
    for points in ([512], [2048], [128] * 2, [256] * 2, [1024] * 2, [64] * 3):
        yield from _terms(points, "`ss6` stage", SS6)
        yield from _terms(points, "`ifc` evaluation", {"name": "ifc", "step": 1e-3})
    contact = {"contact": -1}
    for points in ([2048], [1024] * 2, [128] * 3):
        splitting, ifc = (2.0, 3.0) if len(points) == 1 else (1.3, 2.0)
        runs = {
            "Splitting stage": (endless_run(points, SS6, contact), splitting),
            "`ifc` evaluation": (endless_run(points, IFC, contact), ifc),
        }
        if len(points) > 1:
            gravity = {"gravity": {"g": 1, "boundary": "periodic"}}
            runs["Stage with periodic gravity"] = endless_run(points, SS6, gravity), 2.2
        yield from against_fftw(points, runs)
