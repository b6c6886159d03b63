"""What the ledger hands out."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from psiserve_numerics.report import Notice, Progress, Summary

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ACTIVE = ("queued", "running")
ENDED = ("succeeded", "failed", "cancelled")


class UnknownError(LookupError):
    """Nothing ever had this id."""


class DeletedError(LookupError):
    """What had this id was deleted."""


class LeaseLostError(RuntimeError):
    """The job was deleted or given to another attempt; this one must change nothing more."""


class JobProgress(Progress):
    queue_position: int | None = None
    """Of a queued job, from 1. A small one can start sooner, in the quick slot."""


class JobRecord(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    id: str
    name: str | None
    tags: list[str]
    study_id: str | None
    """Of the study that it is a member of."""
    study_values: dict[str, Any] | None
    """What that study varies, and this member's values."""
    status: Status
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    attempts: int
    """How many times a worker has taken the job up."""
    progress: JobProgress
    spec: dict[str, Any]
    """The spec with every default filled in. It can be submitted again as it is."""
    summary: Summary | None
    """Present once the job has succeeded."""
    warnings: list[Notice]
    error: Notice | None


class MemberRecord(BaseModel):
    job_id: str
    values: dict[str, Any]
    status: Status
    summary: Summary | None
    warnings: list[Notice]
    error: Notice | None


class StudyRecord(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    id: str
    status: Status
    """Once every member has ended: failed if any failed, else cancelled if any was."""
    members: list[MemberRecord]


class StudyInBrief(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    id: str
    name: str | None
    """That of its first member."""
    status: Status
    created_at: datetime
    varied: list[str]
    counts: dict[Status, int]
    """Of its members, by status."""


@dataclass(frozen=True)
class Lease:
    """One attempt's right to work on a job."""

    job_id: str
    attempt: int
    spec: dict[str, Any]
    study_id: str | None
    # As the attempt before left them.
    progress: Progress
    warnings: list[Notice]


@dataclass(frozen=True)
class Outcome:
    """Where an attempt stands; `queued` gives the job back."""

    status: Status
    progress: Progress
    warnings: list[Notice]
    summary: Summary | None = None
    error: Notice | None = None
    # Whether it is given back because its time in a quick slot is up.
    is_long: bool = False
