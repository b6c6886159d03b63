"""The service under load: polling, long lists, many snapshots, checkpoints, and refusals."""

import asyncio
import json
import logging
import tempfile
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import aiohttp
import httpx
import numpy as np

from benchmarks.service import LARGE, SMALL, timed_job, warm_stack
from benchmarks.timing import Figure, duration, race, seconds
from psiserve import Client
from psiserve_numerics.spec import read_spec
from psiserve_worker.attempt import run_job
from psiserve_worker.shared.ledger.database import connect
from psiserve_worker.shared.ledger.intake import Intake
from psiserve_worker.shared.ledger.leases import Leases
from psiserve_worker.shared.ledger.tables import job_tags, jobs
from psiserve_worker.shared.settings import Settings


async def _poll(url: str, clients: int, pause: float) -> list[float]:
    latencies, end = [], time.perf_counter() + 15

    async def client(number: int) -> None:
        await asyncio.sleep(pause * number / clients)
        async with aiohttp.ClientSession(raise_for_status=True) as http:
            while (began := time.perf_counter()) < end:
                async with http.get(url) as reply:
                    await reply.read()
                latencies.append(time.perf_counter() - began)
                await asyncio.sleep(pause)

    await asyncio.gather(*map(client, range(clients)))
    return latencies


def _polling(url: str, client: Client) -> Iterator[Figure]:
    job = client.submit({**LARGE, "time": {"end": 10_000}})
    time.sleep(2)
    for pause, label, limit in ((0.25, "every 0.25 s", 100), (0, "without a pause", None)):
        latencies = asyncio.run(_poll(f"{url}/v1/jobs/{job.id}", 50, pause))
        assert job.refresh().status == "running"
        detail = (
            f"median {duration(float(np.median(latencies)))}; {len(latencies) / 15:.0f} a second"
        )
        slow = 1e3 * float(np.percentile(latencies, 99))
        yield Figure(f"p99 of 50 clients that poll {label}", slow, " ms", limit, detail=detail)
    job.delete()


def _drawing(url: str, client: Client) -> Iterator[Figure]:
    grid, end = {"points": [256] * 3, "length": 20}, {"end": 0}
    spec = {"grid": grid, "initial": {"psi": "exp(-r**2)"}, "time": end, "method": "ssa"}
    job, times = client.submit(spec).wait(progress=False), []
    with httpx.Client(base_url=url, timeout=60) as http, ThreadPoolExecutor() as pool:
        polling = pool.submit(asyncio.run, _poll(f"{url}/v1/jobs/{job.id}", 10, 0.25))
        while not polling.done():
            times.append(seconds(partial(http.get, f"/page/jobs/{job.id}/views/0")))
            http.get(f"/v1/jobs/{job.id}/snapshots/0?format=png").raise_for_status()
    yield Figure("Reducing a 256³ snapshot for the page", float(np.median(times)), " s")
    slow = 1e3 * float(np.percentile(polling.result(), 99))
    yield Figure("p99 of 10 clients that poll while it is reduced and drawn", slow, " ms", 100)
    job.delete()


def _snapshots(client: Client) -> Iterator[Figure]:
    def storing(count: int) -> float:
        method = {"name": "ss2", "step": 1}
        total, job = timed_job(client, {**SMALL, "method": method, "output": {"snapshots": count}})
        job.delete()
        return total / count

    times = [
        min(pair)
        for pair in zip(*([storing(n) for n in (1000, 10_000)] for _ in range(3)), strict=True)
    ]
    detail = " against ".join(map(duration, times[::-1]))
    yield Figure(
        "Time per snapshot, 10,000 over 1,000", times[1] / times[0], "×", 1.5, detail=detail
    )


