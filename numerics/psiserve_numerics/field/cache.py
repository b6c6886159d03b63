"""Where FFTW's plans are kept, and compiled kernels if numba has no place for them."""

import os
import tempfile
from pathlib import Path

import platformdirs

CACHE_DIR = "PSISERVE_CACHE_DIR"


def cache_folder() -> Path | None:
    """None if it cannot be written, as for an account without a home."""
    try:
        given = os.environ.get(CACHE_DIR)
        folder = Path(given) if given else platformdirs.user_cache_path("psiserve").expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder
