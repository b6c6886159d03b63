"""A study on the service."""

import io
from typing import Any

from psiserve.job import Job
from psiserve.remote import ACTIVE, Remote


class Study(Remote):
    """Waiting raises nothing for a member that fails; see `status` and the table."""

    _collection = "studies"

    def jobs(self) -> list[Job]:
        """The members, in order."""
        paths = (f"/v1/jobs/{member['job_id']}" for member in self.state["members"])
        return [Job(self._connection, self._connection.json("GET", path)) for path in paths]

    def csv(self) -> str:
        """The table: a row for each member, with its cost and its errors."""
        return self._fetch("csv").decode()

    def png(self) -> bytes:
        """The figure: each member's step and energy error against time."""
        return self._fetch("png")

    def _fetch(self, format: str) -> bytes:
        self._connection.download(self._path, file := io.BytesIO(), format=format)
        return file.getvalue()

    def _progress(self) -> dict[str, Any]:
        ended = [member["status"] not in ACTIVE for member in self.state["members"]]
        return {"fraction": sum(ended) / max(len(ended), 1)}
