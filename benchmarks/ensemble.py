"""How much of the time of a large ensemble goes to anything but its steps."""

import time
from collections.abc import Iterator

from benchmarks.service import warm_stack
from benchmarks.timing import Figure
from psiserve import Client

_PATHS = 1000
# A warm gas on a ring, for ten times the time in which it condenses.
_SPEC = {
    "grid": {"points": 256, "length": 128},
    "equation": {
        "contact": 1,
        "damping": {"rate": 0.25, "chemical_potential": 1},
        "noise": {"additive": 0.1},
    },
    "initial": {"psi": 0},
    "time": {"end": 40},
    "method": {"name": "ss2", "step": 0.02},
    "output": {"snapshots": 2, "samples": 21, "measure": {"n": "mean(density)"}},
}


def measure() -> Iterator[Figure]:
    with warm_stack() as (url, settings), Client(url) as client:
        began = time.perf_counter()
        study = client.submit_study({"spec": _SPEC, "vary": {"seed": f"1 to {_PATHS}"}})
        members = study.wait(progress=False).state["members"]
        wall = time.perf_counter() - began
        solving = sum(member["summary"]["solve_seconds"] for member in members)
        # Each slot runs one path at a time.
        outside = 1 - solving / (wall * settings.slots)
        detail = f"{wall:.0f} s in all, {1e3 * solving / _PATHS:.0f} ms of steps for each"
        label = f"Time outside the solver, of {_PATHS} noisy paths of 2000 steps on 256 points"
        yield Figure(label, 100 * outside, "%", 25, detail=detail)