def _refusals(url: str) -> Iterator[Figure]:
    bodies: dict[str, tuple[str, Any]] = {
        "a body of 50 MB": ("jobs", {"name": "x" * 50_000_000}),
        "a long formula": ("jobs", {**SMALL, "initial": {"psi": "x+" * 400_000}}),
        "a deep formula": ("jobs", {**SMALL, "initial": {"psi": "(" * 5000}}),
        "a huge grid": ("jobs", {**SMALL, "grid": {"points": [2**30] * 3, "length": 1}}),
        "a million large snapshots": ("jobs", {**LARGE, "output": {"snapshots": 10**6}}),
        "too many steps": ("jobs", {**SMALL, "method": {"name": "ss2", "step": 1e-12}}),
        "unknown fields": ("jobs", {f"a{n}": 0 for n in range(70_000)}),
        "a long YAML list": ("jobs", "name:\n" + "- 1\n" * 240_000),
        "a huge study": (
            "studies",
            {"spec": SMALL, "vary": {str(n): [0, 1] for n in range(50_000)}},
        ),
        "a study of large jobs": (
            "studies",
            {
                "spec": {**SMALL, "grid": {"points": [9999] * 3, "length": 1}},
                "vary": {"time.end": list(range(1, 1000))},
            },
        ),
    }
    with httpx.Client(base_url=url) as http:

        def refuse(route: str, body: str) -> None:
            assert http.post(f"/v1/{route}", content=body).status_code in (413, 422)

        times = {
            name: seconds(
                partial(refuse, route, body if isinstance(body, str) else json.dumps(body))
            )
            for name, (route, body) in bodies.items()
        }
    slowest = max(times, key=times.__getitem__)
    yield Figure(f"Slowest of {len(times)} refusals", times[slowest], " s", 1, detail=slowest)


def _fill(settings: Settings, count: int) -> None:
    engine, spec = connect(settings), read_spec({**SMALL, "tags": ["a"]}).model_dump(mode="json")
    row = {"status": "succeeded", "created_at": 0.0, "points": 512, "spec": spec, "is_tidy": True}
    with engine.begin() as connection:
        numbers = range(10, 10 + count)
        connection.execute(
            jobs.insert(), [row | {"id": uuid.uuid4().hex, "number": n} for n in numbers]
        )
        connection.execute(job_tags.insert(), [{"tag": "a", "job_number": n} for n in numbers])
    engine.dispose()


def _listing() -> Iterator[Figure]:
    with warm_stack() as (short, few), warm_stack() as (long, many), httpx.Client() as http:
        _fill(few, 1000)
        _fill(many, 100_000)
        ratios = {}
        for query in ("", "?status=succeeded", "?status=failed", "?tag=a", "?tag=b", "?cursor=500"):
            times = race({url: partial(http.get, f"{url}/v1/jobs{query}") for url in (short, long)})
            ratios[query or "no filter"] = times[long] / times[short]
    worst = max(ratios, key=ratios.__getitem__)
    yield Figure(
        "Listing with 100,000 jobs over 1,000",
        ratios[worst],
        "×",
        2,
        detail=f"the worst of six queries: {worst}",
    )


class _CheckpointTimes(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.seconds: list[float] = []

    def emit(self, record: logging.LogRecord) -> None:
        if "checkpoint took" in record.msg and isinstance(record.args, tuple):
            self.seconds.append(float(str(record.args[-1])))


def _checkpoints() -> Iterator[Figure]:
    """Timed from inside one run: two runs differ by more than the checkpoints take."""
    log, times = logging.getLogger("psiserve_worker"), _CheckpointTimes()
    log.setLevel(logging.DEBUG)
    log.addHandler(times)
    grid, method = {"points": [2048] * 2, "length": 80}, {"name": "ifc", "step": 0.01}
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(data_dir=Path(folder), database_url=None)
        engine = connect(settings)
        job_id = Intake(engine, 1).add_job(
            read_spec({**LARGE, "grid": grid, "method": method, "time": {"end": 50}})
        )
        lease = Leases(engine, settings).claim(job_id)
        assert lease
        total = seconds(partial(run_job, lease, engine, settings, lambda: False, 65))
        total -= times.seconds.pop()  # the one on which the job was stopped
        engine.dispose()
    log.removeHandler(times)
    detail = f"{len(times.seconds)} of {duration(max(times.seconds))} or less in {duration(total)}"
    yield Figure(
        "Checkpoints of `ifc` at 2048²", 100 * sum(times.seconds) / total, "%", 3, detail=detail
    )


def measure() -> Iterator[Figure]:
    with warm_stack() as (url, _), Client(url) as client:
        yield from _polling(url, client)
        yield from _drawing(url, client)
        yield from _snapshots(client)
        yield from _refusals(url)
    yield from _listing()
    yield from _checkpoints()
