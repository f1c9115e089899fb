"""The length of each row's interval, and the changes of the local clock."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import polars as pl

from ..errors import InputError, quoted
from ..tables.batches import Batch
from ..tables.values import trimmed
from .starts import read_starts

_LENGTH = re.compile(r"([0-9]+) ?(s|m|h|d|分|小时|天|$)")
_SECONDS = {"s": 1, "m": 60, "分": 60, "h": 3600, "小时": 3600, "d": 86_400, "天": 86_400}
#: A bare number under this is in minutes.
_SHORTEST_INTERVAL_S = 300


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"the time zone {quoted(name)} is unknown; give one like Europe/Berlin") from None


def _length_s(text: str) -> int | None:
    if not (match := _LENGTH.match(text.lower().removeprefix("pt"))):
        return None
    count = int(match[1][:9])
    # A bare 1 may be an hour or a day.
    return count * _SECONDS.get(match[2], 0 if count < 5 else 60 if count < _SHORTEST_INTERVAL_S else 1) or None


def commonest_step_s(rows: pl.DataFrame) -> int | None:
    """Between one `time` of a `cell_id` and its next."""
    times = rows.select("cell_id", "time").drop_nulls().unique().sort("cell_id", "time")
    steps = times.select(pl.col("time").diff().over("cell_id").dt.total_seconds()).to_series().drop_nulls()
    return int(steps.mode().sort()[0]) if len(steps) else None


def read_times(batch: Batch, ids: pl.Series, zone: ZoneInfo | None) -> pl.DataFrame:
    """`time`, `utc_offset` and `interval_s`, each null where the table does not tell."""
    rows, is_end = read_starts(batch, zone)
    time, offset, stated = rows["time"], rows["utc_offset"], rows["interval_s"]
    if not stated.count() and "interval" in batch.frame:
        text = trimmed(batch.frame["interval"])
        lengths = {each: _length_s(each) for each in text.drop_nulls().unique()}
        stated = text.replace_strict(lengths, default=None, return_dtype=pl.Int64) if lengths else stated
    # The commonest, as the clock may change within an interval.
    stated = stated.filter(stated > 0).mode().sort()
    interval_s = stated[0] if len(stated) else commonest_step_s(pl.DataFrame({"cell_id": ids, "time": time}))
    if is_end:
        if interval_s is None:
            raise InputError(f"{batch.name}: has the end of one interval, but neither its start nor its length")
        time -= timedelta(seconds=interval_s)
    return pl.DataFrame({"time": time, "utc_offset": offset}).with_columns(interval_s=pl.lit(interval_s, pl.Int64))


def is_shown_twice(time: datetime, zone: ZoneInfo | None) -> bool:
    """Whether clocks go back over this time. Without a zone: a Sunday night when some country's do."""
    if zone is None:
        week = (time.month, time.day > 24, time.day < 8)
        return time.weekday() == 6 and 1 <= time.hour <= 3 and week in ((10, 1, 0), (11, 0, 1), (4, 0, 1))
    return zone.utcoffset(time) > zone.utcoffset(time.replace(fold=1))  # type: ignore[operator]


def is_skipped(time: datetime, zone: ZoneInfo | None) -> bool:
    """Whether clocks go forward over this time."""
    return zone is not None and time.replace(tzinfo=zone).astimezone(UTC).astimezone(zone).replace(tzinfo=None) != time
