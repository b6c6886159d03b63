"""Peak memory on the paper's largest grids, each run in a process of its own."""

import math
import multiprocessing
import resource
import sys
from collections.abc import Iterator
from typing import Any

from benchmarks.stages import Discard
from benchmarks.timing import Figure, size_label
from psiserve_numerics.run import Run
from psiserve_numerics.spec import read_spec
from psiserve_numerics.team import available_cores
from psiserve_service.examples import example_studies


def _run(spec: dict[str, Any]) -> tuple[int, int]:
    run = Run(read_spec(spec), Discard(), available_cores())
    while not run.done and run.summary().steps < 16:
        run.advance()
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit, run.summary().steps


def peak(name: str, spec: dict[str, Any], at_most: float | None) -> Figure:
    """The whole process, interpreter and libraries included, over the size of one field."""
    # The peak of a spawned process starts at that of its parent; a fork server's is small.
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        used, steps = pool.apply(_run, [spec])
    points = spec["grid"]["points"]
    label, detail = f"Memory of {name}, {size_label(points)}", f"{used / 1e9:.2f} GB, {steps} steps"
    return Figure(label, used / (16 * math.prod(points)), " fields", at_most, detail=detail)


def measure() -> Iterator[Figure]:
    def briefly(case: str, method: object) -> dict[str, Any]:
        spec = example_studies()[f"paper-{case}"]["spec"]
        return {**spec, "time": {"end": 0.003}, "method": method, "checks": []}

    ss6 = {"name": "ss6", "step": 0.001}
    yield peak("`ifc`", briefly("nls-2d-6", "ifc"), 14)
    yield peak("`ss6`", briefly("nls-2d-6", ss6), 5)
    yield peak("`ifc` with open gravity", briefly("gpp-attractive", "ifc"), None)
    # A full spectrum keeps `auto` on the whole grid. By step 16 it has used both engines.
    halo = {
        "grid": {"points": [256] * 3, "length": 1},
        "equation": {"gravity": {"g": 6000, "boundary": "periodic"}},
        "initial": {"kind": "random", "power": 1e-10, "cutoff": 1e4},
        "time": {"end": 2e-6},
        "output": {"snapshots": 25},
    }
    yield peak("`auto` with periodic gravity", halo, 16)
