"""Opens the ledger's database and brings its schema up to date."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError

from psiserve_worker.shared.disk import drop_ballast, room
from psiserve_worker.shared.settings import Settings, SetupError

FORMAT_VERSION = 3

# Neither side may wait long for a host that has frozen or been cut off.
_POSTGRES = {
    "connect_timeout": "5",
    "client_encoding": "utf8",
    "tcp_user_timeout": "10000",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "options": "-c idle_in_transaction_session_timeout=10s",
}

# PostgreSQL's codes for a privilege that is missing, and for having no schema to use.
_NO_RIGHTS = ("42501", "3F000")


class LedgerAwayError(SetupError):
    """It may answer later."""


def connect(settings: Settings) -> sa.Engine:
    settings.make_data_dir()
    url = _url(settings)
    is_sqlite = url.get_backend_name() == "sqlite"
    engine = sa.create_engine(url, pool_pre_ping=not is_sqlite, pool_size=10, max_overflow=40)
    if is_sqlite:
        sa.event.listen(engine, "connect", _configure_sqlite)
        sa.event.listen(engine, "handle_error", partial(_make_room, settings.data_dir))
    # The API and the workers start together, and only one of them may create the schema.
    with (settings.data_dir / "ledger.lock").open("w") as lock:
        try:
            if is_sqlite:
                fcntl.flock(lock, fcntl.LOCK_EX)
            with engine.begin() as connection:
                if not is_sqlite:
                    _require_encoding(connection)
                    connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
                    connection.exec_driver_sql("SELECT pg_advisory_xact_lock(hashtext('psiserve'))")
                _migrate(connection)
        except DBAPIError as error:
            engine.dispose()
            may_pass = isinstance(error, OperationalError)
            raise (LedgerAwayError if may_pass else SetupError)(_explain(error, url)) from None
        except SetupError:
            engine.dispose()
            raise
    return engine


def now(engine: sa.Engine) -> Any:
    """The time for leases. Hosts disagree about it, so it is the database's."""
    if engine.dialect.name == "sqlite":
        return time.time()
    return sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)


@contextmanager
def unsynced(engine: sa.Engine) -> Iterator[sa.Connection]:
    """A transaction that a power cut may undo.

    It holds SQLite's one write lock only briefly, so a process rarely freezes with it.
    """
    is_sqlite = engine.dialect.name == "sqlite"
    with engine.connect() as connection:
        try:
            if is_sqlite:
                connection.exec_driver_sql("PRAGMA synchronous = NORMAL")
            yield connection
            connection.commit()
        finally:
            if is_sqlite:
                connection.rollback()
                connection.exec_driver_sql("PRAGMA synchronous = FULL")


def _url(settings: Settings) -> sa.URL:
    if settings.database_url is None:
        return sa.URL.create("sqlite", database=str(settings.data_dir / "ledger.sqlite"))
    try:
        url = sa.make_url(settings.database_url)
    except (ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg", query={**_POSTGRES, **url.query})
    if url.get_backend_name() != "sqlite" or not url.database:
        raise SetupError(
            "PSISERVE_DATABASE_URL must look like postgresql://user:password@host/database. "
            "Leave it unset for SQLite in the data folder."
        )
    return url


def _require_encoding(connection: sa.Connection) -> None:
    if connection.scalar(sa.text("SHOW server_encoding")) == "SQL_ASCII":
        raise SetupError(
            "The PostgreSQL database has the encoding SQL_ASCII, and the ledger needs UTF-8. Make "
            "one with: CREATE DATABASE psiserve ENCODING 'UTF8' TEMPLATE template0"
        )


def _explain(error: DBAPIError, url: sa.URL) -> str:
    cause = str(error.orig).partition("\n")[0].rstrip(".")
    remedy = "Check PSISERVE_DATABASE_URL, and that the server is running."
    if url.get_backend_name() == "sqlite":
        remedy = f"Check that {url.database} is a ledger which this user may write."
    elif getattr(error.orig, "sqlstate", None) in _NO_RIGHTS:
        remedy = (
            "Make the user the owner of the database and of any tables in it, or give it rights, "
            f"as in: GRANT USAGE, CREATE ON SCHEMA public TO {url.username or 'that_user'}"
        )
    return f"Cannot open the ledger: {cause}. {remedy}"


def _make_room(data_dir: Path, _: object) -> None:
    if not room(data_dir):
        drop_ballast(data_dir)


def _configure_sqlite(connection: Any, _: object) -> None:
    for pragma in (
        "busy_timeout = 30000",
        "journal_mode = WAL",
        "synchronous = FULL",  # a 202 relies on its commit surviving a power cut
        "fullfsync = ON",  # which takes this too on macOS
        "wal_autocheckpoint = 200",  # a short log soon stops growing, so a full disk spares it
    ):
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
