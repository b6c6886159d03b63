"""Ledger format 3: turns in the queue, jobs too long for the quick slot, and names to search."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("turn", sa.Integer, nullable=False, server_default="0"))
    op.add_column(
        "jobs", sa.Column("is_long", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.add_column("jobs", sa.Column("folded_name", sa.Text))
    jobs = sa.table(
        "jobs", sa.column("number"), sa.column("spec", sa.JSON), sa.column("folded_name")
    )
    connection = op.get_bind()
    rows = connection.execute(sa.select(jobs.c.number, jobs.c.spec))
    for number, name in [(number, spec["name"]) for number, spec in rows if spec and spec["name"]]:
        connection.execute(
            jobs.update().where(jobs.c.number == number).values(folded_name=name.casefold())
        )
    op.create_index("jobs_by_turn", "jobs", ["status", "turn", "number"])
