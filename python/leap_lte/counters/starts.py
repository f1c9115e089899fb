"""When each row's interval starts, from whichever columns an export has for that."""

import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from ..errors import InputError, log, quoted
from ..tables.batches import Batch
from ..tables.times import DateReading, MixedDatesError, Stamp, TimeColumn, UnclearDatesError, end_at, read_clocks
from ..tables.values import trimmed
from .feeds import Decisions, Feeds, UndecidedError, feed_of

_DATED = ("time", "date", "end_time")
_FORMAT_HINT = 'time_format, such as "%d.%m.%Y %H:%M",'


def _texts(values: pl.Series) -> list[str]:
    return trimmed(values.unique(maintain_order=True)).drop_nulls().to_list()


def _reading(batches: list[Batch], earlier: Feeds | None = None) -> DateReading:
    first = batches[0]
    texts = {text for batch in batches for name in _DATED if name in batch.frame for text in _texts(batch.frame[name])}
    column = TimeColumn(texts, first.layout.time_format)
    try:
        return column.reading(first.layout.date_order)
    except UnclearDatesError as error:
        if order := (earlier or {}).get(feed_of(first), Decisions()).date_order:
            return column.reading(order)
        hint = first.layout.hint('date_order = "dmy", "mdy" or "ymd"')
        raise UndecidedError(f"{first.name}: {error}; {hint}", feed_of(first)) from None
    except MixedDatesError as error:
        if batches[1:]:
            raise
        raise InputError(f"{first.name}: {error}; export it again, and do not save it from a spreadsheet") from None


def with_dates_settled(batches: Iterable[Batch], earlier: Feeds | None = None) -> list[Batch]:
    """The tables, each with the order of day and month that all those of its layout show, or `earlier` ones did."""
    tables = list(batches)
    feeds: dict[tuple[str, ...], list[Batch]] = {}
    for batch in tables:
        feeds.setdefault(tuple(batch.header.plain_names), []).append(batch)
    for feed in feeds.values():
        try:
            readings = [_reading(feed, earlier)] * len(feed)
        except MixedDatesError:
            # Saved on different computers, so each file has to show its own order.
            readings = [_reading([batch]) for batch in feed]
        for batch, reading in zip(feed, readings, strict=True):
            batch.dates = reading
        if readings[0].finding:
            log.info(f"{feed[0].name}: {readings[0].finding}")
    return tables


def _unreadable(batch: Batch, column: str, example: str, remedy: str) -> InputError:
    text = trimmed(batch.frame[column])
    name = quoted(batch.header.name_of(column))
    if not text.count():
        return InputError(f"{batch.name}: the column {name} is empty, so no row has a time")
    row = int(text.is_not_null().arg_max() or 0)
    return InputError(
        f"{batch.place(row)}: {quoted(text[row])} in {name} is not {example}, and nor is any other; {remedy}"
    )


def _stamps(batch: Batch, rows: pl.DataFrame, column: str, dates: DateReading) -> list[Stamp | None]:
    if column not in rows:
        return [None] * len(rows)
    stamps = TimeColumn(_texts(rows[column]), batch.layout.time_format).stamps(dates)
    return [stamps.get(text) for text in rows[column]]


def _with_clocks(batch: Batch, rows: pl.DataFrame, column: str, days: list[Stamp | None]) -> list[Stamp | None]:
    """Days joined with a column of hours or times of day, and perhaps one of minutes."""
    if not (clocks := read_clocks(_texts(rows[column]))):
        raise _unreadable(batch, column, "a time of day like 14 or 14:00", "write it so")
    hours = {start.since_midnight / timedelta(hours=1) for start, _ in clocks.values()}
    if 24 in hours and 0 not in hours:
        batch.doubt(
            f"{quoted(batch.header.name_of(column))} runs to 24, which is read as the start of the next day; "
            "if it numbers the hours from 1, every time is an hour late, so subtract 1 from it"
        )
    has_minutes = "minute" in rows and rows["minute"].count() and all(hour.is_integer() for hour in hours)
    joined: list[Stamp | None] = []
    for day, text, minute in zip(days, rows[column], rows["minute"] if has_minutes else "0" * len(rows), strict=True):
        if day is None or text not in clocks or not re.fullmatch(r"[0-5]?[0-9](\.0)?", minute or ""):
            joined.append(None)
            continue
        first, last = clocks[text]
        start = first._replace(offset=first.offset or day.start.tzinfo).on(day.start.date())
        start += timedelta(minutes=float(minute))
        joined.append(Stamp(start, end_at(start, last) if last and not has_minutes else None))
    return joined


