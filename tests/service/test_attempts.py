"""Attempts run in this process, so that they can be broken off at an exact step."""

import time
from types import SimpleNamespace

import pytest

from problems import PROBLEMS, problem
from psiserve_numerics.run.run import Run
from psiserve_numerics.spec import read_spec
from psiserve_worker.attempt import run_job
from psiserve_worker.shared.ledger.database import connect
from psiserve_worker.shared.ledger.intake import Intake
from psiserve_worker.shared.ledger.jobs import Jobs
from psiserve_worker.shared.ledger.leases import Leases
from psiserve_worker.shared.settings import Settings


class Death(BaseException):
    pass


@pytest.fixture
def bench(tmp_path):
    quick = {"checkpoint_seconds": 0.01, "lease_seconds": 1e-6}
    settings = Settings(data_dir=tmp_path, database_url=None, **quick)
    engine = connect(settings)
    claim = Leases(engine, settings).claim
    yield SimpleNamespace(
        add=lambda spec: Intake(engine, 9).add_job(read_spec(spec)),
        run=lambda job_id, stopping=bool: run_job(claim(job_id), engine, settings, stopping),
        job=Jobs(engine).get,
        cancel=Jobs(engine).cancel,
        expire=Leases(engine, settings).expire,
    )
    engine.dispose()


def test_a_job_that_always_dies_after_auto_starts_again_is_given_up(bench, monkeypatch):
    advance, job_id = Run.advance, bench.add(PROBLEMS["rogue wave"])

    def fatal_in_the_second_pass(run):
        if run.summary().choices.passes > 1:
            raise Death
        if run.summary().steps in range(1, 5):
            time.sleep(0.3)  # time for a checkpoint, and for the ledger to hear of it
        advance(run)

    monkeypatch.setattr(Run, "advance", fatal_in_the_second_pass)
    for _ in range(3):
        with pytest.raises(Death):
            bench.run(job_id)
        bench.expire()
    assert bench.job(job_id).error.code == "worker_lost"


def test_a_search_reports_progress_resumes_and_can_be_cancelled(bench, monkeypatch):
    spec = problem([128], 20, {"kind": "ground_state", "mass": 1}, 0, potential="x**2/2")
    advance, calls = Run.advance, []

    def slowly(run):
        calls.append(time.sleep(0.03))
        advance(run)

    monkeypatch.setattr(Run, "advance", slowly)
    kept, dropped = bench.add(spec), bench.add(spec)
    bench.run(kept, stopping=lambda: len(calls) > 5)
    job = bench.job(kept)
    assert (job.status, job.progress.stage) == ("queued", "ground_state")
    assert 0 < job.progress.fraction < 0.5
    bench.run(kept)
    assert bench.job(kept).summary.chemical_potential == pytest.approx(0.5, abs=1e-12)
    calls.clear()
    bench.run(dropped, stopping=lambda: bool(calls and bench.cancel(dropped)))
    assert bench.job(dropped).status == "cancelled"
