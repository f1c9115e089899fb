"""Each cell's change from before to after, over like hours and days, at like traffic."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._typing import Flags, Floats
from .panel import Grid, Panel


@dataclass(frozen=True)
class Days:
    """The calendar days that were compared. The day of the change may stand on both sides."""

    dates: NDArray[np.datetime64]
    hours: Floats
    #: By cell and day: how far the day's mean lies from the cell's usual level at those hours, on that side.
    residuals: Floats
    #: Whole days, less the levels that were fitted to them.
    degrees_of_freedom: float
    #: The variance of a change, over that of one hour.
    variance_ratio: float


@dataclass(frozen=True)
class Changes:
    #: By cell of the panel, and NaN where no hour is on both sides.
    change: Floats
    #: The same without the allowance for traffic.
    raw_change: Floats
    days: Days
    #: Whether weekdays were compared with weekdays only, and weekends with weekends.
    like_days: bool
    #: How much was compared on the shorter side. A day is all the hours of the day that the counters have.
    shorter_side_days: float


def ratio(above: NDArray[Any], below: NDArray[Any], otherwise: float = np.nan) -> NDArray[Any]:
    result = np.full(np.broadcast_shapes(above.shape, below.shape), otherwise, above.dtype)
    np.divide(above, below, out=result, where=below > 0)
    return result


def _indicators(labels: NDArray[np.int64], used: Flags) -> Grid:
    """By hour and label, so that a product with it sums each label's hours."""
    return np.asarray((labels[:, None] == np.unique(labels[used])) & used[:, None], np.float32)


def _filled(values: Grid, known: Flags) -> Grid:
    return np.where(known, values, np.float32(0))


class Slots:
    """The hours that are compared with each other: the same hour of the day, on the same kind of day if possible."""

    def __init__(self, panel: Panel, has_values: Flags) -> None:
        before, after = panel.before & has_values, panel.after & has_values
        hours_a_day = max(len(np.unique(panel.hour[before | after])), 1)
        for like_days in (True, False):
            weekend = ~np.is_busday(panel.date) & like_days
            slot = panel.hour + 24 * weekend
            used = (before | after) & np.isin(slot, slot[before]) & np.isin(slot, slot[after])
            if len(np.unique(panel.hour[used])) == hours_a_day:
                break
        self.like_days, self.used, self.hours_a_day = like_days, used, hours_a_day
        self.day_kinds = len(np.unique(weekend[used]))
        self.shorter_side_days = min((used & before).sum(), (used & after).sum()) / hours_a_day
        self.hours = _indicators(slot, used)
        self._sides = np.hstack([self.hours * before[:, None], self.hours * after[:, None]])

    def sums(self, values: NDArray[Any]) -> list[Grid]:
        """Before and after, by cell and slot."""
        return np.hsplit(values.astype(np.float32, copy=False) @ self._sides, 2)

    def levels(self, values: Grid, known: Flags) -> tuple[Floats, Floats]:
        """Each cell's mean before and after, with its slots weighted alike on both sides."""
        counts = self.sums(known)
        weight = _precision(*counts)
        before, after = (
            ratio((ratio(total, count, 0) * weight).sum(axis=1, dtype=float), weight.sum(axis=1, dtype=float))
            for total, count in zip(self.sums(_filled(values, known)), counts, strict=True)
        )
        return before, after


def _precision(count_before: Grid, count_after: Grid) -> Grid:
    """The inverse of the variance of a difference of two means."""
    return ratio(count_before * count_after, count_before + count_after, 0)


def _due_to_traffic(panel: Panel, values: Grid, known: Flags) -> Grid:
    """By each cell's own slope on log traffic. It is fitted within each side, so the change cannot enter it.

    Only the carried volume is used. Utilisation and active users fall when throughput rises, so allowing for them
    would take out the effect itself.
    """
    known = known & np.isfinite(panel.log_traffic)
    sides = np.array([panel.before, panel.after], np.float32).T
    counts, present = known.astype(np.float32) @ sides, _filled(panel.log_traffic, known)
    totals = present @ sides
    within = (present - ratio(totals, counts, 0) @ sides.T) * known
    # The small term gives a slope of zero where traffic is constant.
    slope = np.einsum("ij,ij->i", within, _filled(values, known)) / (np.einsum("ij,ij->i", within, within) + 0.01)
    present -= ratio(totals.sum(axis=1), counts.sum(axis=1), 0)[:, None]
    return np.asarray(present * slope[:, None] * known)


def _days(panel: Panel, slots: Slots, levels: Grid, known: Flags) -> Days:
    """`levels` are the values without the change, and 0 where not `known`."""
    present = known.astype(np.float32)
    usual = ratio(levels @ slots.hours, present @ slots.hours, 0) @ slots.hours.T
    label = 2 * panel.date.astype(np.int64) + panel.after
    days = _indicators(label, slots.used)
    hours = days.sum(axis=0, dtype=float)
    return Days(
        dates=(np.unique(label[slots.used]) // 2).astype("datetime64[D]"),
        hours=hours,
        residuals=ratio((levels - usual * present) @ days, present @ days, 0).astype(float),
        degrees_of_freedom=hours.sum() / hours.max(initial=1) - 1 - slots.day_kinds,
        variance_ratio=1 / (float(_precision(*slots.sums(slots.used[None])).sum()) or 1),
    )


def cell_changes(panel: Panel, values: Grid) -> Changes:
    known = np.isfinite(values)
    slots = Slots(panel, np.asarray(known.any(axis=0)))
    known &= (_precision(*slots.sums(known)) @ slots.hours.T) > 0
    before, after = slots.levels(values, known)
    raw_change = after - before
    values = _filled(values - before.astype(np.float32)[:, None], known)
    values -= _due_to_traffic(panel, values, known)
    before, after = slots.levels(values, known)
    values -= np.nan_to_num(after - before).astype(np.float32)[:, None] * (known & panel.after)
    days = _days(panel, slots, values, known)
    return Changes(after - before, raw_change, days, slots.like_days, slots.shorter_side_days)
