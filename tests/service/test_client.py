"""The client when the service goes away, and what it does beyond the routes."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

from physics import soliton
from psiserve import Client, ServiceError
from psiserve_numerics import Spec
from serving import Service, free_port, until


@contextmanager
def losing_replies(url):
    """A proxy that hangs up on every other reply, after the service has acted."""
    address, replies = urlsplit(url), []

    def forward(source, target):
        with suppress(OSError):
            while data := source.recv(2**16):
                target.sendall(data)

    def relay(listener):
        with suppress(OSError):
            while True:
                near = listener.accept()[0]
                with near, socket.create_connection((address.hostname, address.port)) as far:
                    threading.Thread(target=forward, args=(near, far), daemon=True).start()
                    while reply := far.recv(2**16):
                        if reply.startswith(b"HTTP/1.1"):
                            replies.append(reply)
                        if len(replies) % 2:
                            break
                        near.sendall(reply)
                    near.shutdown(socket.SHUT_RDWR)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, args=[listener], daemon=True).start()
        yield f"127.0.0.1:{listener.getsockname()[1]}", replies


def test_a_lost_reply_never_makes_a_second_job_or_upload(service, client):
    spec = soliton(8, end=0, tags=["lost reply"], initial={"kind": "field", "id": "lost reply"})
    with losing_replies(service.url) as (url, replies), Client(url) as unlucky:
        job = unlucky.submit(spec, fields={"lost reply": np.arange(8)})
        assert [reply[9:12] for reply in replies] == [b"201", b"201", b"202", b"202"]
        assert [each.id for each in client.jobs(tag="lost reply")] == [job.id]
        assert [upload["name"] for upload in client.uploads()].count("lost reply") == 1
        assert_array_equal(client.job(job.id).wait().dataset().psi[0], np.arange(8))
        job.delete()
    assert client.jobs(tag="lost reply") == []


@pytest.mark.slow
def test_it_rides_out_a_restart(tmp_path, caplog):
    options = {"port": free_port(), "slots": 1, "small_job_points": 0}
    with Client(f"127.0.0.1:{options['port']}") as client, ThreadPoolExecutor() as pool:
        with Service(tmp_path / "data", **options):
            first = client.submit(soliton(end=20, method={"name": "ss6", "step": 0.002}))
            waiting = pool.submit(first.wait)
        submitting = pool.submit(lambda: client.submit(soliton()).wait())
        until(lambda: caplog.text.count("Trying again") == 2)
        with Service(tmp_path / "data", **options):
            ids = [submitting.result().id, waiting.result().id]
            assert [job.id for job in client.jobs(status="succeeded")] == ids


def test_it_gives_up_on_a_service_that_stays_away():
    client = Client(f"127.0.0.1:{free_port()}", retry_seconds=0.3)
    with client, pytest.raises(ServiceError, match="Cannot reach") as caught:
        client.jobs()
    assert caught.value.status is None


def test_a_model_continues_a_job_at_its_time(client):
    first = client.submit(soliton()).wait()
    later = Spec(**soliton(end=2, initial={"kind": "job", "id": first.id}))
    assert client.submit(later).state["spec"]["time"] == {"start": 1, "end": 2}


def test_an_xarray_is_uploaded_by_its_dimensions_and_must_be_named(client):
    field = np.arange(16.0).reshape(4, 4)
    spec = soliton(
        end=0, grid={"points": [4, 4], "length": 1}, initial={"kind": "field", "id": "a"}
    )
    job = client.submit(spec, fields={"a": xarray.DataArray(field.T, dims=("y", "x"))})
    assert_array_equal(job.wait().dataset().psi[0], field)
    with pytest.raises(ServiceError, match="does not use 'potential'"):
        client.submit(spec, fields={"a": field, "potential": field})


def test_a_refused_spec_leaves_no_upload_behind(client):
    before, spec = client.uploads(), soliton(initial={"kind": "field", "id": "short"})
    with pytest.raises(ServiceError, match=r"shape \[9\]") as caught:
        client.submit(spec, fields={"short": np.ones(9)})
    assert (list(caught.value.fields), client.uploads()) == (["initial.id"], before)
