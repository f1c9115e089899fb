"""What the counters measured after each plan was loaded, and whether throughput has fallen since.

A plan's own effect is that between the loadings before and after it. The newest plan is also watched day by day, as a
late fall would hardly move that mean, and against the whole week before it, as small losses add up.
"""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

import polars as pl
from sqlalchemy import Connection

from ..cells.table import Cells
from ..verification.falls import Outcome, outcome_of
from . import counter_days, history, plans, schema

#: A week has each kind of day once.
_WEEK, _DAY = timedelta(days=7), timedelta(days=1)
#: Loadings that are closer together cannot be told apart in the counters.
_LEAST_APART = timedelta(hours=12)
#: The newest loading may have no counters after it yet, so the watch falls back on so many.
_LOADS_TRIED = 3
_TIME = pl.col("time")


@dataclass(frozen=True)
class Measured:
    """As it is stored with a plan."""

    #: Throughput after the loading over that before, and the days that were compared on the shorter side.
    gain: float | None = None
    days: float | None = None
    #: After a fall: its sentence, the cells, worst first, and from when it shows on the counters' clock.
    fall: str | None = None
    fallen_cells: list[str] = field(default_factory=list)
    fell_from: str | None = None
    #: What has ended the hold: `accepted` or `undone`.
    released: str | None = None

    @property
    def holds(self) -> bool:
        return self.fall is not None and self.released is None


@dataclass(frozen=True)
class Span:
    """A loading, and the time round it in which no other plan came; on the counters' clock."""

    plan_id: int
    start: datetime
    loaded: datetime
    end: datetime


def spans(connection: Connection) -> list[Span]:
    """The earliest first. One that follows another closely starts with that."""
    on_clock, found = counter_days.reading(connection).on_clock, list[Span]()
    for plan_id, time_s in history.loads(connection).items():
        loaded, start = on_clock(time_s), datetime.min
        if found:
            last = found[-1] = replace(found[-1], end=loaded)
            start = last.loaded if loaded - last.loaded >= _LEAST_APART else last.start
        found.append(Span(plan_id, start, loaded, datetime.max))
    return found


def span_of(connection: Connection, plan: plans.Record) -> Span | None:
    """None if the plan is not known to have been loaded. The history is shorter than the list of plans."""
    if found := [span for span in spans(connection) if span.plan_id == plan.id]:
        return found[0]
    if plan.applied_at is None:
        return None
    return Span(plan.id, datetime.min, counter_days.reading(connection).on_clock(plan.applied_at), datetime.max)


def measured(connection: Connection) -> dict[int, Measured]:
    """By plan, the earliest first."""
    return {plan_id: Measured(**entry) for plan_id, entry in plans.measured(connection).items()}


def _with_fall(before: Measured, looks: list[tuple[Outcome, datetime]]) -> Measured:
    for outcome, start in looks:
        if outcome.has_fallen:
            cells, fell_from = outcome.fallen_cells["cell_id"].to_list(), before.fell_from or start.isoformat()
            return replace(before, fall=outcome.sentence, fallen_cells=cells, fell_from=fell_from)
    return replace(before, fall=None, fallen_cells=[], fell_from=None) if looks else before


