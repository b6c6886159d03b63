"""Submits jobs and studies, and finds them again."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

from psiserve.connection import Connection
from psiserve.job import Job
from psiserve.study import Study

if TYPE_CHECKING:
    from psiserve_numerics import Spec


class Client:
    """A psiserve service at `url`: by default `PSISERVE_URL`, or else this machine's port 8000.

    `token` is for a service that needs one; the default is `PSISERVE_TOKEN`.
    """

    def __init__(self, url: str | None = None, *, token: str | None = None) -> None:
        self._connection = Connection(
            url or os.environ.get("PSISERVE_URL") or "http://127.0.0.1:8000",
            token or os.environ.get("PSISERVE_TOKEN"),
        )

    def submit(self, spec: "Mapping[str, Any] | Spec | str | os.PathLike[str]") -> Job:
        """Queue a spec: a dict, a `Spec`, or the path of a file."""
        state = self._connection.json("POST", "/v1/jobs", content=_encode(spec))
        return Job(self._connection, state)

    def job(self, job_id: str) -> Job:
        """Attach to a job that was submitted before."""
        state = self._connection.json("GET", f"/v1/jobs/{quote(job_id, safe='')}")
        return Job(self._connection, state)

    def submit_study(self, study: "Mapping[str, Any] | str | os.PathLike[str]") -> Study:
        """Queue `{"spec": …, "vary": …}`, given as a dict or as the path of a file."""
        state = self._connection.json("POST", "/v1/studies", content=_encode(study))
        return Study(self._connection, state)

    def study(self, study_id: str) -> Study:
        """Attach to a study that was submitted before."""
        state = self._connection.json("GET", f"/v1/studies/{quote(study_id, safe='')}")
        return Study(self._connection, state)

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _encode(spec: "Mapping[str, Any] | Spec | str | os.PathLike[str]") -> bytes:
    if isinstance(spec, str | os.PathLike):
        return Path(spec).read_bytes()
    return json.dumps(spec, default=_plain).encode()


def _plain(value: Any) -> Any:
    """Specs, their parts and NumPy's values, as JSON takes them."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json")
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a spec cannot hold a {type(value).__name__}; use numbers, text and lists")
