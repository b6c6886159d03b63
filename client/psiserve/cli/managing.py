"""The commands that look at, stop and remove work on a service."""

import json
from contextlib import suppress
from datetime import datetime
from typing import Annotated

import typer

from psiserve.cli.failures import JOB_FAILED
from psiserve.cli.printing import print_job, print_json, print_study, print_table, state_of
from psiserve.cli.shared import AsJson, Id, Url, job_or_study, reach
from psiserve.errors import JobError
from psiserve.job import Job

_Ids = Annotated[list[str], typer.Argument(metavar="ID...", help="Of jobs or studies.")]


def status(
    work_id: Id,
    wait: Annotated[bool, typer.Option("--wait", help="First wait until it ends.")] = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Show the progress, figures and warnings of a job or a study.

    The exit code is 1 if it failed, or with --wait, if it was cancelled.
    """
    with reach(url) as client:
        work = job_or_study(client, work_id)
        if wait:
            with suppress(JobError):
                work.wait()
        if as_json:
            print_json(work.state)
        elif isinstance(work, Job):
            print_job(work)
        else:
            print_study(work)
        if work.status == "failed" or (wait and work.status == "cancelled"):
            work.wait()  # a job raises its error
            raise typer.Exit(JOB_FAILED)


def list_jobs(
    status: Annotated[
        str | None, typer.Option(help="queued, running, succeeded, failed or cancelled.")
    ] = None,
    tag: Annotated[str | None, typer.Option(help="Only jobs with this tag.")] = None,
    name: Annotated[str | None, typer.Option(help="Only jobs with this in their name.")] = None,
    since: Annotated[
        datetime | None, typer.Option(help="Created then or later, local time.")
    ] = None,
    until: Annotated[datetime | None, typer.Option(help="Created before then.")] = None,
    study: Annotated[str | None, typer.Option(help="Only the members of this study.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most to show.")] = 20,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List jobs, newest first."""
    with reach(url) as client:
        since, until = (moment and moment.astimezone() for moment in (since, until))
        jobs = client.jobs(
            status=status, tag=tag, limit=limit, name=name, since=since, until=until, study=study
        )
    if as_json:
        print_json([job.state for job in jobs])
        return
    rows = [("id", "created", "status", "name")]
    for job in jobs:
        created = datetime.fromisoformat(job.state["created_at"]).astimezone()
        state = state_of(job) + ", with warnings" * bool(job.state["warnings"])
        varied = (
            f"{key} = {json.dumps(v)}" for key, v in (job.state.get("study_values") or {}).items()
        )
        label = ", ".join(filter(None, [job.state["name"], *varied]))
        rows.append((job.id, f"{created:%Y-%m-%d %H:%M}", state, label))
    print_table(rows)


def cancel(ids: _Ids, url: Url = None, as_json: AsJson = False) -> None:
    """Stop jobs or studies, and keep what they stored."""
    with reach(url) as client:
        found = [job_or_study(client, work_id) for work_id in ids]
        _report({work.id: work.cancel().status for work in found}, as_json)


def delete(ids: _Ids, url: Url = None, as_json: AsJson = False) -> None:
    """Remove jobs or studies and their data, for good."""
    with reach(url) as client:
        found = {work.id: work for work in (job_or_study(client, work_id) for work_id in ids)}
        for work in found.values():
            work.delete()
    _report(dict.fromkeys(found, "deleted"), as_json)


def _report(statuses: dict[str, str], as_json: bool) -> None:
    if as_json:
        print_json([{"id": work_id, "status": status} for work_id, status in statuses.items()])
    else:
        print_table(statuses.items())
