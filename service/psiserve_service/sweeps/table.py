"""A study as a table: a row for each member, with its cost, its errors and its outcome."""

import math

from psiserve_service.exports import as_csv
from psiserve_service.sweeps.ensemble import Ensemble, Estimate
from psiserve_service.sweeps.members import describe, outcomes
from psiserve_worker.shared.ledger.records import StudyRecord

_FIGURES = (
    "mean_step",
    "energy_error",
    "error_estimate",
    "reversal_error",
    "reference_error",
    "refinement_error",
    "solve_seconds",
)
# Readers may count columns, so these come after all the others, and the outcome last.
_LATER_FIGURES = ("grid_error_estimate",)


def _ensemble_columns(ensemble: Ensemble) -> dict[str, list[float | None]]:
    """Each member shows those of its group."""
    columns: dict[str, list[float | None]] = {}
    for name, estimates in ensemble.outcomes().items():
        for part in Estimate._fields:
            values = (float(getattr(estimates[place], part)) for place in ensemble.places)
            columns[f"{name}.{part}"] = [None if math.isnan(value) else value for value in values]
    return columns | {"ensemble.size": [len(ensemble.groups[place]) for place in ensemble.places]}


def study_csv(study: StudyRecord) -> str:
    varied = list(study.members[0].values) if study.members else []
    header = [*varied, "status", *_FIGURES, "notices", "job_id", *_LATER_FIGURES]
    results = outcomes(study.members)
    if ensemble := Ensemble.of(study.members):
        results |= _ensemble_columns(ensemble)
    rows = [
        [
            *(v if type(v) in (int, float) else describe(v) for v in member.values.values()),
            member.status,
            *(getattr(member.summary, name, None) for name in _FIGURES),
            " ".join(notice.code for notice in [*member.warnings, member.error] if notice),
            member.job_id,
            *(getattr(member.summary, name, None) for name in _LATER_FIGURES),
            *(values[n] for values in results.values()),
        ]
        for n, member in enumerate(study.members)
    ]
    return as_csv([*header, *(f"final.{n}" if n in header else n for n in results)], rows)
