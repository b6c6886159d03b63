"""The commands that run the service or a part of it."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from psiserve.cli.shared import require_unix

if TYPE_CHECKING:
    from psiserve_worker.shared.settings import Settings

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 picks a free one.")]
DataDir = Annotated[
    Path | None,
    typer.Option(help="Where jobs are kept.  [default: PSISERVE_DATA_DIR, or psiserve-data]"),
]


def _settings(data_dir: Path | None) -> "Settings":
    from psiserve_worker.shared.settings import Settings

    require_unix()
    if data_dir is not None:
        os.environ["PSISERVE_DATA_DIR"] = str(data_dir)
    return Settings()


def _warn_if_open(settings: "Settings", host: str) -> None:
    if not (settings.tokens or host in ("localhost", "::1") or host.startswith("127.")):
        print(
            "warning: whoever can reach this port can submit, read and delete jobs. Set "
            "PSISERVE_TOKENS to prevent that.",
            file=sys.stderr,
        )


def serve(host: Host = "127.0.0.1", port: Port = 8000, data_dir: DataDir = None) -> None:
    """Run the API, a worker and an embedded broker, until Ctrl-C."""
    settings = _settings(data_dir)
    from psiserve_service.stack.supervisor import Stack
    from psiserve_worker.shared.logs import configure_logging

    configure_logging()
    with suppress(KeyboardInterrupt), Stack(settings, host, port) as stack:
        print(f"psiserve is at {stack.url} and keeps its data in {settings.data_dir}", flush=True)
        _warn_if_open(settings, host)
        print("Press Ctrl-C to stop.", flush=True)
        while True:
            time.sleep(1)
            stack.restart_dead_parts()


def api(host: Host = "127.0.0.1", port: Port = 8000, data_dir: DataDir = None) -> None:
    """Run the API alone, against the Redis at PSISERVE_BROKER_URL."""
    settings = _settings(data_dir)
    from psiserve_service.__main__ import serve_api
    from psiserve_service.listener import listen, url_of

    settings.require_broker_url()
    with suppress(KeyboardInterrupt), listen(host, port) as listener:
        print(f"psiserve is at {url_of(listener)}", flush=True)
        _warn_if_open(settings, host)
        serve_api(settings, listener)


def worker(data_dir: DataDir = None) -> None:
    """Run a worker alone, against the Redis at PSISERVE_BROKER_URL."""
    _settings(data_dir)
    from psiserve_worker.__main__ import work

    work()
