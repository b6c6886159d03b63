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


def _further_terms(spec: dict[str, Any]) -> Iterator[Figure]:
    pair, three = {"components": ["a", "b"]}, {"components": ["a", "b", "c"]}
    ifc, cube = (
        {"method": {"name": "ifc", "step": 0.001}},
        {"grid": {"points": [160] * 3, "length": 20}},
    )
    bands = [["kx", "ky", 0], ["ky", 0, 1], [0, 1, "-kx"]]
    rabi = {"contact": [[1, 2], [2, 1]], "coupling": [[0, 1], [1, 0]], "potential": "r**2"}
    searched = {"initial": {"kind": "ground_state", "mass": 1, "guess": "exp(-r**2/4)"}}
    searched["grid"] = {"points": [1024, 1024], "length": 20}
    cases = {
        "`ss2` with a Rabi coupling": (pair, rabi),
        "`ifc` with a Rabi coupling": (pair | ifc, rabi),
        "a ground state of a mixture": (pair | searched, {**rabi, "contact": 1}),
        "a ground state in a rotating frame": (searched, {"potential": "r**2/2", "rotation": 0.5}),
        "`ss2` with three bands": (three, {"coupling": bands}),
        "`ss2` with exchange": (three, {"exchange": 1}),
        "`ss2` with rotation": ({}, {"rotation": 0.5}),
        "`ifc` with rotation and steepening": (
            ifc,
            {"rotation": 0.1, "contact": 1, "steepening": 0.01},
        ),
        "`ss2` with a dispersion": ({}, {"dispersion": "sqrt(1 + k**2)"}),
        "`ss2` with gain and a drive": ({}, {"gain": "exp(-r)", "loss": 1, "drive": "exp(-r)"}),
        "`ss2` with damping and noise": ({}, {"damping": {"rate": 1}, "noise": {"additive": 1}}),
        "`ifc` with damping": (ifc, {"damping": {"rate": 1}}),
        "`ss2` between walls": ({"grid": {**spec["grid"], "boundary": "wall"}}, {"contact": 1}),
        "`ss2` with a kernel": ({}, {"kernel": "1/(1 + k**2)"}),
        "`ss2` with a layer of dipoles": ({}, {"dipolar": {"strength": 1, "thickness": 1}}),
        "`ss2` with tilted dipoles": (cube, {"dipolar": {"strength": 1, "direction": [1, 0, 1]}}),
    }
    for name, (change, equation) in cases.items():
        yield from peak(name, {**spec, **change, "equation": equation})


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
    yield from _further_terms(briefly("nls-2d-6", ss2, grid=box(80, 2048, 2048)))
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
