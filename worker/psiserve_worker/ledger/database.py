"""Opens the ledger's database and brings its schema up to date."""

import fcntl
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from psiserve_worker.settings import Settings, SetupError

FORMAT_VERSION = 1


def connect(settings: Settings) -> sa.Engine:
    url = settings.database_url or sa.URL.create(
        "sqlite", database=str(settings.data_dir / "ledger.sqlite")
    )
    settings.make_data_dir()
    engine = sa.create_engine(url, pool_pre_ping=settings.database_url is not None)
    if engine.dialect.name == "sqlite":
        sa.event.listen(engine, "connect", _configure_sqlite)
    # The API and the workers start together, and only one of them may create the schema.
    with (settings.data_dir / "ledger.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with engine.begin() as connection:
            _migrate(connection)
    return engine


def _configure_sqlite(connection: Any, _: object) -> None:
    # A commit must survive a power cut, because a 202 relies on it.
    for pragma in ("busy_timeout = 30000", "journal_mode = WAL", "synchronous = FULL"):
        connection.execute(f"PRAGMA {pragma}")


def _migrate(connection: sa.Connection) -> None:
    version = 0
    if sa.inspect(connection).has_table("alembic_version"):
        version = int(connection.scalar(sa.text("SELECT version_num FROM alembic_version")) or 0)
    if version > FORMAT_VERSION:
        raise SetupError(
            f"The ledger has format {version}, but this release reads up to {FORMAT_VERSION}. "
            "Upgrade psiserve."
        )
    if version == FORMAT_VERSION:
        return
    # Slow to import, and rarely needed.
    from alembic import command
    from alembic.config import Config

    if connection.dialect.name == "sqlite":
        # The driver opens no transaction for DDL, so a crash would leave half a schema.
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    config = Config(attributes={"connection": connection})
    location = str(Path(__file__).parent / "migrations")
    config.set_main_option("script_location", location.replace("%", "%%"))
    command.upgrade(config, "head")
