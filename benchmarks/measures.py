"""What measures cost, in time and on disk, and how soon a large study opens as one dataset."""

import statistics
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.service import warm_stack
from benchmarks.timing import Figure, seconds
from psiserve import Client
from psiserve_numerics import simulate

_SUMS = {
    "passed": "integral(density*(x > 0))",
    "survival": "abs(integral(conj(psi0)*psi))**2",
    "probe": "at(at(psi, y, 0), x, 1.5)",
    "radius": "sqrt(integral(r**2*density))",
    "top": "largest(density)",
}
_TRANSFORMS = {
    "current": "integral(imag(conj(psi)*derivative(psi, x)))",
    "fast": "integral(abs(fourier(psi))**2*(k > 2))",
}


def _cloud(points: list[int], steps: int, **output: Any) -> dict[str, Any]:
    return {
        "grid": {"points": points, "length": 20},
        "equation": {"contact": 1, "potential": "r**2/2"},
        "initial": {"psi": "exp(-r**2/2 + x)", "mass": 1},
        "time": {"end": 2},
        "method": {"name": "ss2", "step": 2 / steps},
        "output": {"snapshots": 2, **output},
    }


def _time() -> Iterator[Figure]:
    mixed = dict([*_SUMS.items()][:3]) | _TRANSFORMS
    specs = [_cloud([256, 256], 2000, samples=201, measure=each) for each in ({}, _SUMS, mixed)]
    rounds = [[seconds(partial(simulate, spec)) for spec in specs] for _ in range(21)][1:]
    for n, label, limit in ((1, "", 20), (2, ", two of them with transforms", None)):
        added = statistics.median(100 * (times[n] / times[0] - 1) for times in rounds)
        yield Figure(f"Five measures at 200 samples of 2000 stages{label}", added, "%", limit)


def _stored() -> Iterator[Figure]:
    with warm_stack() as (url, settings), Client(url) as client:
        film = _cloud([128] * 3, 499, samples=500, measure={"column": "integral(density, z)"})
        job = client.submit(film).wait(progress=False)
        files = settings.job_folder(job.id).glob("result.zarr/**/*")
        size = sum(path.stat().st_size for path in files)
        yield Figure("500 column densities at 128³, and two snapshots", size / 1e6, " MB", 150)

        spec = _cloud([64], 20, samples=11, measure={"passed": _SUMS["passed"]})
        vary = {"equation.contact": list(range(40)), "initial.mass": list(range(1, 26))}
        began = time.perf_counter()
        study = client.submit_study({"spec": spec, "vary": vary}).wait(progress=False)
        ran = time.perf_counter()
        data = study.dataset().load()
        assert data.psi.shape == (40, 25, 2, 64)
        detail = f"it ran in {ran - began:.0f} s"
        label = "A study of 1000 members as one dataset, all read"
        yield Figure(label, time.perf_counter() - ran, " s", 10, detail=detail)


def measure() -> Iterator[Figure]:
    yield from _time()
    yield from _stored()
