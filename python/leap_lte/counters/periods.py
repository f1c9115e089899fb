"""The length of each row's interval: as the mapping or the row states it, or else as the feed's times suggest."""

import re
import unicodedata
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ..errors import InputError, quoted
from ..tables.batches import Batch
from ..tables.values import trimmed
from .feeds import Decisions, Joined, UndecidedError
from .times import read_times

HOUR_S, DAY_S = 3600, 86_400
_START = ("time", "date", "hour", "minute")
#: The periods that equipment counts over, and those that an OSS adds up to.
_COUNTED_S = (60, 300, 600, 900, 1200, 1800, HOUR_S)
_USUAL_S = (*_COUNTED_S[1:], *(hours * HOUR_S for hours in (2, 3, 4, 6, 12, 24, 168)))
_UNITS_S = {
    "ms|millisec(ond)?s?": 0.001,
    "s|sec(ond)?s?|秒": 1,
    "m|min(ute)?s?|分钟?": 60,
    "h|hrs?|hours?|hourly|小时": HOUR_S,
    "d|days?|daily|天": DAY_S,
    "w|weeks?|weekly|周": 7 * DAY_S,
}
#: So many longer gaps in a row are another period, and not missing rows.
_LONGER_IN_A_ROW = 4
#: So many times are remembered, and a feed that arrives file by file must show half as many.
_TIMES_KEPT = 8


def _unit_s(word: str) -> float | None:
    return next((seconds for pattern, seconds in _UNITS_S.items() if re.fullmatch(pattern, word)), None)


def _length_s(text: str, header_unit_s: float | None) -> int | None:
    """A bare number has the one unit that makes a usual period of it. A bare 1 may be an hour or a day."""
    text = unicodedata.normalize("NFKC", text).lower()
    if clock := re.fullmatch(r"(?:1899-12-3[01] |([0-9]{1,3}) days?,? )?([0-9]{1,3}):([0-9]{2})(?::00[.0]*)?", text):
        return int(clock[1] or 0) * DAY_S + int(clock[2]) * HOUR_S + int(clock[3]) * 60 or None
    if not (match := re.fullmatch(r"(?:pt?(?=[0-9]))?([0-9]{1,9}(?:[.,][0-9]+)?)?[ _-]*([^\W\d]*)\.?", text)):
        return None
    count = float((match[1] or "1").replace(",", "."))
    if match[2] or header_unit_s:
        return round(count * ((_unit_s(match[2]) if match[2] else header_unit_s) or 0)) or None
    fitting = {round(count * unit_s) for unit_s in _UNITS_S.values()}.intersection(_USUAL_S)
    return fitting.pop() if len(fitting) == 1 else None


def _stated_s(batch: Batch) -> pl.Series:
    values = batch.frame["interval"]
    if values.dtype == pl.Duration:
        return values.dt.total_seconds()
    words = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", batch.header.name_of("interval")).lower())
    unit_s = batch.layout.scale.get("interval") or _unit_s(batch.units.get("interval", "".join(words[-1:])).lower())
    return pl.Series([_length_s(text, unit_s) if text else None for text in trimmed(values)], dtype=pl.Int64)


def _times(batch: Batch, frame: pl.DataFrame, zone: ZoneInfo | None) -> pl.DataFrame:
    batch = replace(batch, frame=frame)
    return read_times(batch, pl.repeat("", len(frame), eager=True), zone).select("time", "utc_offset")


def _in_feeds_order(batch: Batch, frame: pl.DataFrame, zone: ZoneInfo | None, decisions: Decisions) -> pl.DataFrame:
    """Takes the order of day and month from `decisions`, and notes it there once only one order fits."""

    def read(order: str | None) -> pl.DataFrame | None:
        try:
            return _times(replace(batch, layout=replace(batch.layout, date_order=order), doubts=[]), frame, zone)
        except InputError:
            return None

    if batch.layout.date_order:
        return _times(batch, frame, zone)
    readings = {order: times for order in ("dmy", "mdy") if (times := read(order)) is not None}
    placed = {order: times["time"].count() for order, times in readings.items()}
    fitting = [order for order in placed if placed[order] == max(placed.values())]
    differ = len(fitting) == 2 and not readings["dmy"].equals(readings["mdy"])
    if differ and decisions.date_order:
        return readings[decisions.date_order]
    try:
        times = _times(batch, frame, zone)
    except InputError as error:
        raise (UndecidedError(str(error)) if differ else error) from None
    if len(taken := [order for order in fitting if readings[order].equals(times)]) == 1:
        decisions.date_order = taken[0]
    return times


def _between_s(start: datetime, start_offset: str | None, end: datetime, end_offset: str | None) -> int:
    if start_offset and end_offset:
        start, end = datetime.fromisoformat(f"{start}{start_offset}"), datetime.fromisoformat(f"{end}{end_offset}")
    minutes = round((end - start).total_seconds() / 60)
    # An end may be written as the interval's last minute.
    return 60 * (minutes + (60 * (minutes + 1) in _USUAL_S))


def _from_ends_s(starts: pl.DataFrame, ends: pl.DataFrame, zone: ZoneInfo | None) -> pl.Series:
    def offset(time: datetime, stated: str | None) -> str | None:
        return stated or time.replace(tzinfo=zone).strftime("%z")

    lengths = [
        _between_s(start, offset(start, start_offset), end, offset(end, end_offset)) if start and end else 0
        for (start, start_offset), (end, end_offset) in zip(starts.rows(), ends.rows(), strict=True)
    ]
    seconds = pl.Series([length if length > 0 else None for length in lengths], dtype=pl.Int64)
    if not seconds.count():
        return seconds
    # Bare times gain an hour in the night when clocks change.
    usual, time = seconds.drop_nulls().mode().min(), pl.col("time").dt
    night = (time.weekday() == 7) & (time.hour() <= 3) & time.month().is_in([3, 4, 9, 10, 11])
    changed = night & pl.col("utc_offset").is_null() & (pl.lit(seconds) - pl.lit(usual) == HOUR_S)
    return starts.select(pl.when(changed).then(pl.lit(usual, pl.Int64)).otherwise(seconds)).to_series()


