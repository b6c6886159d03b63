"""Times as a client sees them, on a real service."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.timing import Figure
from psiserve import Client, Job
from psiserve_service.examples import example_specs
from psiserve_service.stack.supervisor import Stack
from psiserve_worker.settings import Settings

SMALL = {
    **example_specs()["soliton"],
    "grid": {"points": [512], "length": 40},
    "time": {"end": 1},
}


@contextmanager
def warm_service(**choices: Any) -> Iterator[Client]:
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(data_dir=Path(folder), broker_url=None, database_url=None, **choices)
        with Stack(settings, quiet=True) as stack, Client(stack.url) as client:
            client.submit(SMALL).wait()
            time.sleep(3)  # for the other slots to finish starting
            yield client


def timed_job(client: Client, spec: dict[str, Any]) -> tuple[float, Job]:
    """The seconds from POST until the client knows that the job has succeeded."""
    began = time.perf_counter()
    job = client.submit(spec).wait()
    return time.perf_counter() - began, job


def measure() -> Iterator[Figure]:
    with warm_service() as client:
        times = [timed_job(client, SMALL)[0] for _ in range(30)]
    detail = f"median of 30; the slowest took {max(times):.2f} s"
    yield Figure("Small job, POST to succeeded", statistics.median(times), " s", 0.3, detail=detail)
