"""The current schema. Changing it takes a new file in migrations/versions."""

import sqlalchemy as sa

metadata = sa.MetaData()

# Times are seconds since the epoch.
jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("id", sa.String(32), nullable=False, unique=True),
    # A job's status, or "deleted": the row stays so that its URLs can answer 410.
    sa.Column("status", sa.String(16), nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("started_at", sa.Double),
    sa.Column("finished_at", sa.Double),
    sa.Column("attempts", sa.Integer, nullable=False, default=0),
    # The attempts since the last checkpoint that ended with their worker dead or silent.
    sa.Column("losses", sa.Integer, nullable=False, default=0),
    sa.Column("lease_until", sa.Double),
    sa.Column("cancel_requested", sa.Boolean, nullable=False, default=False),
    sa.Column("progress", sa.JSON),
    sa.Column("summary", sa.JSON),
    sa.Column("warnings", sa.JSON),
    sa.Column("error", sa.JSON),
    sa.Column("spec", sa.JSON),
    # The spec's name in one letter case, since SQLite knows the cases of ASCII alone.
    sa.Column("folded_name", sa.Text),
    # Queued jobs start in the order of their turns, and within a turn by number.
    sa.Column("turn", sa.Integer, nullable=False, server_default="0"),
    # The grid's points, and whether the job outstayed a quick slot, decide if one may take it.
    sa.Column("points", sa.Double, nullable=False),
    sa.Column("is_long", sa.Boolean, nullable=False, server_default=sa.false()),
    # The estimate, which counts against the host of the latest attempt while that runs.
    sa.Column("memory_bytes", sa.Double, nullable=False, server_default="0"),
    sa.Column("host", sa.String(255)),
    # Whether housekeeping has seen to the folder since the job ended or was deleted.
    sa.Column("is_tidy", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("study_id", sa.String(32)),
    # For a member of a study, the values of the varied fields.
    sa.Column("study_values", sa.JSON),
    sa.Index("jobs_by_status", "status", "number"),
    sa.Index("jobs_by_turn", "status", "turn", "number"),
    sa.Index("jobs_by_study", "study_id", "number"),
    sa.Index("jobs_by_tidiness", "is_tidy", "status"),
    sa.Index("jobs_by_finish", "finished_at"),
)

job_tags = sa.Table(
    "job_tags",
    metadata,
    sa.Column("tag", sa.String(100), primary_key=True),
    sa.Column("job_number", sa.Integer, sa.ForeignKey("jobs.number"), primary_key=True),
)

studies = sa.Table(
    "studies",
    metadata,
    sa.Column("id", sa.String(32), primary_key=True),
    sa.Column("deleted", sa.Boolean, nullable=False, default=False),
)

# Idempotency keys, each with the digest of its request and the id of the job or study it created.
tickets = sa.Table(
    "tickets",
    metadata,
    sa.Column("key", sa.String(255), primary_key=True),
    sa.Column("digest", sa.String(64), nullable=False),
    sa.Column("created_id", sa.String(32), nullable=False),
)
