"""Ledger format 1."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "jobs",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("id", sa.String(32), nullable=False, unique=True),
        sa.Column("status", sa.String(16), nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        *(sa.Column(name, sa.Double) for name in ("started_at", "finished_at")),
        *(sa.Column(name, sa.Integer, nullable=False) for name in ("attempts", "losses")),
        sa.Column("lease_until", sa.Double),
        sa.Column("cancel_requested", sa.Boolean, nullable=False),
        *(
            sa.Column(name, sa.JSON)
            for name in ("progress", "summary", "warnings", "error", "spec")
        ),
        sa.Column("points", sa.Double, nullable=False),
        sa.Column("study_id", sa.String(32)),
        sa.Column("study_values", sa.JSON),
    )
    op.create_index("jobs_by_study", "jobs", ["study_id", "number"])
    op.create_table(
        "studies",
        sa.Column("id", sa.String(32), primary_key=True),
        sa.Column("deleted", sa.Boolean, nullable=False),
    )
    op.create_index("jobs_by_status", "jobs", ["status", "number"])
    op.create_table(
        "job_tags",
        sa.Column("tag", sa.String(100), primary_key=True),
        sa.Column("job_number", sa.Integer, sa.ForeignKey("jobs.number"), primary_key=True),
    )
