"""The SHA-256 by which the store knows a file, a table or statistics. Stores keep them, so they must not change."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, cast

import polars as pl
from polars.exceptions import PanicException, PolarsError

from ..faults import FileUnavailableError, machine_fault
from ..measurements.sources import Source, source_name
from ..measurements.statistics import Statistics
from ..tables.frames import as_polars

_ROWS_PER_SLICE = 100_000


@dataclass(frozen=True)
class _BrokenStream:
    """Fails again when it is counted. The stream itself would go on from where it broke."""

    error: BaseException

    def read_all(self) -> NoReturn:
        raise self.error


def rereadable(source: Source) -> Source:
    """The store reads each source twice, and a stream or a query gives its rows only once."""
    if isinstance(source, Path | Statistics | pl.DataFrame):
        return source
    try:
        return as_polars(source, source_name(source)).collect()
    except (Exception, PanicException) as error:
        # A query may fail only in a column that counting leaves out.
        return source if isinstance(source, pl.LazyFrame) else cast(Source, _BrokenStream(error))


def _working_columns(query: pl.LazyFrame) -> pl.DataFrame:
    columns = []
    with suppress(Exception, PanicException):
        for position in range(len(query.collect_schema())):
            with suppress(Exception, PanicException):
                columns.append(query.select(pl.nth(position)).collect().to_series())
    return pl.DataFrame(columns)


def _as_text(column: pl.Series) -> pl.Series:
    return pl.Series("value", map(repr, column.alias("value").to_physical().to_list()), pl.String)


def _for_json(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Binary:
        return column.bin.encode("hex")
    return _as_text(column) if column.dtype.is_nested() and "Binary" in repr(column.dtype) else column


def _json(rows: pl.DataFrame) -> bytes:
    try:
        return rows.write_ndjson().encode()
    except (PolarsError, PanicException):
        # Such as a date past the calendar's end.
        if rows.width == 1:
            return _as_text(rows.to_series()).to_frame().write_ndjson().encode()
        return b"".join(_json(column.to_frame()) for column in rows)


def _of_table(table: pl.DataFrame) -> str:
    digest = hashlib.sha256()
    for rows in table.iter_slices(_ROWS_PER_SLICE):
        # Without its name, which Polars might take for a pattern.
        columns = {column.name: _for_json(column.alias("value")) for column in rows if column.dtype != pl.Object}
        digest.update(_json(pl.DataFrame(columns)))
    return digest.hexdigest()


def digest_of(source: Source) -> str | None:
    """`source` is `rereadable`. None if it cannot be read: then counting it fails too, and says why."""
    if isinstance(source, Path):
        try:
            with source.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            if fault := machine_fault(error, permissions=False):
                raise FileUnavailableError(f"{source_name(source)}: cannot be read just now: {fault}") from error
            return None
    if isinstance(source, Statistics):
        digest = hashlib.sha256(source.cells.ids.to_frame().write_csv().encode())
        for array in source.histograms.arrays().values():
            digest.update(array.data)
        return digest.hexdigest()
    if isinstance(source, pl.LazyFrame):
        return _of_table(columns) if (columns := _working_columns(source)).width else None
    return _of_table(source) if isinstance(source, pl.DataFrame) else None
