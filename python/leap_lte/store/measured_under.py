"""The settings that ran when each measured column of the cell table was last refreshed."""

import numpy as np
import polars as pl
from sqlalchemy import Connection, select, update

from ..cells.setting import differ, or_else, setting_table, settings_of, with_settings
from ..cells.table import Cells
from ..counters.busy_hour import by_row
from ..planning.earlier_measurements import MEASUREMENTS, earlier_prefix
from . import schema
from .blobs import pack_table, unpack_table


def _load(connection: Connection, table: Cells) -> pl.DataFrame:
    """Where nothing is recorded, a table's measurements belong to the settings that it shows."""
    if (data := connection.scalar(select(schema.network.c.measured_under))) is not None:
        return unpack_table(data)
    return setting_table(table.ids, dict.fromkeys(map(earlier_prefix, MEASUREMENTS), settings_of(table)))


def _is_refreshed(before: Cells, after: Cells, measurement: str) -> bool:
    """Most values must be new: one that is edited by hand is no new measurement of the network."""
    values = after.numbers(measurement)
    stated = ~np.isnan(values)
    return bool(2 * (values != by_row(before.table, measurement, after))[stated].sum() > stated.sum())


def note_table(connection: Connection, before: Cells | None, after: Cells, running: Cells) -> None:
    """`after` has replaced `before` as the latest table, and `running` is the same with the settings that run."""
    recorded, by_prefix = _load(connection, before or after), {}
    for measurement in MEASUREMENTS:
        prefix, refreshed = earlier_prefix(measurement), before is None or _is_refreshed(before, after, measurement)
        kept = or_else(settings_of(recorded, prefix, like=after), settings_of(after))
        by_prefix[prefix] = settings_of(running) if refreshed else kept
    table = setting_table(after.ids, by_prefix)
    connection.execute(update(schema.network).values(measured_under=pack_table(table)))


def with_earlier_settings(connection: Connection, table: Cells, running: Cells) -> Cells:
    """`running`, which is the latest `table` with the settings that run, and those of any older measurement."""
    stated = [name for name in MEASUREMENTS if not np.isnan(table.numbers(name)).all()]
    if not stated:
        return running
    recorded, today = _load(connection, table), settings_of(running)
    for prefix in map(earlier_prefix, stated):
        if differ(then := settings_of(recorded, prefix, like=running), today).any():
            running = with_settings(running, then, prefix)
    return running
