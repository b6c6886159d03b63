"""Ledger format 3: turns in the queue, and jobs that proved too long for the quick slot."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("turn", sa.Integer, nullable=False, server_default="0"))
    op.add_column(
        "jobs", sa.Column("is_long", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.create_index("jobs_by_turn", "jobs", ["status", "turn", "number"])
