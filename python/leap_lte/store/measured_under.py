"""The settings that ran when each measured column of the cell table was last refreshed."""

import numpy as np
import polars as pl
from sqlalchemy import Connection, select, update

from .._typing import Floats
from ..cells.table import Cells
from ..planning.earlier_measurements import MEASUREMENTS, setting_columns
from . import schema
from .blobs import pack_table, unpack_table

_SETTING = ("p0_dbm", "alpha")


def _by_row(source: Cells, column: str, cells: Cells) -> Floats:
    return np.append(source.numbers(column), np.nan).take(source.rows_of(cells.ids), mode="clip")


def _load(connection: Connection, table: Cells) -> Cells:
    """Where nothing is recorded, a table's measurements belong to the settings that it shows."""
    if (data := connection.scalar(select(schema.network.c.measured_under))) is not None:
        return Cells(unpack_table(data))
    names = (pair for name in MEASUREMENTS for pair in zip(setting_columns(name), _SETTING, strict=True))
    return table.with_columns(**{column: table.numbers(shown) for column, shown in names})


def _is_refreshed(before: Cells, after: Cells, measurement: str) -> bool:
    """Most values must be new: one that is edited by hand is no new measurement of the network."""
    values = after.numbers(measurement)
    stated = ~np.isnan(values)
    return bool(2 * (values != _by_row(before, measurement, after))[stated].sum() > stated.sum())


def note_table(connection: Connection, before: Cells | None, after: Cells, running: Cells) -> None:
    """`after` has replaced `before` as the latest table, and `running` is the same with the settings that run."""
    recorded, columns = _load(connection, before or after), {}
    for measurement in MEASUREMENTS:
        refreshed = before is None or _is_refreshed(before, after, measurement)
        for column, setting in zip(setting_columns(measurement), _SETTING, strict=True):
            earlier = _by_row(recorded, column, after)
            kept = np.where(np.isnan(earlier), after.numbers(setting), earlier)
            columns[column] = running.numbers(setting) if refreshed else kept
    table = pl.DataFrame({"cell_id": after.ids} | columns, nan_to_null=True)
    connection.execute(update(schema.network).values(measured_under=pack_table(table)))


def with_earlier_settings(connection: Connection, table: Cells, running: Cells) -> Cells:
    """`running`, which is the latest `table` with the settings that run, and those of any older measurement."""
    stated = [name for name in MEASUREMENTS if not np.isnan(table.numbers(name)).all()]
    if not stated:
        return running
    recorded, today = _load(connection, table), list(map(running.numbers, _SETTING))
    for measurement in stated:
        then = {column: _by_row(recorded, column, running) for column in setting_columns(measurement)}
        if not np.array_equal(list(then.values()), today, equal_nan=True):
            running = running.with_columns(**then)
    return running
