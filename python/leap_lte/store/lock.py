"""One loop per store. Both kinds of lock end with the process, however it ends."""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from ..errors import InputError, UnavailableError
from .database import Database
from .database_errors import StoreError

#: The server takes a moment to notice that the last holder has died.
_PATIENCE_S = 2.0
_TRY_LOCK = "SELECT pg_try_advisory_lock(hashtext('leap run'), hashtext(current_schema()))"


class TakenError(InputError):
    """Another loop has the store. In PostgreSQL it may be a dead one, whose end the server has yet to notice."""


def _may_write(path: Path) -> bool:
    return not path.is_dir() and os.access(path if path.exists() else path.parent, os.W_OK)


class InstanceLock:
    def __init__(self, database: Database) -> None:
        self.database, self._held_before = database, False
        self._file: IO[bytes] | None = None
        self._connection: Connection | None = None

    def _try_file(self, path: Path) -> bool:
        import fcntl

        # A file of its own: closing any descriptor of the database would drop SQLite's locks on it.
        path = Path(f"{path.resolve()}.lock")
        # A folder that is closed later may be the empty mount point of a disk that comes back.
        if not self._held_before and path.parent.is_dir() and not _may_write(path):
            raise StoreError(f"database {self.database.name}: this user may not write {path}")
        file = path.open("ab")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            return False
        self._file = file
        return True

    def _try_server(self) -> bool:
        with self.database.errors():
            connection = self.database.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
            try:
                if connection.exec_driver_sql(_TRY_LOCK).scalar():
                    self._connection = connection
            finally:
                if self._connection is None:
                    connection.close()
        return self._connection is not None

    def hold(self) -> None:
        """Takes the lock, or takes it again if an outage has ended it."""
        if self._connection is not None:
            try:
                self._connection.exec_driver_sql("SELECT 1")
            except SQLAlchemyError:
                self.release()
        deadline, path = time.monotonic() + _PATIENCE_S, self.database.path
        while not (self._file or self._connection or (self._try_file(path) if path else self._try_server())):
            if time.monotonic() > deadline:
                # After an outage the holder may be this loop's own old connection, which will time out.
                kind = UnavailableError if self._held_before else TakenError
                raise kind(f"database {self.database.name}: another leap run is using it")
            time.sleep(0.1)
        self._held_before = True

    def release(self) -> None:
        for holder in (self._file, self._connection):
            with suppress(SQLAlchemyError):
                if holder is not None:
                    holder.close()
        self._file = self._connection = None
