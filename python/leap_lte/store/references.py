"""Each cell's setting before our first change, which `max_total_loss` counts from.

The store lists every setting that a plan has moved a cell to, with the reference that the move came from. A cell that
runs a listed setting has that reference. Any other setting is the operator's own, and is its own reference. So the
list holds whichever plans are loaded, skipped, rolled back or pruned.
"""

import numpy as np
import polars as pl
from sqlalchemy import Connection, select, update

from ..cells.table import Cells
from . import schema
from .blobs import pack_table, unpack_table

_SETTING = ("p0_dbm", "alpha")
_KEY = ("cell_id", *_SETTING)
NO_MOVES = pl.DataFrame(
    schema={"cell_id": pl.String} | dict.fromkeys((*_SETTING, "reference_p0_dbm", "reference_alpha"), pl.Float64)
)


def _references(moves: pl.DataFrame, running: pl.DataFrame) -> pl.DataFrame:
    """The two reference columns, for each row of `running`."""
    found = running.cast(dict.fromkeys(_SETTING, pl.Float64)).join(moves, _KEY, "left", maintain_order="left")
    return found.select(pl.coalesce(f"reference_{name}", name) for name in _SETTING)


def with_moves_of(moves: pl.DataFrame, plan_table: pl.DataFrame) -> pl.DataFrame:
    if "old_p0_dbm" not in plan_table:
        return moves
    changed = plan_table.filter("changed", pl.col("old_p0_dbm").is_not_null())
    references = _references(moves, changed.select("cell_id", p0_dbm="old_p0_dbm", alpha="old_alpha"))
    added = changed.select("cell_id", pl.col(_SETTING).cast(pl.Float64)).hstack(references)
    return pl.concat([moves, added]).unique(_KEY, keep="last", maintain_order=True)


def _moves(connection: Connection) -> pl.DataFrame:
    data = connection.scalar(select(schema.network.c.moves))
    return NO_MOVES if data is None else unpack_table(data)


def remember(connection: Connection, plan_table: pl.DataFrame) -> None:
    connection.execute(update(schema.network).values(moves=pack_table(with_moves_of(_moves(connection), plan_table))))


def forget(connection: Connection, ids: pl.Series) -> None:
    kept = _moves(connection).filter(~pl.col("cell_id").is_in(ids.implode()))
    connection.execute(update(schema.network).values(moves=pack_table(kept)))


def with_references(connection: Connection, cells: Cells) -> Cells:
    """`cells` with a reference for each cell that has a setting. The table's own references stay."""
    if not cells.has_setting.any():
        return cells
    remembered = _references(_moves(connection), cells.table.select(_KEY))
    stated = ~np.isnan(cells.numbers("reference_p0_dbm"))
    return cells.with_columns(
        **{column.name: np.where(stated, cells.numbers(column.name), column.to_numpy()) for column in remembered}
    )
