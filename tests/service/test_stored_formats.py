"""Data folders in each format that was released. Never remake one: migrate it as it opens.

Each holds jobs that were given back halfway, one for each kind of stepper and one during a check.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from physics import soliton
from psiserve_numerics import simulate
from psiserve_numerics.spec import read_spec
from psiserve_worker.attempt import run_job
from psiserve_worker.shared.inputs import Inputs
from psiserve_worker.shared.ledger.database import connect
from psiserve_worker.shared.ledger.jobs import Jobs
from psiserve_worker.shared.settings import Settings
from psiserve_worker.shared.uploads import Uploads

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


def test_an_upload_of_format_1_is_listed_and_read(tmp_path):
    """Written here as that format was, and not by the code that reads it."""
    upload_id, field = "0123456789abcdef" * 2, np.arange(8) * (1 + 2j)
    (folder := tmp_path / "fields" / upload_id).mkdir(parents=True)
    np.save(folder / "field.npy", field)
    about = {"id": upload_id, "shape": [8], "dtype": "complex128", "is_real": False, "name": None}
    about["created_at"] = "2026-12-21T12:00:00Z"
    (folder / "about.json").write_text(json.dumps({"format_version": 1, **about}))
    assert [u.model_dump(mode="json") for u in Uploads(tmp_path).newest_first()] == [about]
    spec = read_spec(soliton(8, initial={"kind": "field", "id": upload_id}))
    inputs = Inputs(Settings(data_dir=tmp_path), "job")
    inputs.hold([spec])
    assert_array_equal(inputs.load(spec)[upload_id], field)
