"""Compares what a job stored with the same spec run in one piece."""

import json
from functools import cache

import xarray
from numpy.testing import assert_allclose, assert_array_equal

from psiserve_numerics import simulate


@cache
def _simulate(text):
    return simulate(json.loads(text), threads=1)


def assert_undisturbed(service, path):
    job = service.job(path, wait=100)
    assert job["status"] == "succeeded", job["error"]
    expected = _simulate(json.dumps(job["spec"]))
    data = xarray.open_zarr(service.folder(path) / "result.zarr")
    assert_array_equal(data.time, expected.time)
    assert_allclose(data.psi, expected.psi, rtol=0, atol=1e-10)
    for name, values in expected.diagnostics.items():
        assert_allclose(data[name], values, rtol=1e-10, atol=1e-10, err_msg=name)
    assert data.attrs["status"] == "succeeded"
    assert job["summary"]["steps"] == expected.summary.steps
    assert job["warnings"] == [warning.model_dump() for warning in expected.warnings]
    return job