class Judge:
    """Takes from the store what it needs, so that the work holds no transaction open."""

    def __init__(self, connection: Connection, cells: Cells) -> None:
        how, self.known = counter_days.reading(connection), measured(connection)
        self.version, self.spans, self.changed = how.version, list[Span](), dict[int, pl.Series]()
        self.undone, self.watched = dict[int, datetime](), list[Span]()
        every, self.counters, self.until = spans(connection), pl.DataFrame(), datetime.min
        table = counter_days.rows(connection, cells, counter_days.DAYS_KEPT, with_history=False) if every else None
        if table is not None:
            self.counters, self.until = table, table["time"].top_k(1)[0]
            self.watched = [span for span in every if self.until - span.loaded >= _LEAST_APART][::-1][:_LOADS_TRIED]
        for span in every:
            is_recent = span.loaded <= self.until <= span.loaded + 2 * _WEEK
            is_apart = span.end - span.loaded >= _LEAST_APART
            if (is_recent and is_apart) or span in self.watched or self._of(span).holds:
                self.spans.append(span)
                self.changed[span.plan_id] = history.changed_by(connection, span.plan_id)
                if (time_s := history.undone_at(connection, span.plan_id)) is not None:
                    self.undone[span.plan_id] = how.on_clock(time_s)

    def _of(self, span: Span) -> Measured:
        return self.known.get(span.plan_id, Measured())

    def _look(self, span: Span, start: datetime, after: datetime, end: datetime) -> Outcome | None:
        """The time from `start` to the loading, against that from `after` to `end`."""
        if not len(self.counters):
            return None
        # What an operator has accepted is the new normal.
        accepted = (each.fell_from for each in self.known.values() if each.released == "accepted" and each.fell_from)
        floors = [time for time in map(datetime.fromisoformat, accepted) if time < span.loaded]
        before = _TIME.is_between(max([start, span.loaded - _WEEK, *floors]), span.loaded, "left")
        # The days of a plan that was undone are not.
        for other in self.spans:
            if other.loaded < span.loaded and other.plan_id in self.undone:
                before &= ~_TIME.is_between(other.loaded, self.undone[other.plan_id], "left")
        rows = self.counters.filter(before | _TIME.is_between(after, end, "left"))
        return outcome_of(rows, self.changed[span.plan_id], span.loaded)

    def _last_day(self, span: Span) -> list[tuple[Outcome, datetime]]:
        after = max(span.loaded, self.until - _DAY + timedelta(seconds=1))
        looks = (self._look(span, start, after, datetime.max) for start in dict.fromkeys((span.start, datetime.min)))
        return [(look, after) for look in looks if look]

    def judged(self) -> dict[int, Measured]:
        found, is_watching = {}, True
        for span in reversed(self.spans):
            entry, looks = self._of(span), []
            end = min(span.end, span.loaded + _WEEK, self.undone.get(span.plan_id, datetime.max))
            if own := self._look(span, span.start, span.loaded, end):
                entry, looks = replace(entry, gain=1 + own.effect, days=own.days), [(own, span.loaded)]
            is_watched = is_watching and span in self.watched
            if entry.released or span.plan_id in self.undone:
                is_watching = False
            elif is_watched or entry.holds:
                looks += (recent := self._last_day(span))
                is_watching &= not recent
                # A hold ends only on counters that show the fall to be over.
                looks = looks if recent or not entry.holds else []
            if not entry.released:
                entry = _with_fall(entry, looks)
                entry = replace(entry, released="undone") if span.plan_id in self.undone else entry
            found[span.plan_id] = entry
        return found


def _store(connection: Connection, plan_id: int, entry: Measured) -> None:
    values: dict[str, Any] = vars(entry)
    connection.execute(schema.plans.update().where(schema.plans.c.id == plan_id).values(measured=values))


def is_due(connection: Connection) -> bool:
    how = counter_days.reading(connection)
    return how.version != how.judged_version


def save(connection: Connection, judged: dict[int, Measured], version: int) -> None:
    """What an operator has released meanwhile stays so."""
    known = measured(connection)
    for plan_id, entry in judged.items():
        before = known.get(plan_id, Measured())
        if entry != before and (entry.released or not before.released):
            _store(connection, plan_id, entry)
    counter_days.set_reading(connection, replace(counter_days.reading(connection), judged_version=version))


def release(connection: Connection, why: str, plan_id: int | None = None) -> None:
    """Ends the hold of this plan, or of all."""
    for each, entry in measured(connection).items():
        if entry.holds and plan_id in (None, each):
            _store(connection, each, replace(entry, released=why))
