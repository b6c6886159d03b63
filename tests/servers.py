"""Real PostgreSQL and Redis servers for the tests that need them, where they are installed."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest

from psiserve_service.stack.embedded_broker import broker_command
from serving import running, until

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def succeeds(*command):
    return bool(shutil.which(command[0])) and subprocess.run(command, **QUIET).returncode == 0


def redis_command(*options):
    server = shutil.which("redis-server") or broker_command(Path())[0]
    return [server, "--save", "", *map(str, options)]


@contextmanager
def postgres(within=(), addresses=""):
    """Yields the folder of its unix socket. Its user `psi` needs no password."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    if not found[-1]:
        assert not os.environ.get("REQUIRE_POSTGRES")
        pytest.skip("PostgreSQL is not installed")
    initdb = Path(found[-1])
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        user, data = [], f"{folder}/data"
        if os.geteuid() == 0:  # it refuses to run as root
            user = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"]
            shutil.chown(folder, "nobody")
        create = [initdb, "-D", data, "-U", "psi", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run([*user, *create], check=True, cwd=folder, **QUIET)
        with Path(data, "pg_hba.conf").open("a") as rules:
            rules.write("host all psi samenet trust\n")
        start = [initdb.with_name("postgres"), "-D", data, "-k", folder, "-h", addresses, "-F"]
        with running([*within, *user, *start], cwd=folder, **QUIET):
            until(lambda: _answers(folder))
            yield folder


def _answers(folder):
    try:
        psycopg.connect(host=folder, user="psi", dbname="postgres").close()
    except psycopg.OperationalError:
        return False
    return True
