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

from .._typing import Floats
from ..cells.differences import changed_technology
from ..cells.setting import differ, or_else, setting_table, settings_of, with_settings
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, some_of
from ..measurements.statistics_file import decode_table, encode_table
from ..radio.technology import valid_p0
from . import measured_under, references, schema
from .blobs import pack_table, unpack_table
from .database_errors import damaged

#: Beside each applied setting is what the table showed when it was marked.
_SHOWN = "shown_"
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
        raise damaged(error) from error


def has_latest(connection: Connection) -> bool:
    return connection.scalar(select(schema.network.c.cell_table)) is not None


def latest(connection: Connection) -> Cells:
    if (digest := connection.scalar(select(schema.network.c.cell_table))) is None:
        raise InputError("the store has no cell table yet; give one with --cells")
    return load(connection, digest)


def _applied(connection: Connection, cells: Cells) -> pl.DataFrame | None:
    """The applied settings of the cells for which `cells` still shows what it showed when they were marked."""
    if (data := connection.scalar(select(schema.network.c.applied))) is None:
        return None
    applied = Cells(unpack_table(data))
    then, now = settings_of(applied, _SHOWN), settings_of(cells, like=applied)
    return applied.table.filter(~differ(then, np.where(np.isnan(settings_of(applied)), then, now)))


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


def mark_running(connection: Connection, ids: pl.Series, settings: Floats) -> None:
    """What `settings` leave out stays as the table shows it."""
    cells, (p0_dbm, _, target_db) = latest(connection), settings
    rows = cells.rows_of(ids)
    is_nr, has_target = (flags.take(rows, mode="clip") for flags in (cells.is_nr, cells.has_target))
    for unfit, cause in (
        (~np.isnan(p0_dbm) & ~valid_p0(p0_dbm, is_nr), "P0: their technology has changed"),
        (~np.isnan(target_db) & ~has_target, "target: they have lost their closed_loop_target_db"),
    ):
        if len(named := ids.filter(unfit & (rows != NO_CELL))):
            raise InputError(f"{some_of(named.to_list())} cannot run that {cause} since the plan was made")
    marked = setting_table(ids, {"": settings, _SHOWN: settings_of(cells, like=Cells(ids.to_frame("cell_id")))})
    if (earlier := _applied(connection, cells)) is not None:
        marked = pl.concat([earlier, marked], how="diagonal").unique("cell_id", keep="last", maintain_order=True)
    connection.execute(update(schema.network).values(applied=pack_table(marked)))


def running(connection: Connection, table: Cells | None = None) -> Cells:
    """`table` is the latest, if the caller has it."""
    cells = table or latest(connection)
    if (applied := _applied(connection, cells)) is None:
        return cells
    return with_settings(cells, or_else(settings_of(applied, like=cells), settings_of(cells)))


def drop_unused(connection: Connection) -> None:
    users = (schema.network, schema.batches, schema.plans)
    used = union(*(select(table.c.cell_table).where(table.c.cell_table.is_not(None)) for table in users))
    connection.execute(delete(schema.cell_tables).where(schema.cell_tables.c.digest.not_in(used)))
