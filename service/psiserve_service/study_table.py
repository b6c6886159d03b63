"""A study as a table: a row for each member, with its cost and its errors."""

import json
from collections.abc import Mapping
from typing import Any

from psiserve_service.exports import as_csv
from psiserve_worker.shared.ledger.records import MemberRecord, StudyRecord

_FIGURES = (
    "mean_step",
    "energy_error",
    "error_estimate",
    "reversal_error",
    "reference_error",
    "refinement_error",
    "solve_seconds",
)
# Readers may count columns, so these come after all the others.
_LATER_FIGURES = ("grid_error_estimate",)


def _describe(value: Any) -> str:
    """A varied value in few characters: `ss4 step=0.01` for a method."""
    if isinstance(value, Mapping) and value:
        return " ".join(
            _describe(v) if k == "name" else f"{k}={_describe(v)}" for k, v in value.items()
        )
    return value if isinstance(value, str) else json.dumps(value)


def label_of(member: MemberRecord) -> str:
    return ", ".join(
        _describe(value) if path == "method" else f"{path} = {_describe(value)}"
        for path, value in member.values.items()
    )


def study_csv(study: StudyRecord) -> str:
    varied = list(study.members[0].values) if study.members else []
    rows = [
        [
            *(v if type(v) in (int, float) else _describe(v) for v in member.values.values()),
            member.status,
            *(getattr(member.summary, name, None) for name in _FIGURES),
            " ".join(notice.code for notice in [*member.warnings, member.error] if notice),
            member.job_id,
            *(getattr(member.summary, name, None) for name in _LATER_FIGURES),
        ]
        for member in study.members
    ]
    return as_csv([*varied, "status", *_FIGURES, "notices", "job_id", *_LATER_FIGURES], rows)
