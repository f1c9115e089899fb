"""Reaching SQLite or PostgreSQL: URLs, transactions, migrations, and errors that give no password away."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, Insert, NullPool, create_engine, event, inspect, make_url, select, text
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from ..errors import InputError, UnavailableError
from ..files import PathLike
from . import json_columns, schema
from .database_errors import StoreError, cause_of, is_postgresql_outage, is_sqlite_outage

#: How long to wait for a server, or for another writer.
WAIT_SECONDS = 20
_PAGE_BYTES = 1 << 14
_MIGRATION_LOCK = 0x4C454150
#: That of RHEL 7.
OLDEST_SQLITE = (3, 7, 17)
#: That of RHEL 8, and the oldest that psycopg supports.
OLDEST_POSTGRESQL = 10
_JSON = {"json_serializer": json_columns.dumps, "json_deserializer": json_columns.loads}
#: By default the server would keep the locks of a machine that has lost power for over two hours.
_KEEP_ALIVES = "SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3"


def inserted_id(connection: Connection, row: Insert) -> int:
    """Inserts the row. SQLite has RETURNING only from 3.35."""
    key = connection.execute(row).inserted_primary_key
    assert key is not None
    return int(key[0])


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
        # A Python that was built without SQLite can still use PostgreSQL.
        try:
            import sqlite3
        except ImportError:
            raise StoreError(f"database {self.name}: this Python was built without SQLite; use PostgreSQL") from None
        if sqlite3.sqlite_version_info < OLDEST_SQLITE:
            raise StoreError(
                f"database {self.name}: this Python has SQLite {sqlite3.sqlite_version}, and the store needs "
                f"{'.'.join(map(str, OLDEST_SQLITE))} or later; use a newer one, or PostgreSQL"
            )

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
        engine = create_engine("sqlite://", creator=connect, poolclass=NullPool, **_JSON)
        # Alembic would use RETURNING where there is one. This way every SQLite runs the statements that are tested.
        engine.dialect.insert_returning = False
        return engine

    def _prepare_session(self, connection: Any, _: object) -> None:
        try:
            if (major := connection.info.server_version // 10_000) < OLDEST_POSTGRESQL:
                version = connection.info.parameter_status("server_version")
                raise StoreError(
                    f"database {self.name}: is PostgreSQL {version}, and the store needs {OLDEST_POSTGRESQL} or later"
                )
            schema_name, search_path = connection.execute(
                "SELECT current_schema(), current_setting('search_path')"
            ).fetchone()
            if schema_name is None:
                raise StoreError(
                    f"database {self.name}: no schema of the search_path ({search_path}) exists and is open to this "
                    "role; create one, or grant USAGE and CREATE on it"
                )
            # Without the extra digits, a server may round the times that it returns.
            timeout = "; SET tcp_user_timeout = 60000" if major >= 12 else ""
            connection.execute(f"SET extra_float_digits = 3; {_KEEP_ALIVES}{timeout}")
            connection.commit()
        except BaseException:
            connection.close()
            raise

    def _postgresql(self, url: URL) -> Engine:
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
                # From a database in SQL_ASCII, text would come as bytes.
                connect_args={key: value for key, value in defaults.items() if key not in url.query}
                | {"client_encoding": "utf8"},
                **_JSON,
            )
        except ImportError:
            raise InputError("PostgreSQL needs psycopg; install leap-lte with its extra [postgres]") from None
        event.listen(engine, "connect", self._prepare_session, insert=True)
        return engine

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except SQLAlchemyError as error:
            cause = cause_of(error)
            for secret in filter(None, self._secrets):
                cause = cause.replace(secret, "***")
            outage = is_sqlite_outage(error, self.path, self._checked) if self.path else is_postgresql_outage(error)
            raise (UnavailableError if outage else StoreError)(f"database {self.name}: {cause}") from None

    @contextmanager
    def _transaction(self, writing: bool) -> Iterator[Connection]:
        with self.errors(), self.engine.connect() as connection:
            if self.path:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")
            else:
                # Whatever the server's default, a writer must see what the one that it waited for has written.
                connection.execution_options(isolation_level="READ COMMITTED" if writing else "REPEATABLE READ")
            yield connection
            connection.commit()

    def _revision(self, connection: Connection) -> str | None:
        if not inspect(connection).has_table(schema.VERSION_TABLE):
            return None
        revision: str | None = connection.scalar(text(f"SELECT version_num FROM {schema.VERSION_TABLE}"))
        if revision is not None and not (revision.isdecimal() and int(revision) <= int(schema.REVISION)):
            raise StoreError(f"database {self.name}: has format version {revision}; upgrade leap-lte to open it")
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
