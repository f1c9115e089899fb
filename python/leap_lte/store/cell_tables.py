"""The stored cell tables, and what the network really runs.

That is the latest table's settings, except where a plan was marked as applied and the table has not changed since.
"""

import hashlib
import json
import zlib
from functools import lru_cache

import numpy as np
import polars as pl
from sqlalchemy import Connection, delete, insert, select, union, update

from ..cells.differences import changed_technology
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, some_of
from ..measurements.statistics_file import decode_table, encode_table
from ..radio.technology import valid_p0
from . import measured_under, references, schema
from .blobs import pack_table, unpack_table

_SETTING = ("p0_dbm", "alpha")
#: A cycle of the loop asks for the tables of its window, and of the last plan, many times over.
_TABLES_CACHED = 8


class _Content:
    """A table as the key of a cache."""

    def __init__(self, table: pl.DataFrame) -> None:
        self.table = table.clone()

    def __hash__(self) -> int:
        return hash(self.table.shape)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, _Content) and self.table.schema == other.table.schema and self.table.equals(other.table)
        )


@lru_cache(2)
def _encoded(content: _Content) -> tuple[str, bytes]:
    """The digest, and the bytes that it is of: JSON, because equal tables must give equal bytes."""
    data = json.dumps(encode_table(content.table)).encode()
    return hashlib.sha256(data).hexdigest(), data


@lru_cache(_TABLES_CACHED)
def _decoded(data: bytes) -> Cells:
    return Cells(decode_table(json.loads(zlib.decompress(data))), "the stored cell table")


def digest_of(cells: Cells) -> str:
    return _encoded(_Content(cells.table))[0]


def save(connection: Connection, cells: Cells) -> str:
    tables, (digest, data) = schema.cell_tables, _encoded(_Content(cells.table))
    if connection.scalar(select(tables.c.digest).where(tables.c.digest == digest)) is None:
        connection.execute(insert(tables).values(digest=digest, data=zlib.compress(data, 1)))
    return digest


def load(connection: Connection, digest: str) -> Cells:
    data = connection.execute(
        select(schema.cell_tables.c.data).where(schema.cell_tables.c.digest == digest)
    ).scalar_one()
    try:
        return _decoded(data)
    except zlib.error as error:
        raise InputError(f"the store is damaged ({error}); restore it from a backup") from error


def has_latest(connection: Connection) -> bool:
    return connection.scalar(select(schema.network.c.cell_table)) is not None


def latest(connection: Connection) -> Cells:
    if (digest := connection.scalar(select(schema.network.c.cell_table))) is None:
        raise InputError("the store has no cell table yet; give one with --cells")
    return load(connection, digest)


def _shown(cells: Cells, ids: pl.Series) -> list[pl.Series]:
    rows = cells.rows_of(ids)
    shown = (np.where(rows == NO_CELL, np.nan, cells.numbers(name).take(rows, mode="clip")) for name in _SETTING)
    return [pl.Series(f"shown_{name}", values, nan_to_null=True) for name, values in zip(_SETTING, shown, strict=True)]


def _applied(connection: Connection, cells: Cells) -> pl.DataFrame | None:
    """The applied settings of the cells for which `cells` still shows what it showed when they were marked."""
    if (data := connection.scalar(select(schema.network.c.applied))) is None:
        return None
    applied = unpack_table(data)
    return applied.filter(*(pl.col(now.name).eq_missing(now) for now in _shown(cells, applied["cell_id"])))


def set_latest(connection: Connection, cells: Cells) -> bool:
    """Returns whether the table differs from the one before."""
    digest = save(connection, cells)
    if digest == connection.scalar(select(schema.network.c.cell_table)):
        return False
    before, applied = latest(connection) if has_latest(connection) else None, _applied(connection, cells)
    if before is not None and len(other := changed_technology(before, cells)):
        # What was remembered of these cells is on the other technology's grid.
        applied = None if applied is None else applied.filter(~pl.col("cell_id").is_in(other.implode()))
        references.forget(connection, other)
    kept = pack_table(applied) if applied is not None and len(applied) else None
    connection.execute(update(schema.network).values(cell_table=digest, applied=kept))
    measured_under.note_table(connection, before, cells, running(connection, cells))
    return True


def mark_running(connection: Connection, settings: pl.DataFrame) -> None:
    cells = latest(connection)
    rows, p0_dbm = cells.rows_of(settings["cell_id"]), Cells(settings).numbers("p0_dbm")
    if (unfit := (rows != NO_CELL) & ~valid_p0(p0_dbm, cells.is_nr.take(rows, mode="clip"))).any():
        raise InputError(
            f"{some_of(settings['cell_id'].filter(unfit).to_list())} cannot run that P0: "
            "their technology has changed since the plan was made"
        )
    marked = settings.select("cell_id", pl.col(_SETTING).cast(pl.Float64), *_shown(cells, settings["cell_id"]))
    if (earlier := _applied(connection, cells)) is not None:
        marked = pl.concat([earlier, marked]).unique("cell_id", keep="last", maintain_order=True)
    connection.execute(update(schema.network).values(applied=pack_table(marked)))


def running(connection: Connection, table: Cells | None = None) -> Cells:
    """`table` is the latest, if the caller has it."""
    cells = table or latest(connection)
    if (applied := _applied(connection, cells)) is None:
        return cells
    rows, columns = cells.rows_of(applied["cell_id"]), {name: cells.numbers(name) for name in _SETTING}
    for name, values in columns.items():
        values[rows[rows != NO_CELL]] = applied[name].to_numpy()[rows != NO_CELL]
    return cells.with_columns(**columns)


def drop_unused(connection: Connection) -> None:
    users = (schema.network, schema.batches, schema.plans)
    used = union(*(select(table.c.cell_table).where(table.c.cell_table.is_not(None)) for table in users))
    connection.execute(delete(schema.cell_tables).where(schema.cell_tables.c.digest.not_in(used)))
