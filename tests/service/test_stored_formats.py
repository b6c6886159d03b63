"""Data folders in each format that was released. Never remake one: migrate it as it opens.

Each holds jobs that were given back halfway, one for each kind of stepper and one during a check.
"""

import shutil
from pathlib import Path

import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from psiserve_numerics import simulate
from psiserve_worker.attempt import run_job
from psiserve_worker.ledger.database import connect
from psiserve_worker.ledger.jobs import Jobs
from psiserve_worker.settings import Settings

FOLDERS = sorted((Path(__file__).parents[1] / "data").glob("ledger-*.zip"))


@pytest.mark.parametrize("archive", FOLDERS, ids=lambda path: path.stem)
def test_its_jobs_resume_and_finish(archive, tmp_path, caplog):
    shutil.unpack_archive(archive, tmp_path)
    caplog.set_level("INFO", "psiserve_worker")
    settings = Settings(data_dir=tmp_path, database_url=None)
    engine = connect(settings)
    ids = Jobs(engine).queued()
    assert len(ids) >= 5
    for job_id in ids:
        store = settings.job_folder(job_id) / "result.zarr"
        before = xarray.open_zarr(store).psi.values
        run_job(job_id, engine, settings, lambda: False)
        job, after = Jobs(engine).get(job_id), xarray.open_zarr(store).psi.values
        assert (job.status, f"job {job_id}: resumed" in caplog.text) == ("succeeded", True)
        assert_array_equal(after[: len(before)], before)
        assert_allclose(after, simulate({**job.spec, "checks": []}).psi, atol=2e-7)
    engine.dispose()
