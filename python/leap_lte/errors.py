"""The errors a caller can act on, and the package's logger."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

log = logging.getLogger("leap_lte")


class InputError(ValueError):
    """A file, table or setting that cannot be used. The message says where and why.

    Example:
        >>> try:
        ...     read_cells("missing.csv")
        ... except InputError as error:
        ...     print(error)
        missing.csv: cannot be read: No such file or directory
    """


class UnavailableError(RuntimeError):
    """A database or cluster cannot be used just now. Nothing was changed, and the call can be made again.

    Example:
        >>> try:
        ...     result = Store("leap.db").ingest("reports.csv", "cells.csv")
        ... except UnavailableError:
        ...     result = None  # keep the file for the next try
    """


@contextmanager
def quiet() -> Iterator[None]:
    """Holds back the warnings of side calculations, which would only repeat or confuse those of the main one."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def quoted(value: object, limit: int = 60) -> str:
    """Users' text for a message: quoted, short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def some_of(names: Sequence[object], shown: int = 8) -> str:
    rest = f" and {len(names) - shown:,} more" if len(names) > shown else ""
    return ", ".join(quoted(name) for name in names[:shown]) + rest
