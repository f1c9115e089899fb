"""Each cell's change from before to after, over like hours and days, at like traffic."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import polars as pl

DAY = timedelta(days=1)
_SATURDAY = 6
_SLOT = ("cell_id", "weekend", "hour")
_AFTER = pl.col("after")


@dataclass(frozen=True)
class Changes:
    #: `cell_id`, `change`, and `traffic_change`: that of log traffic, or null.
    cells: pl.DataFrame
    #: `cell_id`, `after`, `day`, `intervals`, and `value`: the day's mean above the cell's usual level at those hours.
    days: pl.DataFrame
    #: Whether weekdays were compared with weekdays only, and weekends with weekends.
    like_days: bool
    #: How many kinds of day, weekday and weekend, have a usual level of their own.
    day_kinds: int
    #: The time that was compared on the shorter side of the change.
    shorter_side: timedelta


def interval_of(table: pl.DataFrame) -> timedelta:
    """The commonest step between a cell's rows."""
    steps = table.select(pl.col("time").sort().diff().over("cell_id"))["time"].drop_nulls()
    steps = steps.filter(steps > timedelta(0))
    step: timedelta = steps.mode().sort()[0] if len(steps) else timedelta(hours=1)
    return step


def log_of(table: pl.DataFrame, column: str) -> pl.Expr:
    """Null where the column is absent or zero: an interval without uploads has no throughput."""
    return pl.when(pl.col(column) > 0).then(pl.col(column).log()) if column in table else pl.lit(None, pl.Float64)


def _on_both_sides(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(_AFTER.any().over(_SLOT) & ~_AFTER.all().over(_SLOT))


def _shorter_side(rows: pl.DataFrame, interval: timedelta) -> timedelta:
    return interval * min(rows.filter(side)["time"].n_unique() for side in (_AFTER, ~_AFTER))


def _at_like_traffic(rows: pl.DataFrame) -> pl.DataFrame:
    """Takes out each cell's own slope on log traffic. It is fitted within each side, so the change cannot enter it.

    Only the carried volume is used. Utilisation and active users fall when throughput rises, so allowing for them
    would take out the effect itself.
    """
    rows = rows.with_columns(known=pl.when(pl.col("traffic").is_not_null()).then("value"))
    rows = rows.with_columns(
        x=pl.col("traffic") - pl.col("traffic").mean().over("cell_id", "after"),
        y=pl.col("known") - pl.col("known").mean().over("cell_id", "after"),
    )
    # The small term gives a slope of zero where traffic is constant.
    slope = ((pl.col("x") * pl.col("y")).sum() / (pl.col("x").pow(2).sum() + 1e-6)).over("cell_id")
    excess = pl.col("traffic") - pl.col("traffic").mean().over("cell_id")
    return rows.with_columns(value=pl.col("value") - (slope * excess).fill_null(0))


def cell_changes(table: pl.DataFrame, value: pl.Expr, applied_at: datetime) -> Changes:
    """The changes of `value` in a table of counters. The interval that holds the change belongs to neither side."""
    time, interval = pl.col("time"), interval_of(table)
    rows = table.filter((time >= applied_at) | (time + interval <= applied_at)).select(
        "cell_id",
        "time",
        value=value,
        traffic=log_of(table, "uplink_mbps"),
        after=time >= applied_at,
        day=(time - applied_at).dt.total_seconds() // int(DAY.total_seconds()),
        weekend=time.dt.weekday() >= _SATURDAY,
        hour=time.dt.hour(),
    )
    rows = rows.filter(pl.col("value").is_finite())
    like = _on_both_sides(rows)
    like_days = _shorter_side(like, interval) >= DAY and like["hour"].n_unique() == rows["hour"].n_unique()
    rows = _at_like_traffic(like if like_days else _on_both_sides(rows.with_columns(weekend=False)))

    def step(column: str) -> pl.Expr:
        return pl.col(column).filter(_AFTER).mean() - pl.col(column).filter(~_AFTER).mean()

    def mean(column: str) -> pl.Expr:
        weight = pl.col("weight").filter(pl.col(column).is_not_null())
        return ((pl.col(column) * pl.col("weight")).sum() / weight.sum()).fill_nan(None)

    # A slot's weight is the inverse of the variance of its difference of two means.
    slots = rows.group_by(_SLOT).agg(step("value"), step("traffic"), weight=_AFTER.sum() * (~_AFTER).sum() / pl.len())
    cells = slots.group_by("cell_id").agg(change=mean("value"), traffic_change=mean("traffic")).sort("cell_id")
    rows = rows.join(cells, "cell_id").with_columns(level=pl.col("value") - pl.col("change") * _AFTER)
    days = (
        rows.with_columns(pl.col("value") - pl.col("level").mean().over(_SLOT))
        .group_by("cell_id", "after", "day")
        .agg(pl.col("value").mean(), intervals=pl.len())
    )
    return Changes(cells, days, like_days, rows["weekend"].n_unique(), _shorter_side(rows, interval))
