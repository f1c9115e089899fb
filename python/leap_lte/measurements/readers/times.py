"""When reports were measured, from the times that their file states."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import polars as pl

#: The years 2005 to 2100. Anything else is a clock that was never set, a marker for empty, or no date at all.
_PLAUSIBLE_S = (1_104_537_600, 4_102_444_800)
_UNITS_PER_SECOND = (1, 10**3, 10**6, 10**9)
_CLOCK = (
    r"(?:[T_ ,-]*(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?P<half>[AP]M)?\s*(?P<zone>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
)
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _CLOCK)
_DAY_FIRST = re.compile(r"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.](?P<year>\d{4})" + _CLOCK)
_MONTH_FIRST = re.compile(r"(?P<month>\d\d?)[-/](?P<day>\d\d?)[-/](?P<year>\d{4})" + _CLOCK)
_COMPACT = re.compile(r"(20\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)?(?:\.?\d{3})?)?(Z|[+-]\d{4})?")


class TimeSpan(NamedTuple):
    """In seconds since 1970. A time without a zone is read as UTC."""

    earliest_s: float
    latest_s: float
    lacks_zone: bool


def _instant(text: str, form: re.Pattern[str]) -> tuple[float, bool] | None:
    """The seconds since 1970, and whether the text lacks a zone."""
    if compact := _COMPACT.fullmatch(text):
        text, form = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or ""), _YEAR_FIRST
    with suppress(ValueError, OverflowError):
        if not (part := form.fullmatch(text)):
            seconds = (float(text) / unit for unit in _UNITS_PER_SECOND)
            return next(((value, False) for value in seconds if _PLAUSIBLE_S[0] <= value < _PLAUSIBLE_S[1]), None)
        hour = int(part["hour"] or 0)
        hour = hour % 12 + 12 * (part["half"] == "PM") if part["half"] else hour
        moment = datetime(
            int(part["year"]), int(part["month"]), int(part["day"]), hour, int(part["minute"] or 0), tzinfo=UTC
        )
        offset = timedelta(hours=int(part["zone_hours"] or 0), minutes=int(part["zone_minutes"] or 0))
        moment += offset if part["sign"] == "-" else -offset
        time_s = moment.timestamp() + float((part["second"] or "0").replace(",", "."))
        if _PLAUSIBLE_S[0] <= time_s < _PLAUSIBLE_S[1]:
            return time_s, not (part["zone"] or part["sign"])
    return None


def span_of_texts(texts: Iterable[str]) -> TimeSpan | None:
    """None if no text is a time, or if day and month cannot be told apart."""
    tidy = [text.strip().upper() for text in texts]
    best: list[tuple[float, bool]] = []
    for form in (_YEAR_FIRST, _DAY_FIRST, _MONTH_FIRST):
        instants = [instant for text in tidy if (instant := _instant(text, form))]
        if form is _MONTH_FIRST and len(instants) == len(best) and instants != best:
            return None
        best = instants if len(instants) > len(best) else best
        if form is _YEAR_FIRST and len(best) == len(tidy):
            break
    return TimeSpan(min(best)[0], max(best)[0], any(lacks_zone for _, lacks_zone in best)) if best else None


def span_of_column(times: pl.Series) -> TimeSpan | None:
    """Only the least and the greatest value are parsed, where the column's order is that of time."""
    times = times.drop_nulls()
    if times.is_empty() or times.dtype in (pl.Time, pl.Duration, pl.Binary):
        return None
    if times.dtype == pl.Datetime:
        lacks_zone = getattr(times.dtype, "time_zone", None) is None
        span = span_of_column(times.dt.epoch("ms"))
        return span._replace(lacks_zone=lacks_zone) if span else None
    times = times if times.dtype.is_numeric() else times.cast(pl.String)
    ends = [str(times.min()), str(times.max())]
    if times.dtype.is_numeric():
        ordered = True
    else:
        alike = (lengths := times.str.len_bytes()).min() == lengths.max()
        ordered = all(re.match(r"\d{4}-\d\d-\d\d[T ]\d\d" if not alike else r"\d{4}", end) for end in ends)
        # An hour of one digit does not sort as text.
        ordered = ordered and (alike or not times.str.slice(12, 1).eq(":").any())
    if ordered and all(span_of_texts([end]) for end in ends):
        return span_of_texts(ends)
    # Spares a column of counters or of times of day from being parsed in full.
    probes = times.gather_every(len(times) // 20 + 1).cast(pl.String).to_list()
    if not any(
        _instant(text.strip().upper(), form) for text in probes for form in (_YEAR_FIRST, _DAY_FIRST, _MONTH_FIRST)
    ):
        return None
    return span_of_texts(times.unique().cast(pl.String).to_list())
