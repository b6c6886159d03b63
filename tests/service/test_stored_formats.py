"""Data folders in each format that was released. Never remake one: migrate it as it opens.

Each holds jobs that were given back halfway, under each kind of stepper and in each phase.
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
from psiserve_numerics.run.run import Run
from psiserve_numerics.spec import read_spec
from psiserve_worker.attempt import run_job
from psiserve_worker.shared.inputs import Inputs
from psiserve_worker.shared.ledger.database import connect
from psiserve_worker.shared.ledger.jobs import Jobs
from psiserve_worker.shared.ledger.leases import Leases
from psiserve_worker.shared.settings import Settings
from psiserve_worker.shared.uploads import Uploads

FOLDERS = sorted((Path(__file__).parents[1] / "data").glob("ledger-*.zip"))


@pytest.mark.parametrize("archive", FOLDERS, ids=lambda path: path.stem)
def test_its_jobs_resume_where_they_were_and_finish(archive, tmp_path, monkeypatch):
    shutil.unpack_archive(archive, tmp_path)
    advance, seen = Run.advance, []

    def watched(run):
        advance(run)
        seen.append(run.progress())

    settings = Settings(data_dir=tmp_path, database_url=None)
    engine = connect(settings)
    ids = [job.id for job in Jobs(engine).page("queued", None, 50, None)[0]]
    assert len(ids) >= 5
    for job_id in ids:
        store = settings.job_folder(job_id) / "result.zarr"
        before = xarray.open_zarr(store).psi.values
        saved = Jobs(engine).get(job_id).progress
        seen.clear()
        with monkeypatch.context() as patch:
            patch.setattr(Run, "advance", watched)
            run_job(Leases(engine, settings).claim(job_id), engine, settings, lambda: False)
        job, after = Jobs(engine).get(job_id), xarray.open_zarr(store).psi.values
        assert job.status == "succeeded"
        assert 0 < saved.fraction < 1
        assert min(progress.fraction for progress in seen) > 0.99 * saved.fraction
        assert min(progress.steps for progress in seen) >= saved.steps
        assert_array_equal(after[: len(before)], before)
        whole = simulate(job.spec)
        for name in job.spec["output"].get("measure", ()):
            assert_allclose(xarray.open_zarr(store)[name], whole.diagnostics[name], atol=1e-6)
        assert_allclose(after, whole.psi, atol=1e-9 if job.spec["method"].get("step") else 2e-7)
        known = [{name for name, v in s if v is not None} for s in (job.summary, whole.summary)]
        # An earlier release did not keep these, and a check is too late to begin.
        is_late = saved.stage in job.spec["checks"] and archive.stem.startswith("ledger-2")
        unseen = {"grid_error_estimate", "final"} if is_late else set()
        assert known[0] == known[1] - unseen
    engine.dispose()


@pytest.mark.parametrize("version", [1, 2])
def test_an_upload_of_each_format_is_listed_and_read(tmp_path, version):
    """Written here as that format was, and not by the code that reads it."""
    upload_id, field = "0123456789abcdef" * 2, np.arange(8) * (1 + 2j)
    (folder := tmp_path / "fields" / upload_id).mkdir(parents=True)
    np.save(folder / "field.npy", field)
    about = {"id": upload_id, "shape": [8], "dtype": "complex128", "is_real": False, "name": None}
    about["created_at"] = "2026-12-21T12:00:00Z"
    if version >= 2:
        coordinates = [{"first": 0.0, "step": 0.5, "scatter": 0.0}]
        about |= {"coordinates": coordinates, "column": "rho", "is_psi": False}
    (folder / "about.json").write_text(json.dumps({"format_version": version, **about}))
    assert [u.model_dump(mode="json") for u in Uploads(tmp_path).newest_first()] == [about]
    spec = read_spec(soliton(8, initial={"kind": "field", "id": upload_id}))
    inputs = Inputs(Settings(data_dir=tmp_path), "job")
    inputs.hold([spec])
    assert_array_equal(inputs.load(spec)[upload_id], field)
    assert len(inputs.notices(spec)) == version - 1
