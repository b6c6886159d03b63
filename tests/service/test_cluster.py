"""Workers on two hosts, which are network namespaces, joined by PostgreSQL and Redis."""

import os
import re
import subprocess
from contextlib import ExitStack

import pytest

from servers import QUIET, postgres, redis_command, succeeds
from serving import PSISERVE, Service, environment, running, until
from undisturbed import assert_undisturbed

STUDY = {
    "spec": {
        "grid": {"points": [64, 64], "length": 16},
        "equation": {"potential": "r**2/2"},
        "initial": {"psi": "exp(-(x - 1)**2/2 - y**2/2)"},
        "time": {"end": 12},
        "method": {"name": "rkn4", "step": 0.005},
    },
    "vary": {"equation.contact": [1, 2, 3, 4]},
}


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


@pytest.fixture
def hosts():
    """The head reaches worker n over a link of its own, on which the head is 10.0.n.1."""
    head, *workers = names = [f"psiserve-{os.getpid()}-{n}" for n in range(3)]
    with ExitStack() as cleanup:
        for name in names:
            if not succeeds("ip", "netns", "add", name):
                pytest.skip("cannot make network namespaces here")
            cleanup.callback(ip, f"netns delete {name}")
        for n, name in enumerate(workers):
            ip(f"link add name to{n} netns {head} type veth peer name wire netns {name}")
            for space, link, end in ((head, f"to{n}", 1), (name, "wire", 2)):
                ip(f"-n {space} address add 10.0.{n}.{end}/24 dev {link}")
                ip(f"-n {space} link set {link} up")
        yield names


def on(host):
    named = ["unshare", "--uts", "sh", "-c", 'hostname "$0" && exec "$@"', host]
    return ["ip", "netns", "exec", host, *named]


@pytest.mark.slow
def test_two_hosts_share_a_study_and_one_is_cut_off(hosts, tmp_path):
    head, *workers = hosts
    common = {"lease_seconds": 2, "checkpoint_seconds": 0.2, "slots": 1, "threads": 1}
    data, log = tmp_path / "data", tmp_path / "workers.log"
    with ExitStack() as cleanup:
        folder = cleanup.enter_context(postgres(on(head), addresses="*"))
        redis = redis_command("--unixsocket", f"{folder}/redis", "--protected-mode", "no")
        cleanup.enter_context(running([*on(head), *redis], **QUIET))
        database = f"postgresql://psi@/postgres?host={folder}"
        api = Service(
            data,
            "api",
            database_url=database,
            broker_url=f"redis+socket://{folder}/redis",
            small_job_points=0,
        )
        cleanup.enter_context(api)
        output = cleanup.enter_context(log.open("a"))
        for n, host in enumerate(workers):
            urls = {
                "database_url": f"postgresql://psi@10.0.{n}.1/postgres",
                "broker_url": f"redis://10.0.{n}.1",
            }
            env = environment(data_dir=data, small_job_points=0, **urls, **common)
            cleanup.enter_context(running([*on(host), *PSISERVE, "worker"], env=env, stderr=output))
        cleanup.callback(lambda: print(log.read_text()))

        def jobs_begun_on(host):
            return re.findall(rf"job (\w+): attempt \d+ started on {host} ", log.read_text())

        study = api.http.post("/v1/studies", json=STUDY).json()
        paths = [f"/v1/jobs/{member['job_id']}" for member in study["members"]]
        until(lambda: all(map(jobs_begun_on, workers)))
        held = until(lambda: list(data.glob(f"jobs/{jobs_begun_on(workers[0])[-1]}/checkpoint-*")))
        ip(f"-n {head} link set to0 down")
        try:
            jobs = {job["id"]: job for job in (assert_undisturbed(api, path) for path in paths)}
        finally:
            ip(f"-n {head} link set to0 up")
        cut_off = held[0].parent.name
        assert (jobs[cut_off]["attempts"], cut_off in jobs_begun_on(workers[1])) == (2, True)

        # Once it is joined again, the host works on, and has spoilt nothing.
        before = len(jobs_begun_on(workers[0]))

        def has_rejoined():
            api.finish({**STUDY["spec"], "time": {"end": 0.5}})
            return len(jobs_begun_on(workers[0])) > before

        until(has_rejoined)
        assert_undisturbed(api, f"/v1/jobs/{cut_off}")
