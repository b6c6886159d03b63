"""Builds the image and runs the compose file's commands from it, on a machine with no Docker.

Needs root on Debian, with buildah, debootstrap and redis-server. Everything runs in a network
namespace of its own, where the name `redis` is loopback and compose's ports are free.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from psiserve import Client
from psiserve_service.examples import example_specs

ROOT = Path(__file__).parent.parent
IMAGE = "localhost/psiserve"


def output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE).stdout.strip()


def buildah(work: Path) -> list[str]:
    return ["buildah", "--storage-driver=vfs", f"--root={work}/images", f"--runroot={work}/run"]


def build(work: Path) -> None:
    """From a base made of the Debian release and source that apt uses here."""
    source = output(
        *("apt-get", "indextargets", "--format", "$(RELEASE) $(REPO_URI)"), "Label: Debian"
    )
    release, mirror = source.splitlines()[0].split()
    packages = "--include=python3,python3-venv,ca-certificates"
    output("debootstrap", "--variant=minbase", packages, release, work / "base", mirror)
    container = output(*buildah(work), "from", "scratch")
    output(*buildah(work), "add", container, work / "base", "/")
    output(*buildah(work), "commit", "--rm", container, "localhost/base")
    output(
        *(*buildah(work), "bud", "--build-arg=BASE=localhost/base", f"--tag={IMAGE}"),
        *("--volume=/etc/ssl/certs:/etc/ssl/certs:ro", ROOT),
    )


def inside(work: Path, container: str, service: dict[str, Any], command: list[str]) -> list[str]:
    """`command` as the compose `service` would run it."""
    options = [
        f"--env={name}={value}"
        for name, value in service["environment"].items()
        if "${" not in value
    ]
    options += [f"--volume={work}/{volume}" for volume in service["volumes"]]
    run = [*buildah(work), "run", "--network=host", "--no-hosts"]
    return [*run, *options, container, "--", *command]


def wait_until_healthy(name: str, check: list[str]) -> None:
    deadline = time.monotonic() + 120
    while (result := subprocess.run(check, capture_output=True, text=True)).returncode:
        if time.monotonic() > deadline:
            sys.exit(f"{name} never became healthy:\n{result.stderr}")
        time.sleep(1)
    print(f"{name} is healthy")


def start(cleanup: ExitStack, command: list[str]) -> None:
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True)
    cleanup.callback(process.wait, 60)
    cleanup.callback(os.killpg, process.pid, signal.SIGTERM)


def run_services(work: Path) -> None:
    output("ip", "link", "set", "lo", "up")
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    container = output(*buildah(work), "from", IMAGE)
    root = Path(output(*buildah(work), "mount", container))
    (root / "etc/hosts").write_text("127.0.0.1 localhost redis\n")
    # Docker gives a new named volume the owner of its mount point in the image.
    output("cp", "-a", root / "data", work / "data")
    with ExitStack() as cleanup:
        for name, service in services.items():
            command, (_, *check) = service["command"], service["healthcheck"]["test"]
            if "build" in service:
                command, check = (inside(work, container, service, c) for c in (command, check))
            start(cleanup, command)
            wait_until_healthy(name, check)
        user = output(*inside(work, container, services["worker"], ["id", "-u"]))
        client = cleanup.enter_context(Client("http://127.0.0.1:8000"))
        job = client.submit(example_specs()["soliton"]).wait(120)
        data = job.dataset()
        exact = np.sqrt(2) / np.cosh(np.sqrt(2) * data.x.values) * np.exp(100j)
        error = np.abs(data.psi[-1].values - exact).max()
    print(json.dumps({"status": job.status, "error": error, "user": user}))
    if user == "0" or not error < 1e-5:
        sys.exit("The image runs as root, or gave a wrong field.")


def main() -> None:
    os.environ["BUILDAH_ISOLATION"] = "chroot"
    if len(sys.argv) > 1:
        run_services(Path(sys.argv[1]))
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        build(Path(folder))
        again = ["unshare", "--net", "--pid", "--mount-proc", "--fork", sys.executable, __file__]
        sys.exit(subprocess.run([*again, folder]).returncode)


if __name__ == "__main__":
    main()
