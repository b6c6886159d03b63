"""Peak memory on large grids beside its estimate, each run in a process of its own."""

import math
import multiprocessing
import resource
import sys
from collections.abc import Iterator
from typing import Any

from benchmarks.stages import Discard
from benchmarks.timing import Figure, size_label
from psiserve_numerics.field.machine import available_cores
from psiserve_numerics.run.cost import cost_of
from psiserve_numerics.run.run import Run
from psiserve_numerics.spec import read_spec
from psiserve_service.examples import example_studies


def _run(spec: dict[str, Any]) -> int:
    run = Run(read_spec(spec), Discard(), available_cores())
    while not run.done and run.progress().steps < 16:
        run.advance()
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def peak(name: str, spec: dict[str, Any], at_most: float | None = None) -> Iterator[Figure]:
    """The whole process, interpreter and libraries included, over the size of one field."""
    # The peak of a spawned process starts at that of its parent; a fork server's is small.
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        used = pool.apply(_run, [spec])
    points = spec["grid"]["points"]
    name, detail = f"{name}, {size_label(points)}", f"{used / 1e9:.2f} GB"
    yield Figure(
        f"Memory of {name}", used / (16 * math.prod(points)), " fields", at_most, detail=detail
    )
    miss = abs(cost_of(read_spec(spec)).memory_bytes / used - 1)
    yield Figure("… and the error of its estimate", 100 * miss, "%", 25)


def measure() -> Iterator[Figure]:
    def briefly(case: str, method: object, **change: Any) -> dict[str, Any]:
        spec = example_studies()[f"paper-{case}"]["spec"]
        brief = {"time": {"end": 0.003}, "output": {"snapshots": 2}, "checks": []}
        return {**spec, **brief, "method": method, **change}

    def box(length: Any, *points: int) -> dict[str, Any]:
        return {"points": points, "length": length}

    ss6, ss2 = ({"name": name, "step": 0.001} for name in ("ss6", "ss2"))
    yield from peak("`ifc`", briefly("nls-2d-6", "ifc"), 14)
    yield from peak("`ss6`", briefly("nls-2d-6", ss6), 5)
    yield from peak("`ifc` with open gravity", briefly("gpp-attractive", "ifc"))
    yield from peak(
        "`ss2` with open gravity", briefly("gpp-attractive", ss2, grid=box(20, *[192] * 3))
    )
    driven = {"potential": "cos(x*y)*t + exp(-r**2)*t**2 + r"}
    yield from peak("`ss2` with a driven potential", briefly("nls-2d-6", ss2, equation=driven))
    absorbing = {"contact": -1, "absorber": {"width": 5}}
    yield from peak("`ss2` with an absorber", briefly("nls-2d-6", ss2, equation=absorbing))
    measure = {"survival": "integral(conj(psi0)*psi)", "spectrum": "shells(abs(fourier(psi))**2)"}
    measure["current"] = "integral(imag(conj(psi)*derivative(psi, x)), y)"
    output = {"snapshots": 2, "measure": measure}
    yield from peak("`ss2` with three measures", briefly("nls-2d-6", ss2, output=output))
    checked = briefly("nls-2d-6", ss2, grid=box(80, 2048, 2048), checks=["refinement", "reversal"])
    yield from peak("`ss2` with two checks", checked)
    for method in (ss2, {"name": "ifc", "step": 0.001}):
        yield from peak(f"`{method['name']}`", briefly("nls-2d-6", method, grid=box(1e5, 2**22)))
    state = {"kind": "ground_state", "mass": 1}
    trapped = {"contact": 100, "potential": "r**2/2"}
    searched = briefly("nls-2d-6", ss2, grid=box(40, 2048, 2048), equation=trapped, initial=state)
    yield from peak("a ground state", searched)
    # A full spectrum keeps `auto` on the whole grid. A long run lets it try both engines early.
    halo = {
        "grid": box(1, *[256] * 3),
        "equation": {"gravity": {"g": 6000, "boundary": "periodic"}},
        "initial": {"kind": "random", "power": 1e-10, "cutoff": 1e4},
        "time": {"end": 2e-5},
        "output": {"snapshots": 241},
    }
    yield from peak("`ss2` from a random field", {**halo, "method": ss2})
    yield from peak("`auto` with periodic gravity", halo, 16)
