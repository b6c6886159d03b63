"""A full disk, and cancels and deletes that race with the end of a job."""

import random
import shutil
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

from physics import exact_soliton, soliton
from servers import succeeds
from serving import Service, endless, until


@pytest.fixture(scope="module")
def cramped(tmp_path_factory):
    """Its data folder is a file system of 24 MB, which only it can see."""
    folder = tmp_path_factory.mktemp("cramped")
    mount = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=24m data "$0" && exec "$@"']
    if not succeeds(*mount, str(folder), "true"):
        pytest.skip("cannot mount a small file system here")
    settings = {"slots": 1, "small_job_points": 0, "checkpoint_seconds": 0.1}
    with Service(folder, within=[*mount, folder], **settings) as service:
        yield service


def assert_failed_cleanly(service, path):
    job = service.job(path, wait=100)
    assert (job["status"], job["error"]["code"], job["attempts"]) == ("failed", "storage_full", 1)
    data = xarray.open_zarr(f"{service.url}{path}/zarr")
    assert (data.time.size > 2, data.attrs["status"]) == (True, "failed")
    assert_allclose(data.psi, exact_soliton(data.x.values, data.time.values[:, None]), atol=1e-4)
    assert service.http.delete(path).status_code == 204


def test_a_job_that_fills_the_disk(cramped):
    spec = soliton(8192, 400, output={"snapshots": 1000}, method={"name": "ss4", "step": 1e-3})
    assert_failed_cleanly(cramped, cramped.submit(spec))
    assert cramped.finish(soliton())["status"] == "succeeded"


def test_a_disk_that_another_program_fills(cramped):
    seen = Path(f"/proc/{cramped.process.pid}/root{cramped.data_dir}")
    until((seen / "ballast").exists)
    path = cramped.submit(endless())
    cramped.wait_for_snapshots(path, 20)
    with suppress(OSError), (seen / "filler").open("wb", buffering=0) as filler:
        # Only what is free now: a longer write could take the ballast's space once that is dropped.
        filler.write(bytes(shutil.disk_usage(seen).free))
    assert_failed_cleanly(cramped, path)
    (seen / "filler").unlink()
    assert cramped.finish(soliton())["status"] == "succeeded"


@pytest.mark.slow
def test_cancel_and_delete_racing_with_the_end_leave_one_state(service, http):
    generator, ends = random.Random(1), {}
    spec = soliton(end=4, method={"name": "ss6", "step": 0.01})
    service.finish(spec)
    for n in range(30):
        path = service.submit(spec)
        # Around the end: just before it, during the sealing, or just after.
        time.sleep(generator.uniform(0, 0.15))
        reply = http.delete(path) if n % 2 else http.post(f"{path}/cancel")
        assert reply.is_success
        ends[path] = "deleted" if n % 2 else service.job(path, wait=100)["status"]
    for path, end in ends.items():
        folder = service.folder(path)
        if end == "deleted":
            until(lambda folder=folder: not folder.exists())
            assert http.get(path).status_code == 410
            continue
        job = service.job(path)
        assert (job["status"], job["summary"] is not None) == (end, end == "succeeded")
        if job["attempts"]:
            data = xarray.open_zarr(folder / "result.zarr")
            assert (data.attrs["status"], data.attrs["summary"]) == (end, job["summary"])
            assert (data.time.size == 11) >= (end == "succeeded")
            assert np.isfinite(data.psi).all()
    assert "Traceback" not in service.log()
