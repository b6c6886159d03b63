"""Runs the API until it is told to stop. As a program, it takes an inherited socket's number."""

import gc
import socket
import sys

import uvicorn

from psiserve_service.app import create_app
from psiserve_worker.shared.logs import configure_logging
from psiserve_worker.shared.process import supervised
from psiserve_worker.shared.settings import Settings


def serve_api(settings: Settings, listener: socket.socket) -> None:
    configure_logging()
    app = create_app(settings, shutting_down=lambda: server.should_exit)
    config = uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=5)
    server: uvicorn.Server = uvicorn.Server(config)
    # A full collection over all that was imported would stall every request for 0.1 s.
    config.load()
    gc.freeze()
    server.run([listener])


if __name__ == "__main__":
    with supervised():
        serve_api(Settings(), socket.socket(fileno=int(sys.argv[1])))
