"""Uploads and continued jobs, through the real service."""

import io
import os

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from advice import following
from physics import exact_soliton, soliton
from psiserve_numerics import simulate
from serving import Service, endless, until

X = (np.arange(512) - 256) * 40 / 512


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def upload(http, array):
    reply = http.post("/v1/fields", content=npy(array))
    assert reply.status_code == 201, reply.text
    return reply.json()["id"]


def snapshot(http, job, n=-1):
    return np.load(io.BytesIO(http.get(f"/v1/jobs/{job['id']}/snapshots/{n}").content))


def refusal(reply):
    assert reply.status_code == 422, reply.text
    return reply.json()["detail"]


def test_an_upload_comes_back_bit_for_bit_and_can_be_listed_and_deleted(service, http):
    field = np.random.default_rng(1).normal(size=(70, 64, 65, 2)).view(complex)[..., 0]
    field[0, 0, :2] = -0.0, 5e-324j
    options = {"params": {"name": "<b>β"}, "headers": {"Idempotency-Key": "beam"}}
    first, again = (http.post("/v1/fields", content=npy(field), **options) for _ in range(2))
    about, path = first.json(), first.headers["Location"]
    assert (about["shape"], about["dtype"], about["name"]) == ([70, 64, 65], "complex128", "<b>β")
    assert about == again.json() == http.get(path).json()
    assert http.get("/v1/fields").json()["fields"].count(about) == 1

    spec = {"grid": {"points": [70, 64, 65], "length": 9}, "time": {"end": 0}}
    job = service.finish({**spec, "initial": {"kind": "field", "id": about["id"]}})
    copy = service.finish({**spec, "initial": {"kind": "job", "id": job["id"]}})
    assert snapshot(http, job).tobytes() == snapshot(http, copy).tobytes() == field.tobytes()
    assert [http.delete(path).status_code for _ in range(2)] == [204, 404]
    assert "no upload" in refusal(http.post("/v1/jobs", json=job["spec"]))


def test_a_job_cut_in_two_equals_the_whole(service, http):
    first = service.finish(soliton(end=2, output={"snapshots": 5}))
    initial = {"kind": "job", "id": first["id"], "snapshot": 3}
    second = service.finish(soliton(initial=initial, end=4, output={"snapshots": [3]}))
    assert second["spec"]["time"] == {"start": 1.5, "end": 4}
    assert_array_equal(snapshot(http, second, 0), snapshot(http, first, 3))
    assert_allclose(snapshot(http, second), exact_soliton(X, 4), atol=1e-8)


def test_sources_that_do_not_fit_are_refused(service, http):
    done, busy = service.finish(soliton())["id"], service.submit(endless())
    for initial, more, advice in [
        ({"kind": "job", "id": done}, {"length": 41}, "grid.length: the earlier job's box is [40"),
        ({"kind": "job", "id": done, "snapshot": 11}, {}, "has stored 11"),
        ({"kind": "job", "id": busy.split("/")[-1]}, {}, "wait for its end"),
        ({"kind": "field", "id": upload(http, X[1:])}, {}, "[511] and grid.points is [512]"),
        ({"kind": "field", "id": f"../jobs/{done}"}, {}, "no upload"),
    ]:
        for route in ("/v1/jobs", "/v1/estimate"):
            assert advice in refusal(http.post(route, json=soliton(initial=initial, **more)))
    http.delete(busy)


@pytest.mark.parametrize(
    ("body", "cause"), [(npy(X)[:-9], "cut short"), (npy(X * np.nan), "512 of its values")]
)
def test_a_bad_file_is_refused_and_leaves_nothing(service, http, body, cause):
    assert cause in refusal(http.post("/v1/fields", content=body))
    assert list((service.data_dir / "fields/drafts").iterdir()) == []


@pytest.mark.slow
def test_deleting_a_source_never_breaks_an_accepted_job(tmp_path):
    settings = {"slots": 1, "small_job_points": 0, "max_upload_bytes": 10_000}
    with Service(tmp_path / "data", **settings) as service:
        http, first = service.http, service.finish(soliton())
        level = upload(http, np.full(512, np.pi))
        blocker = service.submit(endless())
        spec = soliton(end=2, initial={"kind": "job", "id": first["id"]})
        spec["equation"]["potential"] = {"field": level}
        path = service.submit(spec)
        study = http.post("/v1/studies", json={"spec": spec, "vary": {"time.end": [2, 2]}})
        assert http.delete(f"/v1/fields/{level}").is_success
        assert http.delete(first["links"]["self"]).is_success

        for body in (bytes(10_001), iter([bytes(6000)] * 2)):
            reply = http.post("/v1/fields", content=body)
            assert (reply.status_code, "MAX_UPLOAD_BYTES" in reply.text) == (413, True)
        left_by_crashes = [service.data_dir / name / "lost" for name in ("inputs", "fields/drafts")]
        for folder in left_by_crashes:
            folder.mkdir()
            os.utime(folder, (0, 0))
        until(lambda: not any(folder.exists() for folder in left_by_crashes))

        assert service.job(path)["status"] == "queued"
        http.delete(blocker)
        members = service.job(study.headers["Location"], wait=100)["members"]
        for job in (service.job(path, wait=100), *({"id": m["job_id"]} for m in members)):
            assert_allclose(snapshot(http, job), -exact_soliton(X, 2), atol=1e-8)
        until(lambda: not list((service.data_dir / "inputs").iterdir()))


def test_a_job_checks_the_name_and_the_coordinates_that_an_upload_came_with(service, http):
    def sent(header, x, **query):
        rows = "".join(
            f"{place},{2**0.5 / np.cosh(2**0.5 * at)}\n" for place, at in zip(x, X, strict=True)
        )
        reply = http.post("/v1/fields", content=f"{header}\n{rows}", params=query)
        return {"kind": "field", "id": reply.json()["id"]}

    density = sent("x,rho", X)
    assert "square root" in refusal(http.post("/v1/jobs", json=soliton(initial=density)))
    trapped = soliton(end=0, equation={"potential": {"field": density["id"]}})
    for spec in (trapped, soliton(initial=sent("x,rho", X, variable="rho"))):
        assert service.finish(spec)["warnings"] == []

    stretched = soliton(initial=sent("x,psi", X / 4 + 5), end=0)
    (warning,) = service.finish(stretched)["warnings"]
    assert http.post("/v1/estimate", json=stretched).json()["warnings"] == [warning]
    assert (warning["code"], "4 times as wide" in warning["message"]) == (
        "coordinates_differ",
        True,
    )
    mended = following(stretched, warning["message"])
    assert (mended["grid"]["length"], service.finish(mended)["warnings"]) == (10, [])


def test_an_xarray_goes_by_its_names_and_coordinates(client):
    x, y = np.arange(-16, 16) / 2, np.arange(-24, 24) / 2
    field = np.exp(-((x[:, None] - 1) ** 2) / 2 - (y - 2) ** 2 / 3)
    given = xarray.DataArray(field.T[::-1], {"y": y[::-1], "x": x})
    for length, codes in (([16, 24], []), ([16, 30], ["coordinates_differ"])):
        grid, initial = {"points": [32, 48], "length": length}, {"kind": "field", "id": "mine"}
        spec = {"grid": grid, "initial": initial, "time": {"end": 0}}
        job, result = (
            client.submit(spec, fields={"mine": given}),
            simulate(spec, fields={"mine": given}),
        )
        assert_array_equal([job.wait().dataset().psi[0], result.psi[0]], [field, field])
        assert (
            [w["code"] for w in job.state["warnings"]] == [w.code for w in result.warnings] == codes
        )
