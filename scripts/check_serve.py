#!/usr/bin/env python3
"""Starts a command such as `make serve`, uses the service, and stops it with Ctrl-C.

The command takes its port from PORT. This needs only the standard library.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from contextlib import suppress

SPEC = {
    "grid": {"points": [256], "length": 40},
    "equation": {"contact": -1},
    "initial": {"psi": "sech(x)"},
    "time": {"end": 1},
}
_SECONDS = 120
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url: str, body: bytes | None = None) -> bytes:
    with _DIRECT.open(url, body, timeout=2 * _SECONDS) as reply:
        return bytes(reply.read())


def answers(url: str) -> bool:
    with suppress(OSError):
        return bool(fetch(url))
    return False


def wait_until(condition: Callable[[], bool], failure: str) -> None:
    deadline = time.monotonic() + _SECONDS
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(failure)
        time.sleep(0.1)


def use(url: str) -> None:
    if b"<title>psiserve" not in fetch(url):
        sys.exit(f"{url} is not the web page.")
    job = json.loads(fetch(f"{url}/v1/jobs", json.dumps(SPEC).encode()))
    job = json.loads(fetch(f"{url}/v1/jobs/{job['id']}?wait={_SECONDS}"))
    if job["status"] != "succeeded":
        sys.exit(f"A soliton's job is {job['status']}: {job['error']}")
    if not abs((mass := job["summary"]["final"]["mass"]) - 2) < 1e-5:
        sys.exit(f"The mass of sech(x) is 2, and the service gave {mass}.")


def main() -> None:
    command, name = sys.argv[1:], f"`{' '.join(sys.argv[1:])}`"
    if not command:
        sys.exit(__doc__)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    with tempfile.TemporaryDirectory() as data:
        environment = os.environ | {"PORT": str(port), "PSISERVE_DATA_DIR": data}
        serve = subprocess.Popen(command, env=environment, process_group=0)
        try:
            wait_until(
                lambda: serve.poll() is not None or answers(f"{url}/readyz"),
                f"{name} never became ready.",
            )
            if serve.returncode is not None:
                sys.exit(f"{name} ended by itself, with the code {serve.returncode}.")
            use(url)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(serve.pid, signal.SIGINT)  # to the whole group, as a terminal does
            serve.wait(_SECONDS)
    if answers(f"{url}/healthz"):
        sys.exit(f"The service outlived Ctrl-C at {url}.")
    print(f"{name} served the page and ran a job.")


if __name__ == "__main__":
    main()
