"""500 jobs under seeded random kills, and then 500 more in peace to watch the workers' memory."""

import random
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
import xarray

from benchmarks.timing import Figure
from psiserve import Client
from psiserve_numerics import simulate
from psiserve_service.stack.supervisor import Stack
from psiserve_worker.shared.settings import Settings

_JOBS = 500
_METHODS = ("auto", "ifc", "ssa", {"name": "rkn4", "step": 0.01})


def _spec(n: int) -> dict[str, Any]:
    """Twenty kinds, which take from a few hundredths of a second to a second."""
    points, end = [([128], 2), ([256], 20), ([32, 40], 2), ([64, 64], 6), ([16, 18, 20], 3)][n % 5]
    return {
        "grid": {"points": points, "length": 16},
        "equation": {"contact": 1, "potential": "r**2/8"},
        "initial": {"psi": "exp(-r**2/4)"},
        "time": {"end": end},
        "method": _METHODS[n % 4],
    }


def _active(url: str) -> bool:
    with suppress(httpx.TransportError):
        pages = (
            httpx.get(f"{url}/v1/jobs?limit=1&status={s}", timeout=0.5)
            for s in ("queued", "running", "queued")
        )
        return any(page.json()["jobs"] for page in pages)
    return True


def _under_kills(
    stack: Stack, client: Client, settings: Settings, others: list[psutil.Process]
) -> Iterator[Figure]:
    ids = [client.submit(_spec(n)).id for n in range(_JOBS)]
    generator, kills, next_kill = random.Random(1), 0, time.monotonic() + 3
    while _active(stack.url):
        time.sleep(0.3)
        stack.restart_dead_parts()
        if time.monotonic() > next_kill:
            # Any of the stack's processes: a slot, the worker, the API or the broker.
            family = psutil.Process().children(recursive=True)
            with suppress(psutil.NoSuchProcess):
                generator.choice([p for p in family if p not in others]).kill()
            kills, next_kill = kills + 1, time.monotonic() + generator.uniform(1, 5)
    expected, lost, resumed = [simulate(_spec(n)) for n in range(20)], 0, 0
    with Client(stack.url) as fresh:
        for n, job in enumerate(map(fresh.job, ids)):
            resumed += job.state["attempts"] > 1
            store = settings.job_folder(job.id) / "result.zarr"
            lost += job.status != "succeeded" or not _agrees(
                xarray.open_zarr(store), expected[n % 20]
            )
    detail = f"of {_JOBS}; {kills} kills, and {resumed} jobs took more than one attempt"
    yield Figure("Jobs lost, failed or changed by random kills", lost, "", 0, detail=detail)


def _agrees(data: xarray.Dataset, expected: Any) -> bool:
    arrays = {"psi": expected.psi, "time": expected.time, **expected.diagnostics}
    return all(
        data[name].shape == values.shape and np.allclose(data[name], values, 1e-10, 1e-10)
        for name, values in arrays.items()
    )


def _in_peace(client: Client) -> Iterator[Figure]:
    def memory_after(count: int) -> int:
        for job in [client.submit(_spec(n)) for n in range(count)]:
            job.wait(progress=False)
        (worker,) = (p for p in psutil.Process().children() if "psiserve_worker" in p.cmdline())
        return sum(p.memory_info().rss for p in (worker, *worker.children(recursive=True)))

    before, after = memory_after(100), memory_after(_JOBS)
    detail = f"{before / 1e6:.0f} MB after 100 jobs, {after / 1e6:.0f} MB after {_JOBS} more"
    yield Figure("Growth of the worker's memory", 100 * (after / before - 1), "%", 5, detail=detail)


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        quick = {"lease_seconds": 3, "checkpoint_seconds": 0.2, "threads": 1}
        settings = Settings(data_dir=Path(folder), broker_url=None, database_url=None, **quick)
        others = psutil.Process().children(recursive=True)  # left by other benchmarks
        with Stack(settings, quiet=True) as stack:
            with Client(stack.url) as client:
                yield from _under_kills(stack, client, settings, others)
            with Client(stack.url) as client:
                yield from _in_peace(client)
