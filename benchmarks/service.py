"""Times as a client sees them, on a real service."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.cases import CASES
from benchmarks.timing import Figure, seconds
from psiserve import Client, Job
from psiserve_service.examples import example_specs
from psiserve_service.stack.supervisor import Stack
from psiserve_worker.shared.settings import Settings

SMALL = {
    **example_specs()["soliton"],
    "grid": {"points": [512], "length": 40},
    "time": {"end": 1},
}
LARGE = CASES["nls-2d"].spec({"name": "ss6", "step": 0.3})


@contextmanager
def warm_stack(**choices: Any) -> Iterator[tuple[str, Settings]]:
    """Yields its URL and its settings."""
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(
            data_dir=Path(folder), broker_url=None, database_url=None, tokens=(), **choices
        )
        with Stack(settings, quiet=True) as stack, Client(stack.url) as client:
            client.submit(SMALL).wait(progress=False)
            time.sleep(3)  # for the other slots to finish starting
            yield stack.url, settings


@contextmanager
def warm_service(**choices: Any) -> Iterator[Client]:
    with warm_stack(**choices) as (url, _), Client(url) as client:
        yield client


def timed_job(client: Client, spec: dict[str, Any]) -> tuple[float, Job]:
    """The seconds from POST until the client knows that the job has succeeded."""
    began = time.perf_counter()
    job = client.submit(spec).wait(progress=False)
    return time.perf_counter() - began, job


def _start_up() -> Iterator[Figure]:
    """From launching `psiserve serve` until a job of one step has succeeded."""
    with tempfile.TemporaryDirectory() as folder:
        caches = dict.fromkeys(("NUMBA_CACHE_DIR", "PSISERVE_CACHE_DIR"), f"{folder}/cache")
        command = [sys.executable, "-m", "psiserve", "serve", "--port=0", f"--data-dir={folder}"]
        environment = {**os.environ, **caches, "PSISERVE_LOG_LEVEL": "WARNING"}
        for name, limit in (("with empty caches", 20), ("after a restart", 3)):
            began = time.perf_counter()
            with subprocess.Popen(
                command, env=environment, stdout=subprocess.PIPE, text=True
            ) as serve:
                try:
                    assert serve.stdout is not None
                    with Client(serve.stdout.readline().split()[3]) as client:
                        client.submit({**SMALL, "time": {"end": 1e-3}}).wait(progress=False)
                    yield Figure(f"First job {name}", time.perf_counter() - began, " s", limit)
                finally:
                    serve.terminate()


def _sharing(client: Client) -> Iterator[Figure]:
    one_by_one, together = [], []
    timed_job(client, LARGE)
    for _ in range(3):
        one_by_one.append(timed_job(client, LARGE)[0] + timed_job(client, LARGE)[0])
        began = time.perf_counter()
        for job in [client.submit(LARGE) for _ in range(2)]:
            job.wait(progress=False)
        together.append(time.perf_counter() - began)
    ratio = statistics.median(together) / statistics.median(one_by_one)
    yield Figure("Two 1024² jobs at once, over one after the other", ratio, "×", 1.3)
    busy = [client.submit({**LARGE, "time": {"end": 1000}}) for _ in range(3)]
    time.sleep(1)
    behind = [timed_job(client, SMALL)[0] for _ in range(5)]
    for job in reversed(busy):
        job.cancel()
    yield Figure("Small job while large ones fill every slot", statistics.median(behind), " s")


def _help() -> Figure:
    command = [sys.executable, "-m", "psiserve", "--help"]
    times = [seconds(partial(subprocess.check_output, command)) for _ in range(9)]
    return Figure("`psiserve --help`", statistics.median(times), " s", 0.5)


def measure() -> Iterator[Figure]:
    yield _help()
    yield from _start_up()
    with warm_service() as client:
        times = [timed_job(client, SMALL)[0] for _ in range(30)]
        detail = f"median of 30; the slowest took {max(times):.2f} s"
        median = statistics.median(times)
        yield Figure("Small job, POST to succeeded", median, " s", 0.3, detail=detail)
        yield from _sharing(client)
