"""Each cell's setting before our first change, which `max_total_loss` counts from.

The history lists every setting that a plan has moved a cell to, with the reference that the move came from. A cell that
runs a listed setting has that reference. Any other setting is the operator's own, and is its own reference. So the
list holds whichever plans are loaded, skipped, rolled back or pruned.
"""

import numpy as np
import polars as pl
from sqlalchemy import Connection

from .._typing import Floats
from ..cells.setting import SETTING, is_known, or_else, ruling, setting_table, settings_of, with_settings
from ..cells.table import Cells
from . import history
from .history import PLANNED, REFERENCE

_KEY = ("cell_id", *SETTING)
NO_MOVES = setting_table(pl.Series(dtype=pl.String), dict.fromkeys(("", REFERENCE), np.empty((len(SETTING), 0))))


def _references(moves: pl.DataFrame, ids: pl.Series, settings: Floats) -> Floats:
    """Those of cells that run `settings`."""
    found = setting_table(ids, {"": ruling(settings)}).join(
        moves, _KEY, "left", nulls_equal=True, maintain_order="left"
    )
    return or_else(settings_of(found, REFERENCE), settings)


def with_moves_of(moves: pl.DataFrame, plan_table: pl.DataFrame) -> pl.DataFrame:
    if "changed" not in plan_table:
        return moves
    changed = plan_table.filter(pl.col("changed") & pl.Series(is_known(settings_of(plan_table, "old_"))))
    references = ruling(_references(moves, changed["cell_id"], settings_of(changed, "old_")))
    added = setting_table(changed["cell_id"], {"": ruling(settings_of(changed)), REFERENCE: references})
    return pl.concat([moves, added]).unique(_KEY, keep="last", maintain_order=True)


def _moves(connection: Connection) -> pl.DataFrame:
    return history.load(connection).filter(source=PLANNED).select(NO_MOVES.columns)


def remember(connection: Connection, plan_table: pl.DataFrame) -> None:
    moves = with_moves_of(_moves(connection), plan_table).with_columns(source=pl.lit(PLANNED))
    history.save(connection, moves, history.load(connection).filter(pl.col("source") != PLANNED))


def with_references(connection: Connection, cells: Cells) -> Cells:
    """`cells` with a reference for each cell that has a setting. The table's own references stay."""
    if not is_known(today := settings_of(cells)).any():
        return cells
    remembered = _references(_moves(connection), cells.ids, today)
    return with_settings(cells, or_else(settings_of(cells, REFERENCE), remembered), REFERENCE)
