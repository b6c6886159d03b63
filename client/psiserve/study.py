"""A study on the service."""

import io
from collections import Counter
from typing import TYPE_CHECKING, Any

from psiserve.job import Job
from psiserve.remote import ACTIVE, Remote

if TYPE_CHECKING:
    import xarray


class Study(Remote):
    """Waiting raises nothing for a member that fails; see `status` and the table."""

    _collection = "studies"

    def jobs(self) -> list[Job]:
        """The members, in order."""
        paths = (f"/v1/jobs/{member['job_id']}" for member in self.state["members"])
        return [Job(self._connection, self._connection.json("GET", path)) for path in paths]

    def dataset(self) -> "xarray.Dataset":
        """All the members, with a dimension for each varied key. The study must have ended."""
        return self._dataset()

    def csv(self) -> str:
        """The table: a row for each member, with its cost, its errors and its outcome."""
        return self._fetch("csv").decode()

    def png(self) -> bytes:
        """The figure: the outcome against what was varied, and each member's steps."""
        return self._fetch("png")

    def _fetch(self, format: str) -> bytes:
        self._connection.download(self._path, file := io.BytesIO(), format=format)
        return file.getvalue()

    def _repr_html_(self) -> str:
        from psiserve_numerics.present.notebook import card  # slow to import

        members = self.state["members"]
        facts = {"varies": ", ".join(members[0]["values"])} if members else {}
        facts |= {status: str(n) for status, n in Counter(m["status"] for m in members).items()}
        found = (each for m in members for each in (m["error"], *m["warnings"]) if each)
        one_of_each = {notice["code"]: notice for notice in found}.values()
        return card(f"Study {self.id[:8]}", facts, one_of_each, self._picture(self._path))

    def _progress(self) -> dict[str, Any]:
        ended = [member["status"] not in ACTIVE for member in self.state["members"]]
        return {"fraction": sum(ended) / max(len(ended), 1)}
