"""The stored counters, and the load that plans take from them.

A row is stored as it came. Where it states no setting, it is read under the one that the history has for its time. A
week's mean was measured under the mean of those, from which `planning.earlier_measurements` carries it over to today's.
"""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, date, datetime, timedelta

import polars as pl
from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, update

from ..cells.table import Cells
from ..counters.busy_hour import DAYS, BusyHours, busy_hours, check_plannable
from ..counters.feeds import Decisions, Feeds
from ..counters.selection import Selection
from ..counters.table import Counters
from ..counters.times import zone_named
from ..errors import InputError, quiet
from ..planning.from_counters import with_busy_hour
from . import history, schema
from .blobs import pack_table, unpack_table

#: Four weeks, counted back from the newest counters.
DAYS_KEPT = 28
STORED = "the stored counters"
_KEY = ("cell_id", "time")
_DAY = schema.counters.c.day


@dataclass(frozen=True)
class Reading:
    """How the stored counters are read. It is what the last of them came with."""

    #: That of their clock. Without it, the history's times are taken in UTC.
    time_zone: str | None = None
    interval_s: int | None = None
    whole_days: bool = False
    #: The choice of days, as ISO 8601 text.
    start: str | None = None
    end: str | None = None
    excluded: list[str] = field(default_factory=list)
    #: Counts the changes to the counters or to what ran under them, and the last of these that plans were judged by.
    version: int = 1
    judged_version: int = 0

    @property
    def selection(self) -> Selection:
        start, end = (datetime.fromisoformat(text) if text else None for text in (self.start, self.end))
        return Selection(start, end, list(map(date.fromisoformat, self.excluded)))

    def on_clock(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(time_s, zone_named(self.time_zone) or UTC).replace(tzinfo=None)


def reading(connection: Connection) -> Reading:
    return Reading(**connection.scalar(select(schema.network.c.counter_reading)) or {})


def set_reading(connection: Connection, how: Reading) -> None:
    connection.execute(update(schema.network).values(counter_reading=asdict(how)))


def _days(connection: Connection, which: ColumnElement[bool]) -> list[pl.DataFrame]:
    return list(map(unpack_table, connection.scalars(select(schema.counters.c.data).where(which).order_by(_DAY))))


def feeds(connection: Connection) -> Feeds:
    return {feed: Decisions(**json.loads(text)) for feed, text in connection.execute(select(schema.counter_feeds))}


def rows(connection: Connection, cells: Cells, days: int, *, with_history: bool = True) -> pl.DataFrame | None:
    """The chosen rows of `cells`, from so many days before the newest, each with the setting that it ran under."""
    if (newest := connection.scalar(select(func.max(_DAY)))) is None:
        return None
    how = reading(connection)
    last = min(date.fromisoformat(newest), (how.selection.end or datetime.max).date())
    if not (found := _days(connection, _DAY.between(str(last - timedelta(days=days)), str(last)))):
        return None
    table = pl.concat(found, how="diagonal_relaxed").filter(pl.col("cell_id").is_in(cells.ids.implode()))
    if not len(table := how.selection.chosen(table)):
        return None
    return history.on_clock(connection, how.time_zone).fill(table, how.interval_s) if with_history else table


def _take_busy_hours(connection: Connection, running: Cells) -> BusyHours:
    if (week := rows(connection, running, DAYS)) is None:
        raise InputError(f"{STORED}: none is of these cells and of the chosen days, within the {DAYS_KEPT} days kept")
    busy = busy_hours(running, Counters(week, STORED), whole_days=reading(connection).whole_days)
    means = busy.means.with_columns(until=pl.lit(week["time"].max()))
    if busy.cells_waiting and (earlier := _means(connection)) is not None:
        means = pl.concat([means, earlier.filter(pl.col("cell_id").is_in(busy.cells_waiting))], how="diagonal")
    connection.execute(update(schema.network).values(busy_hours=pack_table(means) if len(means) else None))
    return busy


def add(
    connection: Connection, counters: Counters, running: Cells, whole_days: bool, time_zone: str | None
) -> BusyHours:
    check_plannable(counters, running)
    for feed, decisions in counters.feeds.items():
        connection.execute(delete(schema.counter_feeds).where(schema.counter_feeds.c.feed == feed))
        connection.execute(insert(schema.counter_feeds).values(feed=feed, decisions=json.dumps(asdict(decisions))))
    known = counters.table.filter(pl.col("cell_id").is_in(running.ids.implode()))
    for (day,), new in known.group_by(pl.col("time").dt.date().cast(pl.String)):
        both = pl.concat([*_days(connection, day == _DAY), new], how="diagonal")
        merged = both.group_by(_KEY).agg(pl.exclude(*_KEY).drop_nulls().last())
        connection.execute(delete(schema.counters).where(day == _DAY))
        connection.execute(insert(schema.counters).values(day=day, data=pack_table(merged.sort(_KEY))))
    newest = date.fromisoformat(connection.execute(select(func.max(_DAY))).scalar_one())
    connection.execute(delete(schema.counters).where(str(newest - timedelta(days=DAYS_KEPT)) >= _DAY))
    before, chosen = reading(connection), counters.selection
    start, end = (time.isoformat() if time else None for time in (chosen.start, chosen.end))
    zone, interval_s = time_zone or before.time_zone, counters.interval_s or before.interval_s
    excluded = list(map(str, chosen.excluded))
    set_reading(connection, Reading(zone, interval_s, whole_days, start, end, excluded, before.version + 1))
    busy = _take_busy_hours(connection, running)
    findings = [line for line in busy.counters.findings if line not in counters.findings]
    return replace(busy, counters=replace(counters, findings=counters.findings + findings))


def follow_history(connection: Connection, running: Cells, since_s: float) -> None:
    """The history has changed from this time on. Stored rows that it concerns are read again."""
    how = reading(connection)
    set_reading(connection, replace(how, version=how.version + 1))
    if (until := newest_time(connection)) and how.on_clock(max(since_s, 0)) < until + timedelta(hours=1):
        # The load stays as it is if the table no longer has the counters' cells.
        with quiet(), suppress(InputError):
            _take_busy_hours(connection, running)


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


def assumptions(connection: Connection) -> list[str]:
    if (until := newest_time(connection)) is None:
        return []
    lines = [f"load is from the busy hour of the stored counters, up to {until:%Y-%m-%d %H:%M}"]
    if reading(connection).time_zone is None and history.loads(connection):
        lines.append("the counters' clock is taken to be UTC, to tell which settings they ran under; set time_zone")
    return lines
