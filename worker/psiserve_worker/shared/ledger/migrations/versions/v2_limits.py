"""Ledger format 2: memory by host, idempotency keys, and housekeeping."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("memory_bytes", sa.Double, nullable=False, server_default="0"))
    op.add_column("jobs", sa.Column("host", sa.String(255)))
    op.add_column(
        "jobs", sa.Column("is_tidy", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.create_index("jobs_by_tidiness", "jobs", ["is_tidy", "status"])
    op.create_index("jobs_by_finish", "jobs", ["finished_at"])
    op.create_table(
        "tickets",
        sa.Column("key", sa.String(255), primary_key=True),
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("created_id", sa.String(32), nullable=False),
    )
