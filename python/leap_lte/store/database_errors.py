"""Telling a database's outages, which pass by waiting, from the faults that a person has to mend."""

import os
import re
from pathlib import Path

from sqlalchemy.exc import InterfaceError, OperationalError, PendingRollbackError, SQLAlchemyError

from ..errors import InputError

#: SQLite's result codes. An extended code has the primary one in its lowest byte.
_BUSY, _READONLY, _CANTOPEN, _READONLY_DBMOVED = 5, 8, 14, 1032
#: BUSY, LOCKED, NOMEM, INTERRUPT, IOERR, FULL, PROTOCOL and SCHEMA.
_PASSING_CODES = {_BUSY, 6, 7, 9, 10, 13, 15, 17}
#: PostgreSQL's SQLSTATEs for a lost connection, a conflict, a lack of resources, a shutdown, I/O, a lock or a timeout.
_PASSING_STATES = ("08", "40", "53", "57", "58", "55006", "55P03", "25P03", "25P04", "72000")
#: A failure to connect comes without its SQLSTATE. One that is not recognised, as in another language, is an outage.
_REFUSED_CONNECTION = re.compile(
    r"authentication failed|no password supplied|pg_hba\.conf|does not exist|permission denied for|not permitted to log"
    r"|invalid \S+ value|invalid (value|port|command-line)|unrecognized configuration|does not support SSL"
    r"|certificate verify failed|does not match host name"
)


class StoreError(InputError):
    """The store or its database needs a person. Whatever was being stored is not to blame."""


def damaged(cause: object) -> StoreError:
    return StoreError(f"the store is damaged ({cause}); restore it from a backup")


def _sqlite_code(error: SQLAlchemyError) -> int:
    return getattr(getattr(error, "orig", None), "sqlite_errorcode", 0)


def is_sqlite_outage(error: SQLAlchemyError, path: Path, opened_before: bool) -> bool:
    code = _sqlite_code(error)
    if code & 0xFF not in (_READONLY, _CANTOPEN):
        return code & 0xFF in _PASSING_CODES
    try:
        # A disk turns read-only when it fails, and a file that has gone may be on one that comes back.
        if code == _READONLY_DBMOVED or os.statvfs(path if opened_before else path.parent).f_flag & os.ST_RDONLY:
            return True
        permitted = os.access(path.parent, os.W_OK) and (not path.exists() or os.access(path, os.R_OK | os.W_OK))
    except OSError as fault:
        return not isinstance(fault, PermissionError)
    # With every permission, what is lacking is descriptors or inodes.
    return permitted and code & 0xFF == _CANTOPEN


def is_postgresql_outage(error: SQLAlchemyError) -> bool:
    if state := getattr(getattr(error, "orig", None), "sqlstate", None):
        return bool(state.startswith(_PASSING_STATES))
    lost = isinstance(error, OperationalError | InterfaceError | PendingRollbackError)
    return lost and not _REFUSED_CONNECTION.search(cause_of(error))


def cause_of(error: SQLAlchemyError) -> str:
    """One line, without the statement and its values."""
    cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
    advice = {
        _BUSY: "another process is reading or writing it, and in SQLite a writer waits for both",
        _READONLY: "SQLite must be able to write the file and its folder",
        _CANTOPEN: "SQLite must be able to write the file and its folder",
    }.get(_sqlite_code(error) & 0xFF)
    return f"{cause}; {advice}" if advice else cause