def _starts(batch: Batch, rows: pl.DataFrame, dates: DateReading) -> list[Stamp | None]:
    by_column = {name: _stamps(batch, rows, name, dates) for name in ("time", "date")}
    dated = [name for name, stamps in by_column.items() if any(stamps)]
    filled = [name for name in ("time", "hour", "date") if name in rows and rows[name].count()]
    clock = next((name for name in filled if name not in dated and name != "date"), None)
    for name in dated:
        if any(stamp and (stamp.start.time() != datetime.min.time() or stamp.end) for stamp in by_column[name]):
            return by_column[name]
    if dated:
        return _with_clocks(batch, rows, clock, by_column[dated[0]]) if clock else by_column[dated[0]]
    column = "date" if "date" in filled else next(name for name in _DATED if name in rows)
    if column == "time" and read_clocks(texts := _texts(rows[column])) and all(":" in text for text in texts):
        raise InputError(f"{batch.name}: {quoted(batch.header.name_of(column))} has no date; add a column Date")
    raise _unreadable(batch, column, "a time like 2030-01-31 14:00", batch.layout.hint(_FORMAT_HINT))


def _length_s(start: datetime, end: datetime, zone: ZoneInfo | None) -> int | None:
    if start.tzinfo is None or end.tzinfo is None:
        start, end = start.replace(tzinfo=None), end.replace(tzinfo=None)
        # Around a clock change, the zone tells how long a day was. Of an hour, the wall clock may show either end.
        if zone and end - start > timedelta(hours=2):
            start, end = (each.replace(tzinfo=zone).astimezone(ZoneInfo("UTC")) for each in (start, end))
    # An end may be written as 08:59:59.
    length_s = 60 * round((end - start) / timedelta(minutes=1))
    return length_s if length_s > 0 else None


def _on_local_clock(moment: datetime, zone: ZoneInfo | None) -> tuple[datetime, str | None]:
    # A spreadsheet's times are a hair off.
    moment = (moment + timedelta(seconds=0.5)).replace(microsecond=0)
    moment = moment.astimezone(zone) if zone and moment.tzinfo else moment
    return moment.replace(tzinfo=None), moment.strftime("%z") or None


def _ends(batch: Batch, rows: pl.DataFrame, starts: list[Stamp | None], dates: DateReading) -> list[datetime | None]:
    ends = _stamps(batch, rows, "end_time", dates)
    if any(ends) or "end_time" not in rows:
        return [end.start if end else start and start.end for start, end in zip(starts, ends, strict=True)]
    clocks = read_clocks(_texts(rows["end_time"]))
    return [
        start and (end_at(start.start, clocks[text][0]) if text in clocks else start.end)
        for start, text in zip(starts, rows["end_time"], strict=True)
    ]


def read_starts(batch: Batch, zone: ZoneInfo | None) -> tuple[pl.DataFrame, bool]:
    """Each row's `time` on the local clock, its `utc_offset`, and `interval_s` from its start to its end.

    Each is null where the table does not tell. The flag says that `time` is the end, as the table has no start.
    """
    dates = batch.dates or _reading([batch])
    if dates.doubt:
        remedy = "" if "spreadsheet" in dates.doubt else f"; if not, {batch.layout.hint('date_order')}"
        batch.doubt(dates.doubt + remedy)
    written = batch.frame.select(name for name in (*_DATED, "hour", "minute") if name in batch.frame)
    distinct = written.unique()
    rows = pl.DataFrame([trimmed(values) for values in distinct])
    has_start = any(name in rows and rows[name].count() for name in ("time", "hour"))
    if is_end := "end_time" in rows and bool(rows["end_time"].count()) and not has_start:
        # Beside an end, a date only says which day that is on.
        rows = rows.drop("time", "hour", strict=False).rename({"end_time": "time"})
        batch = replace(batch, frame=batch.frame.with_columns(time="end_time"))
    starts = _starts(batch, rows, dates)
    found = [
        (*_on_local_clock(start.start, zone), end and _length_s(start.start, end, zone)) if start else (None,) * 3
        for start, end in zip(starts, _ends(batch, rows, starts, dates), strict=True)
    ]
    schema = pl.Schema({"start": pl.Datetime("us"), "utc_offset": pl.String(), "interval_s": pl.Int64()})
    lookup = distinct.hstack(pl.DataFrame(found, schema, orient="row"))
    joined = written.join(lookup, written.columns, "left", nulls_equal=True, maintain_order="left")
    return joined.select(pl.col("start").alias("time"), "utc_offset", "interval_s"), is_end
