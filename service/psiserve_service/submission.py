"""Checks specs against the service's limits and sources, and takes them in."""

import hashlib
import json
import logging
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

from sqlalchemy.exc import SQLAlchemyError

from psiserve_numerics.errors import SpecError
from psiserve_numerics.formula.parser import FormulaLimits
from psiserve_numerics.run.cost import cost_of
from psiserve_numerics.spec import Spec
from psiserve_numerics.spec.sources import About, NoSourceError, Source, read_sourced_spec
from psiserve_numerics.spec.study import read_members, read_study
from psiserve_service.backend import Backend
from psiserve_service.limits import excesses, require_modest_study
from psiserve_worker.shared.inputs import Inputs
from psiserve_worker.shared.ledger.intake import Ticket
from psiserve_worker.shared.ledger.records import ACTIVE, DeletedError, UnknownError
from psiserve_worker.shared.store.reader import NoResultError

_log = logging.getLogger(__name__)


def _ticket(key: str | None, route: str, document: Any) -> Ticket | None:
    """Spacing makes no difference, nor does the order of a spec's fields."""
    if key is None:
        return None
    text = json.dumps([route, document], sort_keys=route == "jobs")  # a study's order counts
    return Ticket(key, hashlib.sha256(text.encode()).hexdigest())


class Submission:
    """One request. The methods that add return the id: the earlier one, if `key` has one."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._settings = backend.settings
        self.describe = cache(self._look_up)

    def read(self, document: Any) -> Spec:
        """It may still cost too much."""
        limits = FormulaLimits(self._settings.max_formula_length, self._settings.max_formula_depth)
        return read_sourced_spec(document, self.describe, limits)

    def add_job(self, document: Any, key: str | None) -> str:
        ticket = _ticket(key, "jobs", document)
        if earlier := self._backend.intake.earlier(ticket):
            return earlier
        spec = self._read_affordable(document)
        job_id = self._add([spec], partial(self._backend.intake.add_job, spec, ticket))
        _log.info("job %s: accepted", job_id)
        return job_id

    def add_study(self, document: Any, key: str | None) -> str:
        settings, intake = self._settings, self._backend.intake
        ticket = _ticket(key, "studies", document)
        if earlier := intake.earlier(ticket):
            return earlier
        study = read_study(document, min(settings.max_study_members, settings.max_queued_jobs))
        require_modest_study(study, settings)
        intake.require_room(study.size)
        members = read_members(study, self._read_affordable)
        specs = [member.spec for member in members]
        study_id = self._add(specs, partial(intake.add_study, members, ticket))
        _log.info("study %s: accepted", study_id)
        with suppress(OSError):  # it is only for a cache
            settings.study_folder(study_id).mkdir(parents=True)
        return study_id

    def _read_affordable(self, document: Any) -> Spec:
        spec = self.read(document)
        if problems := excesses(cost_of(spec), self._settings):
            raise SpecError(problems)
        return spec

    def _add(self, specs: Sequence[Spec], commit: Callable[[str], str]) -> str:
        new_id = uuid.uuid4().hex
        inputs = Inputs(self._settings, new_id)
        try:
            inputs.hold(specs)
            kept_id = commit(new_id)
        except SQLAlchemyError:
            raise  # the job may be in the ledger all the same, so housekeeping must decide
        except Exception:
            inputs.release()
            raise
        if kept_id != new_id:
            inputs.release()
        return kept_id

    def _look_up(self, source: Source) -> About:
        try:
            if source.snapshot is None:
                return self._backend.uploads.get(source.id).about()
            job = self._backend.jobs.get(source.id)
            if job.status in ACTIVE:
                raise NoSourceError(
                    f"that job is still {job.status}, so its snapshots are provisional; wait for "
                    "its end, or cancel it"
                )
            store = self._backend.store(job.id)
            time = float(store.series("time")[store.snapshot_index(source.snapshot)])
        except (UnknownError, DeletedError, NoResultError) as error:
            raise NoSourceError(str(error)) from None
        names, units = tuple(store.components), store.attributes["spec"].get("units")
        units = units and (units["length"], units["time"])
        return About(store.grid.points, False, store.grid, time, components=names, units=units)
