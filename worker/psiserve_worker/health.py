"""A container's health check: exits with 0 if this host's worker is in touch with the broker."""

import socket
import sys

from psiserve_worker.shared.broker import Broker
from psiserve_worker.shared.settings import Settings

if __name__ == "__main__":
    sys.exit(0 if Broker(Settings()).has_worker(socket.gethostname()) else 1)
