"""Submits jobs and studies, and finds them again."""

import json
import os
import tempfile
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Self, TypeAlias
from urllib.parse import quote

from psiserve.connection import Connection
from psiserve.documents import plain_document, require_named, with_ids
from psiserve.errors import ServiceError
from psiserve.job import Job
from psiserve.study import Study

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from psiserve_numerics import Spec

_Document: TypeAlias = "Mapping[str, Any] | Spec | str | os.PathLike[str]"
_Field: TypeAlias = "ArrayLike | os.PathLike[str]"
_PAGE = 1000


class Client:
    """A psiserve service at `url`: by default `PSISERVE_URL`, or else this machine's port 8000.

    `token` is for a service that needs one; the default is `PSISERVE_TOKEN`. While the service is
    away, each request is tried again for `retry_seconds`, and never takes effect twice.
    """

    def __init__(
        self, url: str | None = None, *, token: str | None = None, retry_seconds: float = 120
    ) -> None:
        self._connection = Connection(
            url or os.environ.get("PSISERVE_URL") or "http://127.0.0.1:8000",
            token or os.environ.get("PSISERVE_TOKEN"),
            retry_seconds,
        )

    def submit(self, spec: _Document, *, fields: Mapping[str, _Field] | None = None) -> Job:
        """Queue a spec: a dict, a `Spec`, or the path of a JSON, YAML or TOML file.

        `fields` has an array or a file to upload for each name that the spec gives one.
        """
        return Job(self._connection, self._create("/v1/jobs", spec, fields or {}))

    def job(self, job_id: str) -> Job:
        """Attach to a job that was submitted before."""
        return Job(self._connection, self._connection.json("GET", _path("jobs", job_id)))

    def jobs(
        self,
        *,
        status: str | None = None,
        tag: str | None = None,
        limit: int = 50,
        name: str | None = None,
        since: date | str | None = None,
        until: date | str | None = None,
        study: str | None = None,
    ) -> list[Job]:
        """The newest jobs. `name` is any part of it. A time without a zone is in UTC."""
        given = {"status": status, "tag": tag, "name": name, "since": since, "until": until}
        query = {key: str(value) for key, value in (given | {"study": study}).items() if value}
        return [Job(self._connection, state) for state in self._list("jobs", query, limit)]

    def studies(self, *, limit: int = 50) -> list[dict[str, Any]]:
        """What the service says of each in brief, newest first."""
        return self._list("studies", {}, limit)

    def _list(self, collection: str, query: dict[str, str], limit: int) -> list[dict[str, Any]]:
        states: list[dict[str, Any]] = []
        while len(states) < limit:
            query["limit"] = str(min(limit - len(states), _PAGE))
            page = self._connection.json("GET", f"/v1/{collection}", params=query)
            states += page[collection]
            if page["next"] is None:
                break
            query["cursor"] = page["next"]
        return states

    def submit_study(
        self, study: _Document, *, fields: Mapping[str, _Field] | None = None
    ) -> Study:
        """Queue `{"spec": …, "vary": …}`, given as a dict or as the path of a file."""
        return Study(self._connection, self._create("/v1/studies", study, fields or {}))

    def study(self, study_id: str) -> Study:
        """Attach to a study that was submitted before."""
        return Study(self._connection, self._connection.json("GET", _path("studies", study_id)))

    def upload(self, field: _Field, *, variable: str = "", name: str = "") -> str:
        """Store an array or an array file, and return its id. `variable` picks among several."""
        is_file = isinstance(field, str | os.PathLike)
        with Path(str(field)).open("rb") if is_file else tempfile.TemporaryFile() as file:
            if not is_file:
                _save(field, file)
                file.flush()
            return str(
                self._connection.create("/v1/fields", file, variable=variable, name=name)["id"]
            )

    def uploads(self) -> list[dict[str, Any]]:
        """What the service says of each, newest first."""
        return list(self._connection.json("GET", "/v1/fields")["fields"])

    def delete_upload(self, upload_id: str) -> None:
        self._connection.json("DELETE", _path("fields", upload_id))

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _create(self, path: str, given: _Document, fields: Mapping[str, _Field]) -> Any:
        """If it is refused, the uploads that were made for it are of no use."""
        document, ids = plain_document(given), {}
        require_named(document, fields)
        try:
            for name, field in fields.items():
                ids[name] = self.upload(field, name=name)
            return self._connection.create(path, json.dumps(with_ids(document, ids)).encode())
        except ServiceError as error:
            for upload_id in ids.values() if error.status == 422 else ():
                self.delete_upload(upload_id)
            raise


def _save(field: Any, file: IO[bytes]) -> None:
    import numpy as np  # slow to import

    from psiserve_numerics.field.arrays import BadArrayError
    from psiserve_numerics.field.coordinates import place_labelled

    try:
        values, coordinates = place_labelled(field)
    except BadArrayError as error:
        raise ServiceError(f"file: {error}", 422, {"file": str(error)}) from None
    values = np.ma.filled(np.asanyarray(values), np.nan)
    first = getattr(field, "sizes", {}).get("component", 1) > 1
    axes = zip("xyz", coordinates[first:], values.shape[first:], strict=False)
    places = {name: its.first + its.step * np.arange(n) for name, its, n in axes if its}
    if places:
        np.savez(file, allow_pickle=False, field=values, **places)
    else:
        np.save(file, values, allow_pickle=False)


def _path(collection: str, item_id: str) -> str:
    return f"/v1/{collection}/{quote(item_id, safe='').replace('.', '%2E') or '-'}"
