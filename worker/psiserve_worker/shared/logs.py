"""One log format for every process of the service."""

import logging
import os


def configure_logging() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s", force=True)
    level = os.environ.get("PSISERVE_LOG_LEVEL", "").upper()
    for package in ("psiserve_worker", "psiserve_service"):
        logging.getLogger(package).setLevel(logging.getLevelNamesMapping().get(level, logging.INFO))
