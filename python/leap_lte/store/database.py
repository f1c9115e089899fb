"""Reaching SQLite or PostgreSQL: URLs, transactions, migrations, and errors that give no password away."""

import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, Insert, NullPool, create_engine, event, inspect, make_url, select, text
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from ..errors import InputError, UnavailableError
from ..files import PathLike
from . import schema

#: How long to wait for a server, or for another writer.
WAIT_SECONDS = 20
_PAGE_BYTES = 1 << 14
_MIGRATION_LOCK = 0x4C454150


def _ask_for_keep_alives(connection: Any, _: object) -> None:
    """By default the server would keep the locks of a machine that has lost power for over two hours."""
    connection.execute(
        "SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3; "
        "SET tcp_user_timeout = 60000"
    )
    connection.commit()


def inserted_id(connection: Connection, row: Insert) -> int:
    """Inserts the row. SQLite has RETURNING only from 3.35."""
    (key,) = connection.execute(row).inserted_primary_key or ()
    return int(key)


def _parse(address: str) -> URL:
    refusal = InputError(
        "the database URL is not like sqlite:///leap.db or postgresql://user:password@host/name; "
        "in a password, write @ as %40"
    )
    if "://" not in address:
        if not address or re.search(r":.*@|password\s*=", address):
            raise refusal
        return URL.create("sqlite", database=address)
    try:
        url = make_url(address)
    except (ArgumentError, ValueError):
        raise refusal from None
    backend = url.get_backend_name()
    if backend not in ("sqlite", "postgresql", "postgres") or (
        backend != "sqlite" and "@" in f"{url.host}{url.database}"
    ):
        raise refusal
    if backend == "sqlite" and (url.host or url.database in (None, "", ":memory:")):
        raise refusal
    return url.set(drivername="sqlite" if backend == "sqlite" else "postgresql+psycopg")


class Database:
    """Connects anew for each transaction, so that an outage leaves nothing to repair."""

    def __init__(self, address: PathLike, create: bool) -> None:
        url = _parse(os.fspath(address))
        self._secrets = [str(value) for key, value in url.query.items() if "password" in key] + [url.password or ""]
        #: The file, if this is SQLite.
        self.path = Path(url.database or "").expanduser().absolute() if url.drivername == "sqlite" else None
        self.name = str(self.path or url.set(drivername="postgresql", query={}).render_as_string(hide_password=True))
        self.create, self._checked = create, False
        self.engine = self._sqlite(self.path) if self.path else self._postgresql(url)

    def _sqlite(self, path: Path) -> Engine:
        def connect() -> sqlite3.Connection:
            # Once checked, a file that has gone is an outage, and no reason to start an empty one.
            mode = "rwc" if self.create and not self._checked else "rw"
            connection = sqlite3.connect(f"{path.as_uri()}?mode={mode}", WAIT_SECONDS, isolation_level=None, uri=True)
            # Each page of a period is one system call. A store that exists keeps its size of page.
            connection.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            return connection

        if path.is_dir() or not (self.create or path.exists()):
            raise InputError(f"{path}: no such database")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be created: {error.strerror}") from None
        return create_engine("sqlite://", creator=connect, poolclass=NullPool)

    @staticmethod
    def _postgresql(url: URL) -> Engine:
        # Without keep-alives, a server that vanishes would block a query for hours.
        defaults = {
            "connect_timeout": WAIT_SECONDS // 2,
            "keepalives_idle": 30,
            "keepalives_interval": 10,
            "keepalives_count": 3,
        }
        try:
            engine = create_engine(
                url,
                poolclass=NullPool,
                connect_args={key: value for key, value in defaults.items() if key not in url.query},
            )
        except ImportError:
            raise InputError("PostgreSQL needs psycopg; install leap-lte with its extra [postgres]") from None
        event.listen(engine, "connect", _ask_for_keep_alives)
        return engine

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except SQLAlchemyError as error:
            cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
            for secret in filter(None, self._secrets):
                cause = cause.replace(secret, "***")
            damaged = "not a database" in cause or "malformed" in cause
            raise (InputError if damaged else UnavailableError)(f"database {self.name}: {cause}") from None

    @contextmanager
    def _transaction(self, writing: bool) -> Iterator[Connection]:
        with self.errors(), self.engine.connect() as connection:
            if self.path:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")
            elif not writing:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection
            connection.commit()

    def _revision(self, connection: Connection) -> str | None:
        if not inspect(connection).has_table(schema.VERSION_TABLE):
            return None
        revision: str | None = connection.scalar(text(f"SELECT version_num FROM {schema.VERSION_TABLE}"))
        if revision is not None and not (revision.isdecimal() and int(revision) <= int(schema.REVISION)):
            raise InputError(f"database {self.name}: has format version {revision}; upgrade leap-lte to open it")
        return revision

    def _migrate(self) -> None:
        with self._transaction(writing=False) as connection:
            revision = self._revision(connection)
        if revision is None and not self.create:
            raise InputError(f"database {self.name}: holds no store; leap ingest --db makes one")
        if revision != schema.REVISION:
            from alembic import command, config

            with self._transaction(writing=True) as connection:
                if not self.path:
                    connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
                options = config.Config(attributes={"connection": connection})
                options.set_main_option("script_location", "leap_lte.store:migrations")
                command.upgrade(options, "head")
        self._checked = True

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """One unchanging view of the store."""
        if not self._checked:
            self._migrate()
        with self._transaction(writing=False) as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """All or nothing, and one writer at a time."""
        if not self._checked:
            self._migrate()
        with self._transaction(writing=True) as connection:
            connection.execute(select(schema.network.c.id).with_for_update())
            yield connection
