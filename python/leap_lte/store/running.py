"""What the network runs: the latest table's settings, but where an operator's mark outranks them.

Every change to that passes through here, so that the history, the plans and the counters stay in step.
"""

import numpy as np
import polars as pl
from sqlalchemy import Connection

from .._typing import Floats
from ..cells.differences import changed_technology
from ..cells.setting import differ, or_else, settings_of, with_settings
from ..cells.table import NO_CELL, Cells
from ..counters.busy_hour import FILLED
from ..errors import InputError, log, some_of
from ..planning.earlier_measurements import MEASUREMENTS, earlier_prefix
from ..radio.technology import valid_p0
from . import cell_tables, counter_days, history, plans


def cells(connection: Connection, table: Cells | None = None) -> Cells:
    """`table` is the latest, if the caller has it."""
    table = table or cell_tables.latest(connection)
    if not len(marked := history.marked(connection)):
        return table
    return with_settings(table, or_else(settings_of(marked, like=table), settings_of(table)))


def with_earlier_settings(connection: Connection, table: Cells, running: Cells) -> Cells:
    """`running`, which is the latest `table` with the settings that run, and those of any older measurement."""
    today = settings_of(running)
    for name in MEASUREMENTS:
        if not np.isnan(table.numbers(name)).all():
            then = or_else(history.measured_under(connection, name, table), settings_of(table))
            running = with_settings(running, then, earlier_prefix(name)) if differ(then, today).any() else running
    return running


def _is_refreshed(before: Cells, after: Cells, measurement: str) -> bool:
    """Most values must be new: one that is edited by hand is no new measurement of the network."""
    values = after.numbers(measurement)
    earlier = np.append(before.numbers(measurement), np.nan).take(before.rows_of(after.ids), mode="clip")
    stated = ~np.isnan(values)
    return bool(2 * (values != earlier)[stated].sum() > stated.sum())


def take_table(connection: Connection, table: Cells, now: float, written_at: float | None = None) -> None:
    """Makes `table` the latest. The same table again is news only if the time of its writing is known."""
    before = cell_tables.latest(connection) if cell_tables.has_latest(connection) else None
    if not cell_tables.set_latest(connection, table) and written_at is None:
        return
    if before is not None and len(other := changed_technology(before, table)):
        # What was remembered of these cells is on the other technology's grid.
        history.forget(connection, other)
    refreshed = [name for name in FILLED if before is None or _is_refreshed(before, table, name)]
    loaded = history.loads(connection)
    news = history.note_table(connection, table, now, written_at, is_remeasured=bool(refreshed))
    if refreshed := [name for name in MEASUREMENTS if name in refreshed]:
        history.note_measured(connection, refreshed, now)
    if len(news.refuted):
        for plan_id in loaded.keys() - history.loads(connection).keys():
            plans.mark(connection, plan_id, applied_at=None)
        log.warning(
            f"{len(news.refuted):,} cell(s) do not run what was marked as applied or rolled back, so the cell table's "
            f"settings count: {some_of(news.refuted.to_list())}. Check that the loading succeeded"
        )
    if len(news.doubted):
        log.warning(
            f"the cell table does not show what was marked as applied in {len(news.doubted):,} cell(s): "
            f"{some_of(news.doubted.to_list())}. The mark counts, as nothing shows the table to be fresh; "
            "if the loading failed, run leap plans rolled-back"
        )
    if len(news.moved):
        plans.notice_loaded(connection, table, news.moved, now)
    if len(news.moved) or len(news.refuted):
        since_s = 0 if len(news.refuted) else min(now, written_at or now)
        counter_days.follow_history(connection, cells(connection, table), since_s)


def mark(
    connection: Connection, ids: pl.Series, settings: Floats, plan_id: int | None, now: float, at: float | None
) -> None:
    """An operator says that the cells run `settings`: those of a plan, or without one, of a rollback."""
    table, (p0_dbm, _, target_db) = cell_tables.latest(connection), settings
    rows = table.rows_of(ids)
    is_nr, has_target = (flags.take(rows, mode="clip") for flags in (table.is_nr, table.has_target))
    for unfit, cause in (
        (~np.isnan(p0_dbm) & ~valid_p0(p0_dbm, is_nr), "P0: their technology has changed"),
        (~np.isnan(target_db) & ~has_target, "target: they have lost their closed_loop_target_db"),
    ):
        if len(named := ids.filter(unfit & (rows != NO_CELL))):
            raise InputError(f"{some_of(named.to_list())} cannot run that {cause} since the plan was made")
    history.note_mark(connection, ids, settings, plan_id, now, at)
    counter_days.follow_history(connection, cells(connection, table), at or now)
