"""The start and length of each row's interval, however an export writes them."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import polars as pl

from ..errors import InputError, quoted
from ..tables.batches import Batch
from ..tables.values import trimmed

_YEAR_LAST = re.compile(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4}|[0-9]{2})(?![0-9]),?(.*)")
_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})(.*)")
_CLOCK = re.compile(r"[ T]+([0-9]{1,2})((?::[0-9]{2}){0,2}(?:\.[0-9]+)?) ?([AP]M)? ?(Z|[-+][0-9:]+)?")
_LENGTH = re.compile(r"([0-9]+) ?(s|m|h|d|分|小时|天|$)")
_SECONDS = {"s": 1, "m": 60, "分": 60, "h": 3600, "小时": 3600, "d": 86_400, "天": 86_400}
#: A bare number under this is in minutes.
_SHORTEST_INTERVAL_S = 300
_EXCEL_EPOCH = datetime(1899, 12, 30)


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"the time zone {quoted(name)} is unknown; give one like Europe/Berlin") from None


def _moment(text: str, day_first: bool) -> datetime:
    text = re.sub(r" ?(UTC|GMT)$", "Z", text.upper().removesuffix("DST").strip()).replace("UTC", "").replace("GMT", "")
    if re.fullmatch("20[0-9]{8}([0-9]{2}){0,2}", text):
        return datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S")
    if re.fullmatch("1[0-9]{9}([0-9]{3})?", text):
        return datetime.fromtimestamp(int(text[:10]), UTC)
    if re.fullmatch(r"[3-6][0-9]{4}(\.[0-9]+)?", text):
        return _EXCEL_EPOCH + timedelta(minutes=round(float(text) * 1440))
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day, rest = match.groups()
    elif match := _YEAR_LAST.fullmatch(text):
        month, day, year, rest = match.groups()
        month, day = (day, month) if day_first else (month, day)
    else:
        return datetime.fromisoformat(text)
    midnight = datetime(int(year) + 2000 * (len(year) == 2), int(month), int(day))
    if not rest:
        return midnight
    if not (clock := _CLOCK.fullmatch(rest)) or int(clock[1]) > 24:
        raise ValueError(text)
    hours = int(clock[1]) % 12 + 12 * (clock[3] == "PM") if clock[3] else int(clock[1])
    return datetime.fromisoformat(f"{midnight:%Y-%m-%d}T00{clock[2]}{clock[4] or ''}") + timedelta(hours=hours)


def _moments(texts: list[str], day_first: bool, zone: ZoneInfo | None) -> dict[str, datetime]:
    """On the local clock, with the offset that the text has or is converted to."""
    found = {}
    for text in texts:
        try:
            # A spreadsheet's times are a hair off.
            moment = (_moment(text, day_first) + timedelta(seconds=0.5)).replace(microsecond=0)
            found[text] = moment.astimezone(zone) if zone and moment.tzinfo else moment
        except (ValueError, OverflowError):
            continue
    return found


def _span(moments: dict[str, datetime]) -> timedelta:
    walls = [moment.replace(tzinfo=None) for moment in moments.values()]
    return max(walls) - min(walls)


def _parsed(batch: Batch, text: pl.Series, zone: ZoneInfo | None) -> tuple[pl.Series, pl.Series]:
    """The wall clock, and its offset from UTC where the text has one."""
    texts, order = text.drop_nulls().unique().to_list(), batch.layout.date_order
    moments, other = _moments(texts, order != "mdy", zone), _moments(texts, order == "dmy", zone)
    if not moments and not other:
        shown = quoted(text.drop_nulls()[0]) if texts else "an empty value"
        raise InputError(f"{batch.place(0)}: {shown} is not a time like 2030-01-31 14:00, and nor is any other")
    if moments != other:
        # Days in a row, read as months, lie far apart.
        ranks = [(-len(each), _span(each) if each else timedelta()) for each in (moments, other)]
        if ranks[0] == ranks[1]:
            hint = batch.layout.hint('date_order = "dmy" or "mdy"')
            raise InputError(f"{batch.name}: {quoted(min(moments))} may have the day or the month first; {hint}")
        moments = moments if ranks[0] < ranks[1] else other
    walls = {key: moment.replace(tzinfo=None) for key, moment in moments.items()}
    offsets = {key: moment.strftime("%z") or None for key, moment in moments.items()}
    return (
        text.replace_strict(walls, default=None, return_dtype=pl.Datetime("us")),
        text.replace_strict(offsets, default=None, return_dtype=pl.String),
    )


def _start_text(batch: Batch) -> pl.Series | None:
    text = {name: trimmed(batch.frame[name]) for name in ("time", "date", "hour", "minute") if name in batch.frame}
    # A spreadsheet gives a time of day a date of its own.
    clocks = {name: text[name].str.replace("^1899-12-3[01] ", "") for name in ("hour", "time") if name in text}
    for name, clock in clocks.items():
        day = text.get("date", text.get("time") if name == "hour" else None)
        if day is not None and clock.str.contains("(?i)^[0-9]{1,2}(:[0-9:.]+)? ?([ap]m)?$").any():
            if "minute" in text and not clock.str.contains(":").any():
                clock = clock + ":" + text["minute"].str.zfill(2)
            if name == "time" or not day.str.contains("[ T]0?[1-9]").any():
                return day.str.replace("[ T]0?0:00[0:.]*$", "") + " " + clock
    return text.get("time", text.get("date"))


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
    start = _start_text(batch)
    time, offset = _parsed(batch, trimmed(batch.frame["end_time"]) if start is None else start, zone)
    stated = pl.Series(dtype=pl.Int64)
    if start is not None and "end_time" in batch.frame and trimmed(batch.frame["end_time"]).count():
        stated = (_parsed(batch, trimmed(batch.frame["end_time"]), zone)[0] - time).dt.total_minutes(fractional=True)
        stated = (60 * stated.round()).cast(pl.Int64)
    elif "interval" in batch.frame:
        text = trimmed(batch.frame["interval"])
        lengths = {each: _length_s(each) for each in text.drop_nulls().unique()}
        stated = text.replace_strict(lengths, default=None, return_dtype=pl.Int64) if lengths else stated
    # The commonest, as the clock may change within an interval.
    stated = stated.filter(stated > 0).mode().sort()
    interval_s = stated[0] if len(stated) else commonest_step_s(pl.DataFrame({"cell_id": ids, "time": time}))
    if start is None:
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
