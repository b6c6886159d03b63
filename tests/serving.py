"""Starts the real service for tests, as a user would."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import httpx
import psutil

from physics import soliton

PSISERVE = [sys.executable, "-m", "psiserve"]


def environment(**settings):
    clean = {name: value for name, value in os.environ.items() if not name.startswith("PSISERVE_")}
    return clean | {f"PSISERVE_{name.upper()}": str(value) for name, value in settings.items()}


def psiserve(*arguments, cwd=None, **settings):
    command = [*PSISERVE, *map(str, arguments)]
    options = {"capture_output": True, "text": True, "timeout": 180}
    return subprocess.run(command, cwd=cwd, env=environment(**settings), **options)


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.02)
    return value


def alive(processes):
    def lives(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    return list(filter(lives, processes))


def endless(**more):
    """A soliton that stores a snapshot every few hundredths of a second, for minutes."""
    method = {"name": "ss6", "step": 0.01}
    return soliton(end=40_000, method=method, output={"snapshots": 10_001}, **more)


@contextmanager
def running(command, **options):
    """Stops the process by Ctrl-C, and kills whatever of its own outlives that."""
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            family = []
            with suppress(psutil.NoSuchProcess):
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children(recursive=True)]
            process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(60)
            for member in alive(family):
                member.kill()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Service:
    """`psiserve serve`, or another command that prints its URL."""

    def __init__(self, data_dir, command="serve", port=0, *, within=(), **settings):
        """`within` is a command that runs it."""
        self.data_dir = data_dir
        self._log = data_dir.with_name(f"{data_dir.name}.log")
        self._command = [*within, *PSISERVE, command, f"--port={port}", f"--data-dir={data_dir}"]
        self._environment = environment(**settings)

    def __enter__(self):
        with self._log.open("a") as log:
            options = {"env": self._environment, "stdout": subprocess.PIPE, "stderr": log}
            self._running = running(self._command, **options)
            self.process = self._running.__enter__()
        self.url = re.search(r"http://\S+", self.process.stdout.readline())[0]
        self.http = httpx.Client(base_url=self.url, timeout=120)
        return self

    def __exit__(self, *exception):
        self.http.close()
        self._running.__exit__(*exception)
        print(self.log()[-5000:], file=sys.stderr)

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def part(self, word):
        """The process that `serve` started with `word` in its command."""
        children = psutil.Process(self.process.pid).children
        return until(lambda: [p for p in alive(children()) if word in " ".join(p.cmdline())])[0]

    def computing_process(self, path, attempt=1):
        line = rf"job {self.folder(path).name}: attempt {attempt} started on \S+ in process (\d+)"
        pid = int(until(lambda: re.search(line, self.log()))[1])
        return next(process for process in self.descendants() if process.pid == pid)

    def log(self):
        return self._log.read_text()

    def folder(self, path):
        return self.data_dir / "jobs" / path.rsplit("/", 1)[1]

    def submit(self, spec):
        reply = self.http.post("/v1/jobs", json=spec)
        assert reply.status_code == 202, reply.text
        return reply.headers["Location"]

    def job(self, path, wait=0):
        return self.http.get(path, params={"wait": wait}).json()

    def finish(self, spec):
        return self.job(self.submit(spec), wait=100)

    def wait_for_snapshots(self, path, count):
        until(lambda: self.http.get(f"{path}/snapshots/{count - 1}").is_success)
