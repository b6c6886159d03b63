"""What the routes work with: the ledger, the broker and the data folder."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from pathlib import Path as FilePath
from typing import Annotated, TypeVar

from fastapi import Depends, Path, Query, Request
from sqlalchemy.exc import OperationalError
from starlette.concurrency import run_in_threadpool

from psiserve_worker.shared.broker import Broker
from psiserve_worker.shared.disk import room
from psiserve_worker.shared.folder import remove_tree
from psiserve_worker.shared.ledger.intake import Intake
from psiserve_worker.shared.ledger.jobs import Jobs
from psiserve_worker.shared.ledger.queue import Queue
from psiserve_worker.shared.ledger.records import StudyRecord
from psiserve_worker.shared.ledger.studies import Studies
from psiserve_worker.shared.ledger.upkeep import Upkeep
from psiserve_worker.shared.reconciler import wake_slots
from psiserve_worker.shared.settings import Settings
from psiserve_worker.shared.store.reader import StoreReader
from psiserve_worker.shared.uploads import Uploads

ID_LENGTH = 32

_State = TypeVar("_State")


@dataclass(frozen=True, eq=False)
class Backend:
    settings: Settings
    intake: Intake
    queue: Queue
    jobs: Jobs
    studies: Studies
    upkeep: Upkeep
    broker: Broker
    shutting_down: Callable[[], bool]

    @property
    def uploads(self) -> Uploads:
        return Uploads(self.settings.data_dir)

    def wake_slots(self) -> None:
        wake_slots(self.queue, self.broker)

    def delete(self, forget: Callable[[], None], folders: list[FilePath]) -> None:
        """The ledger goes first, unless the disk is too full for it."""
        try:
            forget()
        except OperationalError:
            if room(self.settings.data_dir):
                raise
            for folder in folders:
                remove_tree(folder)
            forget()
        for folder in folders:
            remove_tree(folder)

    def job_folder(self, job_id: str) -> FilePath:
        """Raises if the job is unknown or deleted."""
        return self.settings.job_folder(self.jobs.get(job_id).id)

    def folders_of(self, study: StudyRecord) -> list[FilePath]:
        return [self.settings.job_folder(member.job_id) for member in study.members]

    def store(self, job_id: str) -> StoreReader:
        return StoreReader(self.job_folder(job_id))

    async def watch(
        self, read: Callable[[], _State], seconds: float, *, is_brief: bool = False
    ) -> AsyncIterator[_State]:
        """Yield `read()` at least once, and then until the time is up or the server stops.

        The pause grows with the time waited, so it delays news by a few percent at most.
        """
        # SQLite's readers never wait, and one row takes less time than handing it to a thread.
        is_brief &= self.settings.database_url is None
        began = time.monotonic()
        while True:
            yield read() if is_brief else await run_in_threadpool(read)
            waited = time.monotonic() - began
            if waited >= seconds or self.shutting_down():
                return
            await asyncio.sleep(min(max(waited / 25, 0.008), 0.25, seconds - waited))


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


BackendOf = Annotated[Backend, Depends(_backend)]
Id = Annotated[str, Path(pattern=r"^[\w-]{1,64}$", examples=["0f8fad5bd9cb469fa16570867728950e"])]
Wait = Annotated[
    float, Query(ge=0, le=3600, description="Hold the reply until the end, or for these seconds.")
]
