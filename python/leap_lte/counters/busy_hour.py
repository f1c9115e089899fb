"""The cells' load in their carrier's busy hour: the hour of the day whose mean over the days is highest."""

from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl

from .._typing import Floats
from ..cells.setting import SETTING
from ..cells.table import Cells
from ..errors import InputError, log, some_of
from ..radio.technology import LTE, NR
from ..tables.mapping import MappingSource
from .periods import HOUR_S
from .reader import CounterSource, read_counters
from .table import Counters

#: A week has each kind of day once.
DAYS = 7
#: The columns of the cell table that counters fill. The first that a carrier has decides its busy hour.
FILLED = ("prb_utilisation", "uplink_mbps", "load", "measured_iot_db")
#: A feed that leaves out the night still shows the busy hour, once it has come round to a second day.
_DAYTIME_HOURS = 12


@dataclass(frozen=True)
class BusyHours:
    counters: Counters
    #: The cell table, filled.
    cells: Cells
    #: By `cell_id`, the means over the hours taken.
    means: pl.DataFrame
    #: By `technology` and `earfcn`: the `hour` of the day, the quantity it was chosen `by`, and the `times` taken.
    carriers: list[dict[str, Any]]
    cells_without: list[str]
    #: Those whose carrier has too few hours of the day for a busy hour, where whole days were asked for.
    cells_waiting: list[str] = field(default_factory=list)

    def lines(self) -> list[str]:
        lines = []
        for carrier in self.carriers:
            words = ["NR"] * (carrier.get("technology") == NR.name)
            words += [f"carrier {carrier['earfcn']}"] * (carrier["earfcn"] is not None)
            name, times = f" of {' '.join(words)}" * bool(words), carrier["times"]
            hours = f"{carrier['hour']:02}:00-{carrier['hour'] + 1:02}:00"
            lines.append(
                f"busy hour{name}: {hours} by {carrier['by']}, the mean of {len(times)} day(s) "
                f"from {times[0][:10]} to {times[-1][:10]}, in the counters of {carrier['cells']:,} cell(s)"
            )
        return lines

    def summary(self) -> dict[str, Any]:
        return self.counters.summary() | {"busy_hours": self.carriers, "cells_without_counters": self.cells_without}


def by_row(means: pl.DataFrame, column: str, cells: Cells) -> Floats:
    """A column of a table by `cell_id`, in the order of `cells`; NaN for those that it lacks."""
    source = Cells(means)
    return np.append(source.numbers(column), np.nan).take(source.rows_of(cells.ids), mode="clip")


def filled(cells: Cells, means: pl.DataFrame) -> Cells:
    """The table's own values stay where the counters have none."""
    new = {column: by_row(means, column, cells) for column in FILLED}
    old = {column: cells.numbers(column) for column in FILLED}
    # The model prefers utilisation, so the table's would hide the counters' traffic.
    old["prb_utilisation"][~np.isnan(new["uplink_mbps"])] = np.nan
    merged = {column: np.where(np.isnan(new[column]), old[column], new[column]) for column in FILLED}
    return cells.with_columns(
        **{column: values for column, values in merged.items() if column in cells.table or not np.isnan(values).all()}
    )


def _busiest_hour(hours: pl.DataFrame, by: str) -> int:
    """A cell that lacks an hour counts at its own mean there, so that gaps do not choose the hour."""
    means = hours.group_by("cell_id", hour=pl.col("time").dt.hour()).agg(pl.col(by).mean()).drop_nulls()
    excess = means.select("hour", excess=pl.col(by) - pl.col(by).mean().over("cell_id"))
    totals = excess.group_by("hour").agg(pl.col("excess").sum().round(9))
    return int(totals.sort("excess", "hour", descending=[True, False])["hour"][0])


def _covers_a_day(times: pl.Series) -> bool:
    hours = times.dt.hour().n_unique()
    return hours == 24 or (hours >= _DAYTIME_HOURS and times.unique().len() >= 2 * hours)


def check_plannable(counters: Counters, cells: Cells) -> pl.DataFrame:
    """Returns the rows that say something of the load of `cells`, with the key of their `carrier`."""
    if (counters.interval_s or 0) > HOUR_S and counters.table["time"].dt.hour().n_unique() == 1:
        raise InputError(f"{counters.name}: has one row a day or fewer, which shows no busy hour; export hourly rows")
    columns = [column for column in FILLED if column in counters.table]
    rows = counters.table.join(pl.DataFrame({"cell_id": cells.ids, "carrier": cells.carrier}), "cell_id")
    rows = rows.filter(pl.any_horizontal(False, *(pl.col(column).is_not_null() for column in columns)))
    if not len(rows):
        raise InputError(f"{counters.name}: has no uplink PRB use, traffic, load or interference to plan with")
    return rows


def busy_hours(
    cells: Cells,
    source: CounterSource | BusyHours,
    *,
    mapping: MappingSource = None,
    time_zone: str | None = None,
    noise_figure_db: float | None = None,
    whole_days: bool = False,
) -> BusyHours:
    """Over the last `DAYS` of each carrier's counters. The settings that ran are averaged over the same hours.

    With `whole_days`, a carrier whose counters do not cover a day gets no busy hour.
    """
    if isinstance(source, BusyHours):
        return source
    counters = read_counters(source, cells, mapping=mapping, time_zone=time_zone, noise_figure_db=noise_figure_db)
    rows = check_plannable(counters, cells)
    columns = [column for column in FILLED if column in rows]
    carried = [column for column in SETTING if column in rows]
    mean = pl.col(*columns, *carried).mean()
    hours = rows.group_by("carrier", "cell_id", pl.col("time").dt.truncate("1h")).agg(mean).sort("carrier", "time")
    hours = hours.filter(pl.col("time") > pl.col("time").max().over("carrier") - timedelta(days=DAYS))
    carriers, parts, waiting = [], [hours.clear().select("cell_id", *columns, *carried)], []
    for (carrier,), own in hours.group_by("carrier", maintain_order=True):
        if whole_days and not _covers_a_day(own["time"]):
            waiting += cells.ids.filter(cells.carrier == carrier).to_list()
            continue
        by = max(columns[:3] or columns, key=lambda column: own.drop_nulls(column)["cell_id"].n_unique())
        by = by if own[by].count() else columns[-1]
        taken = own.filter(pl.col("time").dt.hour() == (hour := _busiest_hour(own, by)))
        parts.append(taken.group_by("cell_id").agg(mean.round(9)))
        times = [time.isoformat() for time in taken["time"].unique().sort()]
        row = (cells.carrier == carrier).argmax()
        technology, earfcn = NR if cells.is_nr[row] else LTE, int(cells.channel[row])
        carriers.append(
            {
                "technology": technology.name,
                "earfcn": None if earfcn < 0 else earfcn,
                "hour": hour,
                "by": by,
                "times": times,
                "cells": len(parts[-1]),
            }
        )
        if (seen := own["time"].dt.hour().n_unique()) < 24:
            log.warning(f"{counters.name}: has only {seen} hour(s) of the day, so the true busy hour may be another")
    means = pl.concat(parts, how="vertical_relaxed").sort("cell_id")
    if without := cells.ids.filter(~cells.ids.is_in(means["cell_id"].implode())).to_list():
        log.warning(
            f"{len(without):,} cell(s) have no counters in the busy hour, and keep the cell table's values: "
            + some_of(without)
        )
    return BusyHours(counters, filled(cells, means), means, carriers, without, waiting)
