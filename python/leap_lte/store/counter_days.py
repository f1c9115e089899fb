"""The stored counters, and the load that plans take from them.

Each row keeps the setting that it states, or else the one that its cell ran when the row first arrived. A week's mean
was measured under the mean of those, from which `planning.earlier_measurements` carries it over to today's.
"""

import json
from dataclasses import asdict, replace
from datetime import date, datetime, timedelta

import polars as pl
from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from ..cells.setting import SETTING, setting_table, settings_of
from ..cells.table import Cells
from ..counters.busy_hour import DAYS, BusyHours, busy_hours, check_plannable
from ..counters.feeds import Decisions, Feeds
from ..counters.table import Counters
from ..planning.from_counters import with_busy_hour
from . import schema
from .blobs import pack_table, unpack_table

#: Four weeks, counted back from the newest counters.
DAYS_KEPT = 28
_STORED = "the stored counters"
_KEY = ("cell_id", "time")
_DAY = schema.counters.c.day


def _days(connection: Connection, which: ColumnElement[bool]) -> list[pl.DataFrame]:
    return list(map(unpack_table, connection.scalars(select(schema.counters.c.data).where(which).order_by(_DAY))))


def feeds(connection: Connection) -> Feeds:
    return {feed: Decisions(**json.loads(text)) for feed, text in connection.execute(select(schema.counter_feeds))}


def add(connection: Connection, counters: Counters, running: Cells, whole_days: bool) -> BusyHours:
    check_plannable(counters, running)
    for feed, decisions in counters.feeds.items():
        connection.execute(delete(schema.counter_feeds).where(schema.counter_feeds.c.feed == feed))
        connection.execute(insert(schema.counter_feeds).values(feed=feed, decisions=json.dumps(asdict(decisions))))
    stated = {column: f"stated_{column}" for column in SETTING if column in counters.table}
    rows = counters.table.rename(stated).join(setting_table(running.ids, {"": settings_of(running)}), "cell_id")
    for (day,), new in rows.group_by(pl.col("time").dt.date().cast(pl.String)):
        both = pl.concat([*_days(connection, day == _DAY), new], how="diagonal")
        merged = both.group_by(_KEY).agg(pl.exclude(*_KEY, *SETTING).drop_nulls().last(), pl.col(SETTING).first())
        merged = merged.with_columns(pl.coalesce(own, column).alias(column) for column, own in stated.items())
        merged = merged.drop(stated.values())
        connection.execute(delete(schema.counters).where(day == _DAY))
        connection.execute(insert(schema.counters).values(day=day, data=pack_table(merged.sort(_KEY))))
    newest = date.fromisoformat(connection.execute(select(func.max(_DAY))).scalar_one())
    connection.execute(delete(schema.counters).where(str(newest - timedelta(days=DAYS_KEPT)) >= _DAY))
    last = min(newest, (counters.selection.end or datetime.max).date())
    # The days that release 0.2 stored lack the column of targets.
    week = pl.concat(
        [rows.clear().select(*_KEY, *SETTING), *_days(connection, str(last - timedelta(days=DAYS)) <= _DAY)],
        how="diagonal",
    )
    week = counters.selection.rows_of(week.filter(pl.col("cell_id").is_in(running.ids.implode())), _STORED)
    busy = busy_hours(running, Counters(week, _STORED), whole_days=whole_days)
    means = busy.means.with_columns(until=pl.lit(week["time"].max()))
    if busy.cells_waiting and (earlier := _means(connection)) is not None:
        means = pl.concat([means, earlier.filter(pl.col("cell_id").is_in(busy.cells_waiting))], how="diagonal")
    connection.execute(update(schema.network).values(busy_hours=pack_table(means) if len(means) else None))
    findings = [line for line in busy.counters.findings if line not in counters.findings]
    return replace(busy, counters=replace(counters, findings=counters.findings + findings))


def drop(connection: Connection) -> None:
    connection.execute(delete(schema.counters))
    connection.execute(delete(schema.counter_feeds))
    connection.execute(update(schema.network).values(busy_hours=None))


def _means(connection: Connection) -> pl.DataFrame | None:
    data = connection.scalar(select(schema.network.c.busy_hours))
    return None if data is None else unpack_table(data)


def newest_time(connection: Connection) -> datetime | None:
    return None if (means := _means(connection)) is None else means["until"][0]


def with_load(connection: Connection, running: Cells) -> Cells:
    """`running` with the busy hour's load, and the settings that it was measured under if those are not today's."""
    return running if (means := _means(connection)) is None else with_busy_hour(running, means)