def stated_intervals(batch: Joined, zone: ZoneInfo | None, decisions: Decisions) -> pl.DataFrame:
    """`time`, `utc_offset` and `interval_s`, null where a row does not tell. Without a start, `time` is the end."""
    few, positions = batch.distinct((*_START, "end_time", "interval"))
    starts, ends = few.frame.select(column for column in _START if column in few.frame), None
    if "end_time" in few.frame and (not starts.width or trimmed(few.frame["end_time"]).count()):
        ends = few.frame.select(time="end_time")
    times = _in_feeds_order(few, starts if starts.width or ends is None else ends, zone, decisions)
    lengths: list[pl.Expr | pl.Series] = [pl.lit(batch.layout.interval_s, pl.Int64)]
    if starts.width and ends is not None and not batch.layout.interval_s:
        if "date" in starts and trimmed(ends["time"]).str.contains("^[0-9]{1,2}:").any():
            ends = ends.with_columns(starts["date"])
        lengths.append(_from_ends_s(times, _in_feeds_order(few, ends, zone, decisions), zone))
    if "interval" in few.frame:
        lengths.append(_stated_s(few))
    return times.with_columns(interval_s=pl.coalesce(lengths))[positions]


def _gaps_s(rows: pl.DataFrame, decisions: Decisions) -> pl.Series:
    """From each time of a cell to its next, and 0 between cells. Files of one interval go on from earlier ones."""
    minutes = (rows["time"].dt.epoch("s").to_numpy() + 30) // 60
    latest = sorted({*decisions.latest_minutes, *pl.Series(minutes).unique().top_k(_TIMES_KEPT)})
    decisions.latest_minutes, has_earlier = latest[-_TIMES_KEPT:], bool(decisions.latest_minutes)
    gaps = np.diff(np.sort((rows["cell"].to_numpy().astype(np.int64) << 34) + minutes))
    gaps = gaps[gaps > 0]
    gaps[gaps > 2**33] = 0
    return pl.Series(60 * (np.diff(latest) if has_earlier and not gaps.any() else gaps), dtype=pl.Int64)


def _suggested_s(
    batch: Batch, rows: pl.DataFrame, decisions: Decisions, needed: bool, more_to_come: bool
) -> int | None:
    """The shortest gap between rows. That is no proof, so it is said, and refused where it is no usual period."""
    gaps, hint = _gaps_s(rows, decisions), batch.layout.hint("interval_s (900 for a quarter of an hour)")
    seen = set(gaps.unique()) - {0}
    step_s = min(seen.intersection(_COUNTED_S), default=None)
    if step_s is None and DAY_S in seen and rows["time"].dt.hour().max() == 0:
        step_s = DAY_S
    if not needed:
        return step_s or min(seen, default=None)
    if step_s is None or (more_to_come and step_s < DAY_S and len(decisions.latest_minutes) < _TIMES_KEPT // 2):
        cause = f"; its rows are {timedelta(seconds=min(seen))} apart, which does not prove it" if seen else ""
        refusal = UndecidedError if more_to_come else InputError
        raise refusal(f"{batch.name}: has intervals of unknown length{cause}; {hint}")
    if longer := [gap for gap in seen.intersection(_COUNTED_S) if gap > step_s]:
        runs = gaps.rle().struct.unnest().filter(pl.col("value").is_in(longer), pl.col("len") >= _LONGER_IN_A_ROW)
        if len(runs):
            raise InputError(
                f"{batch.name}: some rows are {step_s // 60} minutes apart and others {runs['value'][0] // 60}, and "
                f"none states its length; add a column interval such as {quoted('15 min')}, or if all have one, {hint}"
            )
    batch.doubt(f"no row states its length, so it is taken as the gap between rows, {step_s // 60} min; if not, {hint}")
    return step_s


def with_periods(
    batch: Batch, rows: pl.DataFrame, decisions: Decisions, *, has_sums: bool, more_to_come: bool
) -> pl.DataFrame:
    """The rows of a whole feed, with `time` as the start and `interval_s` wherever it can be told."""
    only_ends, stated = not any(column in batch.frame for column in _START), rows["interval_s"]
    if only_ends:
        is_last_minute = pl.col("time").dt.minute() % 5 == 4
        next_minute = pl.col("time").dt.truncate("1m") + timedelta(minutes=1)
        rows = rows.with_columns(time=pl.when(is_last_minute).then(next_minute).otherwise("time"))
    if stated.has_nulls() and not stated.count():
        step_s = _suggested_s(batch, rows, decisions, has_sums or only_ends, more_to_come)
        rows = rows.with_columns(interval_s=pl.lit(step_s, pl.Int64))
    elif stated.has_nulls() and stated.min() == stated.max():
        rows = rows.with_columns(stated.fill_null(stated.max()))
    elif stated.has_nulls() and (has_sums or only_ends):
        batch.doubt(f"{stated.null_count():,} row(s) state no length where the others differ, so their sums are unused")
    if only_ends:
        rows = rows.with_columns(time=pl.col("time") - pl.duration(seconds="interval_s")).drop_nulls("time")
    return rows
