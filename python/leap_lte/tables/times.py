"""Times, however people and programs write them. What one value leaves open is decided for its column as a whole."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from ..errors import InputError, quoted

#: The years 2005 to 2100. Anything else is a clock that was never set, a marker for empty, or no date at all.
_PLAUSIBLE_S = (1_104_537_600, 4_102_444_800)
_UNITS_PER_SECOND = (1, 10**3, 10**6, 10**9)
_EXCEL_EPOCH = datetime(1899, 12, 30)
_DAY = timedelta(days=1)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
#: Where more of a column's dates fit only the other order of day and month, they are no slips.
_MOST_STRAY_DATES = 0.1
#: How the months' names begin in English, German, French, Spanish, Italian and Portuguese.
_MONTHS = (
    *("JAN|JÄN|ENE|GEN", "FEB|F[EÉ]V", "M[AÄ]R|MRZ", "A[PVB]R", "MA[YIG]", "JUN|JUIN|GIU", "JUL|JUIL|LUG"),
    *("AUG|AO[UÛ]|AGO", "SE[PT]", "O[CKTU]T", "NOV", "DE[CZ]|D[ÉI]C"),
)
#: Only those that mean one offset all over the world.
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
#: Patterns are not compiled here, which would slow the start of every command.
_WORDS = (
    (r'^="|"$|^\'|\(?\b(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\b\)?[.,]?|(星期|周)[一二三四五六日天]|DST$|\[\w+/.*\]$', ""),
    (r"(?<=\d)(ST|ND|RD|TH)\b", ""),
    (r"([AP])\. ?M\.?", r"\1M"),
    (r" ?[年月] ?", "-"),
    ("[日号]", " "),
    (r"上午 ?([\d:时点分秒]+)", r"\1 AM"),
    (r"下午 ?([\d:时点分秒]+)", r"\1 PM"),
    (r"(?<=\d)[时点分H](?=\d)", ":"),
    (r"(?<=\d) ?([时点分秒]|H\b|UHR)", ""),
    (r" ?(~|\u2013|\u2014|至|\bTO\b) ?| - |(?<=[\dZ])/(?=\d{4}-)", "~"),
    (r"\s+", " "),
)
_DATE = (
    r"(\d{4}|\d\d?|[^\W\d_]{3,})(?:[-/._ ] ?|(?=[A-Z]))(\d\d?|[^\W\d_]{3,})(?:[-/.,_ ]{1,2}|(?<=[A-Z]))"
    r"(\d{4}|\d\d?)(?!\d)(?:(?<=\d{4}):)?[T_ ,.-]*(?:AT )?(.*)"
)
_COMPACT_DATE = r"(20\d\d)(\d\d)(\d\d)(?:\.0$|[T_ .-]*)(.*)"
_CLOCK = (
    r"(?:(\d\d?)(?:[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?|\.0)?|(\d\d)(\d\d)(?:(\d\d)(?:\.?\d{3}|\.\d+)?|\.0)?)?"
    rf" ?([AP]M)? ?\(?({'|'.join(_ZONE_HOURS)})? ?(?:([+-])(\d\d?):?(\d\d)?)?\)?"
)
#: An offset west of Greenwich, or the end of a range.
_DASHED = r"(?<= )(\d\d?):(\d\d)-(\d\d?):(\d\d)$|(?<= )(\d\d:\d\d:\d\d)-(\d\d:\d\d:\d\d)$"
_SERIAL = r"[3-6]\d{4}([.,]\d+)?"


class Clock(NamedTuple):
    since_midnight: timedelta
    offset: tzinfo | None

    def on(self, day: date) -> datetime:
        return datetime.combine(day, time(), self.offset) + self.since_midnight


class Stamp(NamedTuple):
    """A time, with the offset that its text states. Only a range has an end."""

    start: datetime
    end: datetime | None = None


class _Spelt(NamedTuple):
    """A time whose date has yet to be put in order."""

    #: Three fields as they are written, or a date that leaves no doubt.
    day: tuple[str, str, str] | date
    clock: Clock


def _tidy(text: str) -> str:
    if re.fullmatch(r"[\d:./+T-]+( [\d:.+-]+)?Z?", text) and len(text) < 33:
        return text
    text = unicodedata.normalize("NFKC", text[:100]).upper().strip()
    for pattern, replacement in _WORDS:
        text = re.sub(pattern, replacement, text)
    return text.strip()


def _clock(text: str) -> Clock | None:
    if not (match := re.fullmatch(_CLOCK, text)):
        return None
    hour, minute, second = (float((match[at] or match[at + 3] or "0").replace(",", ".")) for at in (1, 2, 3))
    half, zone, sign, zone_hours, zone_minutes = match.groups()[6:]
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "PM")
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
    offset = timedelta(hours=int(zone_hours or _ZONE_HOURS.get(zone, 0)), minutes=int(zone_minutes or 0))
    if since_midnight > _DAY or minute >= 60 or second >= 61 or offset > timedelta(hours=14):
        return None
    return Clock(since_midnight, timezone(-offset if sign == "-" else offset) if zone or sign else None)


def _exactly(moment: datetime) -> _Spelt:
    offset = moment.utcoffset()
    since_midnight = moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)
    return _Spelt(moment.date(), Clock(since_midnight, None if offset is None else timezone(offset)))


def _spelt(text: str) -> _Spelt | None:
    with suppress(ValueError, OverflowError):
        if re.fullmatch(_SERIAL, text):
            return _exactly(_EXCEL_EPOCH + timedelta(minutes=round(float(text.replace(",", ".")) * 1440)))
        match = re.fullmatch(_DATE, text) or re.fullmatch(_COMPACT_DATE, text)
        if match and (clock := _clock(match[4])):
            fields = match[1], match[2], match[3]
            day = _day(fields, "ymd") if len(match[1]) == 4 and match[1].isdigit() else fields
            return _Spelt(day, clock) if day else None
        for seconds in (float(text) / unit for unit in _UNITS_PER_SECOND):
            if _PLAUSIBLE_S[0] <= seconds < _PLAUSIBLE_S[1] and not re.fullmatch(r"20\d{8}", text):
                return _exactly(datetime.fromtimestamp(seconds, UTC))
    return None


@lru_cache(maxsize=4096)
def _day(fields: tuple[str, str, str] | date, order: str) -> date | None:
    if isinstance(fields, date):
        return fields
    # A month's name shows its own place.
    order = "mdy" if fields[0].isalpha() else "dmy" if fields[1].isalpha() and order == "mdy" else order
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    named = (number for number, names in enumerate(_MONTHS, 1) if re.match(names, month))
    with suppress(ValueError):
        if len(year) in (2, 4):
            return date(int(year) + 2000 * (len(year) == 2), next(named, 0) or int(month), int(day))
    return None


def _with_ranges_marked(texts: Iterable[str]) -> dict[str, str]:
    """Tidied, with ~ between the ends of a range. In 08:00-09:00 an offset would stay the same from row to row."""
    tidy = {text: _tidy(text) for text in texts}
    dashed = {text: match for text, each in tidy.items() if (match := re.search(_DASHED, each))}
    short = [[int(part) for part in match.groups()[:4]] for match in dashed.values() if match[1]]
    lengths_min = {(60 * (hour_to - hour) + minute_to - minute) % 1440 for hour, minute, hour_to, minute_to in short}
    ends = {(hour, minute) for _, _, hour, minute in short}
    if len(ends) > 2 or any(hour > 12 for hour, _ in ends) or all(0 < length <= 60 for length in lengths_min):
        tidy |= {text: "~".join(tidy[text].rsplit("-", 1)) for text in dashed}
    return tidy


def _scatter(days: Iterable[date | None]) -> tuple[int, timedelta]:
    """The gaps between the days, and their span. Days in a row, read as months, lie far apart."""
    known = sorted({day for day in days if day}) or [date.min]
    return sum(later - day > _DAY for day, later in pairwise(known)), known[-1] - known[0]


def _swapped(day: date) -> date:
    return day.replace(month=day.day, day=day.month)


class UnclearDatesError(InputError):
    """The dates alone do not show how they are to be read."""


class MixedDatesError(InputError):
    """No one order fits the dates."""


@dataclass(frozen=True)
class DateReading:
    """How the dates of a column are read."""

    order: str = "dmy"
    #: Whether a spreadsheet has swapped day and month in the dates that it took for its own.
    is_swapped: bool = False
    #: What was guessed, for the user to check.
    doubt: str | None = None
    #: What the dates prove.
    finding: str | None = None


class TimeColumn:
    """The distinct texts of a column, each parsed once. `time_format`, as for `strptime`, replaces all guessing."""

    def __init__(self, texts: Iterable[str], time_format: str | None = None) -> None:
        self._spelt: dict[str, tuple[_Spelt, _Spelt | Clock | None]] = {}
        for text, tidy in _with_ranges_marked(texts).items():
            if time_format:
                with suppress(ValueError, re.error):
                    self._spelt[text] = _exactly(datetime.strptime(text, time_format)), None
                # A workbook's own dates do not come in the format that it shows.
                if text in self._spelt or "%Y-" in time_format or not re.match(r"\d{4}-\d\d-\d\d", text):
                    continue
            first, _, last = tidy.partition("~")
            if start := _spelt(first):
                self._spelt[text] = start, (_spelt(last) or _clock(last)) if last else None

    def __len__(self) -> int:
        return len(self._spelt)

    def reading(self, order: str | None = None) -> DateReading:
        """The order that reads most dates, and then the one that puts them closest together."""
        days = {start.day: text for text, (start, _) in sorted(self._spelt.items(), reverse=True)}
        written = {fields: text for fields, text in days.items() if not isinstance(fields, date)}
        typed = [day for day in days if isinstance(day, date)]
        reading = DateReading(order or "dmy") if order or not written else _best_order(written, typed)
        if not typed or any(day.day > 12 for day in typed):
            return reading
        others = [day for fields in written if (day := _day(fields, reading.order))]
        kept, swapped = _scatter(typed + others), _scatter([*map(_swapped, typed), *others])
        if swapped >= kept or any(day.day <= 12 for day in others):
            return reading
        shown = max(typed, key=lambda day: abs(day - _swapped(day)))
        if others and (swapped[0] < kept[0] or swapped[1] <= 31 * _DAY):
            doubt = f"a spreadsheet has swapped day and month up to the 12th, so {shown} is read as {_swapped(shown)}"
            return replace(reading, is_swapped=True, doubt=doubt)
        if swapped[0] < kept[0]:
            doubt = f"the dates lie months apart; if {shown} is {_swapped(shown)}, a spreadsheet swapped day and month"
            return replace(reading, doubt=doubt)
        return reading

    def stamps(self, reading: DateReading) -> dict[str, Stamp]:
        """Of the texts that are times."""

        def moment(spelt: _Spelt) -> datetime | None:
            day = _day(spelt.day, reading.order)
            if reading.is_swapped and isinstance(spelt.day, date) and spelt.day.day <= 12:
                day = _swapped(spelt.day)
            return spelt.clock.on(day) if day and 1970 < day.year < 2200 else None

        found = {}
        for text, (first, last) in self._spelt.items():
            if start := moment(first):
                end = end_at(start, last) if isinstance(last, Clock) else moment(last) if last else None
                found[text] = Stamp(start, end)
        return found


def _best_order(written: dict[tuple[str, str, str], str], typed: list[date]) -> DateReading:
    """`written` has a text as an example of each date."""
    read = {order: {fields: day for fields in written if (day := _day(fields, order))} for order in _ORDERS}
    most = max(map(len, read.values()))
    fitting = [order for order in _ORDERS if len(read[order]) == most]
    stray = read["dmy"].keys() ^ read["mdy"].keys()
    if len(lost := stray - read[fitting[0]].keys()) > _MOST_STRAY_DATES * len(written) and stray - lost:
        shown = f"{quoted(written[min(stray - lost)])} and {quoted(written[min(lost)])}"
        raise MixedDatesError(f"{shown} have day and month in different orders")
    fitting.sort(key=lambda order: _scatter([*read[order].values(), *typed]))
    best = fitting[0]
    if not most:
        return DateReading()
    rivals = [order for order in fitting if read[order] != read[best]]
    scatter = {order: _scatter([*read[order].values(), *typed]) for order in fitting}
    tied = [order for order in rivals if scatter[order] == scatter[best]]
    example = min(fields for fields, day in read[best].items() if not rivals or read[rivals[0]].get(fields) != day)
    text, day = written[example], read[best][example]
    if "mdy" in tied:
        raise UnclearDatesError(f"{quoted(text)} may have the day or the month first")
    # A short year comes first mostly between dashes.
    if tied and re.match(r"\d+-\d+-", text):
        raise UnclearDatesError(f"{quoted(text)} may have the year first or last")
    said = f"dates are read {_ORDERS[best]}, so {quoted(text)} is on {day.day} {day:%B %Y}"
    return DateReading(best, doubt=said) if rivals else DateReading(best, finding=said)


def end_at(start: datetime, clock: Clock) -> datetime:
    """When the clock next shows this time."""
    end = clock._replace(offset=None).on(start.date())
    return (end + _DAY * (end < start.replace(tzinfo=None))).replace(tzinfo=clock.offset or start.tzinfo)


def read_clocks(texts: Iterable[str]) -> dict[str, tuple[Clock, Clock | None]]:
    """The times of day in a column of them, with the end of each that is a range."""
    # A spreadsheet gives a time of day a date of its own.
    undated = {text: re.sub("^(1899-12-3[01]|190[04]-01-01|1970-01-01)[ T]", "", text) for text in texts}
    tidy = {text: re.sub(r"^(\d+)\.0$", r"\1", _tidy(each)) for text, each in undated.items()}
    widest = max((len(each) for each in tidy.values() if each.isdigit()), default=0)
    has_dotted_minutes = any(re.fullmatch(r"(0\d|[1-9]\d?)\.\d\d", each) for each in tidy.values())
    are_fractions = not has_dotted_minutes and any(re.fullmatch(r"0[.,]\d+", each) for each in tidy.values())
    found = {}
    for text, each in tidy.items():
        if are_fractions and re.fullmatch(r"0[.,]\d+|1", each):
            each = "{}:{:02}".format(*divmod(round(float(each.replace(",", ".")) * 1440), 60))
        elif each.isdigit() and widest > 2:
            # As a number, 0015 has lost its zeros.
            each = each.zfill(4 if widest <= 4 else 6)
        elif not re.fullmatch(r"\d\d:\d\d:\d\d-\d\d:?\d\d", each):
            each = re.sub(r"(?<=[\dM]) ?- ?", "~", each)
        first, _, last = each.partition("~")
        if first[:1].isdigit() and (start := _clock(first)):
            end = _clock(last) if last else None
            if end and last.endswith("M") and not first.endswith("M"):
                # In 1-2 PM the start is in the afternoon too, and in 11-12 PM it is not.
                half_day = _DAY / 2
                length = (end.since_midnight - start.since_midnight) % half_day
                start = start._replace(since_midnight=(end.since_midnight - length) % _DAY)
            found[text] = start, end
    return found


class TimeSpan(NamedTuple):
    """In seconds since 1970. A time without a zone is read as UTC."""

    earliest_s: float
    latest_s: float
    lacks_zone: bool


def _report_times(texts: Collection[str]) -> TimeColumn:
    # Beside a report, a number of five digits is as likely the second of the day as a spreadsheet's date.
    return TimeColumn(text for text in texts if not re.fullmatch(_SERIAL, text.strip()))


def span_of_texts(texts: Iterable[str]) -> TimeSpan | None:
    """None if no text is a time, or if the order of the dates would be a guess."""
    texts = set(texts)
    column, reading = _report_times(texts), None
    with suppress(UnclearDatesError, MixedDatesError):
        reading = column.reading()
    if reading is None or (reading.doubt and any(not re.match(r"\d{4}", text) for text in texts)):
        if not all(re.match(r"\s*\d\d?\.\d\d?\.\d{4}", text) for text in texts):
            return None
        reading = DateReading("dmy")
    moments = [stamp.start for stamp in column.stamps(reading).values()]
    instants = [(each.replace(tzinfo=each.tzinfo or UTC).timestamp(), each.tzinfo is None) for each in moments]
    instants = [each for each in instants if _PLAUSIBLE_S[0] <= each[0] < _PLAUSIBLE_S[1]]
    return TimeSpan(min(instants)[0], max(instants)[0], any(lacks for _, lacks in instants)) if instants else None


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
    if not len(_report_times(probes)):
        return None
    return span_of_texts(times.unique().cast(pl.String).to_list())
