"""The length of each row's interval: as the mapping or the row states it, or else as the feed's times suggest."""

import re
import unicodedata
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ..errors import InputError, quoted
from ..tables.batches import Batch
from ..tables.values import trimmed
from .feeds import Decisions, Joined, UndecidedError
from .starts import read_starts
from .times import is_skipped

HOUR_S, DAY_S = 3600, 86_400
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


def _counted_s(start: datetime | None, offset: str | None, length_s: int | None, zone: ZoneInfo | None) -> int | None:
    """The length that was counted over, from the one between a row's start and its end."""
    if start is None or length_s is None:
        return None
    # An end may be written as the interval's last minute.
    length_s += 60 * (length_s + 60 in _USUAL_S)
    if offset is None and HOUR_S < length_s <= 2 * HOUR_S and is_skipped(start + timedelta(seconds=length_s - 1), zone):
        return length_s - HOUR_S
    return length_s


def stated_intervals(batch: Joined, zone: ZoneInfo | None) -> pl.DataFrame:
    """`time`, whether that `is_end`, `utc_offset`, and `interval_s`, which is null where a row does not tell."""
    few, positions = batch.distinct(("time", "date", "hour", "minute", "end_time", "interval"))
    times, is_end = read_starts(few, zone)
    spans = pl.Series([_counted_s(time, offset, span_s, zone) for time, offset, span_s in times.rows()], dtype=pl.Int64)
    if not zone and spans.count():
        # Bare times gain an hour in the night when clocks go forward.
        usual, time = pl.lit(spans.drop_nulls().mode().min(), pl.Int64), pl.col("time").dt
        night = (time.weekday() == 7) & (time.hour() <= 3) & time.month().is_in([3, 4, 9, 10])
        changed = night & pl.col("utc_offset").is_null() & (pl.lit(spans) - usual == HOUR_S)
        spans = times.select(pl.when(changed).then(usual).otherwise(spans)).to_series()
    lengths = [spans, _stated_s(few)] if "interval" in few.frame else [spans]
    length_s = pl.coalesce(pl.lit(batch.layout.interval_s, pl.Int64), *lengths)
    return times.with_columns(interval_s=length_s, is_end=is_end)[positions]


def _gaps_s(rows: pl.DataFrame, decisions: Decisions) -> pl.Series:
    """From each time of a cell to its next, and 0 between cells. Files of one interval go on from earlier ones."""
    minutes = (rows["time"].dt.epoch("s").to_numpy() + 30) // 60
    latest = sorted({*decisions.latest_minutes, *pl.Series(minutes).unique().top_k(_TIMES_KEPT)})
    decisions.latest_minutes, has_earlier = latest[-_TIMES_KEPT:], bool(decisions.latest_minutes)
    minutes += rows["cell"].to_numpy().astype(np.int64) << 34
    minutes.sort()
    gaps = np.diff(minutes)
    gaps = gaps[gaps > 0]
    gaps[gaps > 2**33] = 0
    return pl.Series(60 * (np.diff(latest) if has_earlier and not gaps.any() else gaps), dtype=pl.Int64)


def _suggested_s(
    batch: Batch, rows: pl.DataFrame, decisions: Decisions, needed: bool, more_to_come: bool
) -> int | None:
    """The shortest gap between rows. That is no proof, so it is said, and refused where it is no usual period."""
    gaps, hint = _gaps_s(rows, decisions), batch.layout.hint("interval_s (900 for a quarter of an hour)")
    seen: set[int] = set(gaps.unique()) - {0}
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


def _refuse_overlap(batch: Batch, rows: pl.DataFrame) -> None:
    """A gap does not prove a length, but it limits it. One cell shows a unit that is wrong in the whole column."""
    own = rows.select("time", "interval_s").filter(rows["cell"] == rows["cell"][0]).unique().sort("time")
    gap_s = (pl.col("time").shift(-1) - pl.col("time")).dt.total_seconds()
    # Rows of several lengths may cover the same time, as a day does its hours.
    steps = own.with_columns(gap_s=gap_s.over("interval_s")).drop_nulls()
    overlapping = steps.filter(2 * pl.col("gap_s") <= pl.col("interval_s"))
    if len(overlapping) >= _LONGER_IN_A_ROW and 2 * len(overlapping) > len(steps):
        length, gap = (timedelta(seconds=overlapping[column][0]) for column in ("interval_s", "gap_s"))
        raise InputError(
            f"{batch.name}: {quoted(batch.header.name_of('interval'))} is read as {length}, but a cell's rows are "
            f"only {gap} apart; {batch.layout.hint('interval_s to the seconds that each row was counted over')}"
        )


def with_periods(
    batch: Batch, rows: pl.DataFrame, decisions: Decisions, *, has_sums: bool, more_to_come: bool
) -> pl.DataFrame:
    """The rows of a whole feed, with `time` as the start and `interval_s` wherever it can be told."""
    only_ends, stated = rows["is_end"].any(), rows["interval_s"]
    if only_ends:
        is_last_minute = pl.col("is_end") & (pl.col("time").dt.minute() % 5 == 4)
        next_minute = pl.col("time").dt.truncate("1m") + timedelta(minutes=1)
        rows = rows.with_columns(time=pl.when(is_last_minute).then(next_minute).otherwise("time"))
    if "interval" in batch.frame and not batch.layout.interval_s and (has_sums or only_ends):
        _refuse_overlap(batch, rows)
    if stated.has_nulls() and not stated.count():
        step_s = _suggested_s(batch, rows, decisions, has_sums or only_ends, more_to_come)
        rows = rows.with_columns(interval_s=pl.lit(step_s, pl.Int64))
    elif stated.has_nulls() and stated.min() == stated.max():
        rows = rows.with_columns(stated.fill_null(stated.max()))
    elif stated.has_nulls() and (has_sums or only_ends):
        batch.doubt(f"{stated.null_count():,} row(s) state no length where the others differ, so their sums are unused")
    if only_ends:
        rows = rows.with_columns(time=pl.col("time") - pl.duration(seconds=pl.col("interval_s") * pl.col("is_end")))
        rows = rows.drop_nulls("time")
    return rows.drop("is_end")
