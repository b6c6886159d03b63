"""Tokens, other sites, store keys and metrics."""

import json
import socket
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from physics import soliton
from psiserve import Client, ServiceError
from psiserve_service.routes import page_data
from serving import Service, psiserve

TOKENS = ("first-s3cret", "second-s3cret")
OPEN = {"/healthz", "/readyz", "/v1/methods", "/v1/examples", "/v1/schema"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    settings = {"tokens": " , ".join(TOKENS), "slots": 1, "small_job_points": 0}
    with Service(tmp_path_factory.mktemp("guarded"), log_level="debug", **settings) as service:
        yield service


def test_every_route_with_job_data_needs_a_token(guarded):
    with Client(guarded.url, token=TOKENS[0]) as client:
        job = client.submit(soliton()).wait()
    paths = guarded.http.get("/openapi.json").json()["paths"]
    calls = [(method, path) for path in set(paths) - OPEN for method in paths[path]]
    assert len(calls) >= 15
    unlisted = [("head", "/v1/jobs/{id}/zarr/{key}")]
    unlisted += [(*route.methods, route.path) for route in page_data.router.routes]
    wrong = [{}, *({"Authorization": v} for v in ("Bearer first", TOKENS[0], "Bearer ü".encode()))]
    for method, path in [*calls, *unlisted]:
        url = path.format(id=job.id, key="zarr.json", n=0)
        for headers in wrong:
            reply = guarded.http.request(method, url, headers=headers, params={"token": TOKENS[0]})
            assert (reply.status_code, reply.headers["WWW-Authenticate"]) == (401, "Bearer"), url
    assert all(guarded.http.get(path).is_success for path in OPEN)
    assert f"job {job.id}: succeeded" in guarded.log()
    assert "s3cret" not in guarded.log()


def test_the_clients_carry_a_token(guarded, tmp_path):
    with Client(guarded.url, token=TOKENS[1]) as client:
        assert abs(client.submit(soliton()).wait().dataset().psi[-1]).max() == pytest.approx(2**0.5)
    with Client(guarded.url) as client, pytest.raises(ServiceError, match="PSISERVE_TOKEN"):
        client.submit(soliton())
    (tmp_path / "spec.json").write_text(json.dumps(soliton()))
    result = psiserve("run", "spec.json", cwd=tmp_path, url=guarded.url, token=TOKENS[0])
    assert result.returncode == 0, result.stderr


def test_tokens_that_cannot_be_meant_stop_the_start(tmp_path):
    for tokens in (" , ", "s3cret with spaces"):
        result = psiserve("serve", cwd=tmp_path, tokens=tokens)
        assert (result.returncode, "PSISERVE_TOKENS" in result.stderr) == (2, True)
        assert "s3cret" not in result.stderr


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
        {"Host": "rebound.example:8000", "Origin": "http://rebound.example:8000"},
    ],
)
def test_a_page_from_another_site_can_neither_submit_nor_read(service, http, headers):
    path = service.submit(soliton())
    for method, url in [("POST", "/v1/jobs"), ("POST", f"{path}/cancel"), ("GET", path)]:
        reply = http.request(method, url, json=soliton(), headers=headers)
        assert reply.status_code == 403
        assert "access-control-allow-origin" not in reply.headers


def test_our_own_names_and_followed_links_are_served(service, http):
    assert urlsplit(service.url).hostname == "127.0.0.1"
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    hosts = ({"Host": host} for host in ("localhost:1", "api", "[::1]:8000", "192.0.2.7"))
    for headers in (link, {"Origin": service.url}, *hosts):
        assert http.get("/v1/jobs", headers=headers).is_success


@pytest.mark.parametrize(
    "key",
    [
        "../../../ledger.sqlite",
        "..%2F..%2F..%2Fledger.sqlite",
        "psi/../zarr.json",
        "{data}/ledger.sqlite",
    ],
)
def test_a_key_cannot_leave_its_store(service, key):
    """By hand, since a client would tidy the path."""
    path, address = service.finish(soliton())["links"]["zarr"], urlsplit(service.url)
    with socket.create_connection((address.hostname, address.port)) as connection:
        target = f"{path}/{key.format(data=service.data_dir)}"
        connection.sendall(f"GET {target} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        assert connection.recv(12) == b"HTTP/1.1 404"


def test_the_metrics_count_jobs_and_requests(service, http):
    def read():
        families = text_string_to_metric_families(http.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    before, job, after = read(), service.finish(soliton()), read()
    posts = ("psiserve_http_request_seconds_count", "POST", "create_job", "202")
    assert after[posts] == before.get(posts, 0) + 1
    assert after["psiserve_jobs", "succeeded"] > before["psiserve_jobs", "succeeded"]
    assert [after["psiserve_up", part] for part in ("ledger", "broker", "worker")] == [1, 1, 1]
    assert job["id"] not in str(after)
