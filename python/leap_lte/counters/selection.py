"""Which days of the counters are used."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from typing import TypeAlias

import polars as pl

from ..errors import InputError, quoted
from ..tables.batches import TableSource
from ..tables.mapping import Layout, Mapping, MappingSource

#: A day or a time on the counters' clock, or its ISO 8601 text.
Moment: TypeAlias = date | str | None
Days: TypeAlias = Moment | Iterable[date | str]


def selecting(
    mapping: MappingSource, since: Moment, until: Moment, exclude_day: Days, history: TableSource | None = None
) -> Mapping:
    """The mapping, with each of these that is given in place of its key under `[counters]`."""
    mapping = Mapping.of(mapping)
    layout = mapping.counters
    days = layout.exclude_day if exclude_day is None else exclude_day
    layout = replace(layout, since=since or layout.since, until=until or layout.until, exclude_day=_listed(days))
    return replace(mapping, counters=layout if history is None else replace(layout, history=history))


def _listed(days: Days) -> list[date | str]:
    return [] if days is None else list(days) if isinstance(days, Iterable) and not isinstance(days, str) else [days]


def _day(value: object) -> date | None:
    try:
        return date.fromisoformat(str(value).strip())
    except ValueError:
        return None


def _bound(name: str, value: Moment, after_day: timedelta) -> datetime | None:
    if value is None:
        return None
    try:
        time = datetime.fromisoformat(str(value).strip())
    except ValueError:
        time = None
    if time is None or time.tzinfo:
        raise InputError(
            f"{name} takes a day or a time on the counters' clock, without a zone, such as 2030-01-31 or "
            f"2030-01-31T14:00, not {quoted(str(value))}"
        )
    return min(time, datetime.max - after_day) + after_day if _day(value) else time


class NothingSelectedError(InputError):
    """The counters are sound, but none is of the chosen days."""


@dataclass(frozen=True)
class Selection:
    start: datetime | None = None
    end: datetime | None = None
    excluded: list[date] = field(default_factory=list)

    @classmethod
    def of(cls, layout: Layout) -> "Selection":
        excluded = []
        for value in _listed(layout.exclude_day):
            if (day := _day(value)) is None:
                raise InputError(f"exclude-day takes a day such as 2030-01-31, not {quoted(str(value))}")
            excluded.append(day)
        return cls(_bound("since", layout.since, timedelta()), _bound("until", layout.until, timedelta(1)), excluded)

    def within(self, other: "Selection") -> "Selection":
        """The times that both choose."""
        starts, ends = filter(None, (self.start, other.start)), filter(None, (self.end, other.end))
        return Selection(max(starts, default=None), min(ends, default=None), self.excluded + other.excluded)

    def chosen(self, rows: pl.DataFrame) -> pl.DataFrame:
        time = pl.col("time")
        wanted = [time >= self.start] if self.start else []
        wanted += [time < self.end] if self.end else []
        wanted += [~time.dt.date().is_in(self.excluded)] if self.excluded else []
        return rows.filter(wanted) if wanted else rows

    def rows_of(self, rows: pl.DataFrame, name: str) -> pl.DataFrame:
        if not len(kept := self.chosen(rows)):
            raise NothingSelectedError(
                f"{name}: since, until and exclude-day leave none of its rows, which run from "
                f"{rows['time'].min()!s} to {rows['time'].max()!s}"
            )
        return kept
