"""The stored cell tables, each once."""

import hashlib
import json
import zlib
from functools import lru_cache

import polars as pl
from sqlalchemy import Connection, delete, insert, select, union, update

from ..cells.table import Cells
from ..errors import InputError
from ..measurements.statistics_file import decode_table, encode_table
from . import schema
from .database_errors import damaged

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


def set_latest(connection: Connection, cells: Cells) -> bool:
    """Returns whether the table differs from the one before."""
    digest = save(connection, cells)
    if digest == connection.scalar(select(schema.network.c.cell_table)):
        return False
    connection.execute(update(schema.network).values(cell_table=digest))
    return True


def drop_unused(connection: Connection) -> None:
    users = (schema.network, schema.batches, schema.plans)
    used = union(*(select(table.c.cell_table).where(table.c.cell_table.is_not(None)) for table in users))
    connection.execute(delete(schema.cell_tables).where(schema.cell_tables.c.digest.not_in(used)))
