"""Counters as evidence: each cell's means in each epoch, that is, in all hours under one setting of the network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..._typing import Floats
from ...cells.setting import SETTING
from ..core_inputs import PowerControls
from .options import EVIDENCE

#: The sweeps of iterative proportional fitting. Without gaps, one is exact.
_ALTERNATIONS = 5
_COUNTERS = ("prb_utilisation", "uplink_mbps", "throughput_mbps", "sinr_db", "measured_iot_db")


@dataclass(frozen=True)
class Evidence:
    """Arrays are by day of an epoch, and by cell. A cell that measured nothing of use has NaN."""

    #: By epoch, the newest last.
    settings: list[PowerControls]
    epoch_of_day: NDArray[np.intp]
    utilisation: Floats
    #: The intervals that each value is a mean of.
    intervals: Floats
    #: By quantity.
    observed: dict[str, Floats]

    @cached_property
    def load(self) -> Floats:
        """By epoch and cell: utilisation as a product of a cell's and an epoch's factor.

        One slow upload raises a cell's own utilisation and lowers its throughput together. Given that utilisation, the
        model would be judged by how it follows the accident.
        """
        means, intervals = self.by_epoch(self.utilisation, self.intervals)
        seen, of_epoch = intervals > 0, np.ones((len(means), 1))
        with np.errstate(invalid="ignore"):
            for _ in range(_ALTERNATIONS):
                of_cell = means.sum(axis=0) / (seen * of_epoch).sum(axis=0)
                of_epoch = np.nan_to_num(means.sum(axis=1) / np.nansum(seen * of_cell, axis=1), nan=1)[:, None]
        return np.asarray(np.minimum(of_epoch * of_cell, EVIDENCE.utilisation[1]))

    def by_epoch(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The weighted means over each epoch's days, 0 where there are none, and their weights."""
        days = np.eye(len(self.settings))[:, self.epoch_of_day]
        weights = np.where(np.isnan(values), 0, weights)
        totals = days @ weights
        return days @ np.nan_to_num(values * weights) / np.where(totals > 0, totals, 1), totals


def quantities(
    utilisation: Floats, mbps: Floats, throughput_mbps: Floats, sinr_db: Floats, iot_db: Floats
) -> dict[str, Floats]:
    """What is compared, from counters or from the model. Most of the effect of load is taken out of the first two."""
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {
            "efficiency": np.log(mbps / utilisation),
            "throughput": np.log(throughput_mbps / (1 - utilisation)),
            "sinr_db": sinr_db,
            "iot_db": iot_db,
        }
    return {name: np.where(np.isfinite(values), values, np.nan) for name, values in found.items()}


def _carried(values: Floats) -> Floats:
    """By time and cell. A gap takes the cell's last value, or else its first."""
    times = np.arange(len(values))[:, None]
    last = np.maximum.accumulate(np.where(np.isnan(values), -1, times), axis=0)
    return np.take_along_axis(values, np.where(last < 0, (~np.isnan(values)).argmax(axis=0), last), axis=0)


def _busy_rows(counters: pl.DataFrame, ids: pl.Series) -> pl.DataFrame:
    rows = counters.join(pl.DataFrame({"cell_id": ids}).with_row_index("cell"), "cell_id")
    rows = rows.with_columns(
        pl.lit(None, pl.Float64).alias(name) for name in (*SETTING, *_COUNTERS) if name not in rows
    )
    hours = rows.group_by(hour=pl.col("time").dt.hour()).agg(pl.col("prb_utilisation").mean()).drop_nulls()
    busy = hours.sort("prb_utilisation", "hour", descending=True)["hour"].head(EVIDENCE.hours_a_day)
    return rows.filter(pl.col("time").dt.hour().is_in(busy.implode()))


def _epochs(settings: Floats) -> tuple[NDArray[np.intp], list[int]]:
    """`settings` is by time. Returns each time's epoch or -1, and one time of each epoch.

    The newest epoch is kept, and of the others the longest.
    """
    labels: dict[bytes, int] = {}
    label = np.array([labels.setdefault(np.nan_to_num(one, nan=np.inf).tobytes(), len(labels)) for one in settings])
    last = {int(each): time for time, each in enumerate(label)}
    ranked = sorted(last, key=lambda each: (each == label[-1], (label == each).sum(), last[each]), reverse=True)
    kept = sorted(ranked[: EVIDENCE.most_epochs], key=last.__getitem__)
    epoch = np.full(len(labels), -1)
    epoch[kept] = np.arange(len(kept))
    return epoch[label], [last[each] for each in kept]


def evidence_of(counters: pl.DataFrame, ids: pl.Series, running: PowerControls) -> Evidence | None:
    """For these cells, of which those without a setting in the counters have always run theirs. None with one epoch."""
    if not len(rows := _busy_rows(counters, ids)):
        return None
    times, time_of_row = np.unique(rows["time"].to_numpy(), return_inverse=True)

    def by_time(column: str) -> Floats:
        values = np.full((len(times), len(ids)), np.nan)
        values[time_of_row, rows["cell"].to_numpy()] = rows[column].cast(pl.Float64).to_numpy()
        return values

    p0_dbm, alpha, target_db = (
        np.where(np.isnan(values := _carried(by_time(name))), today, values)
        for name, today in zip(SETTING, (running.p0_dbm, running.alpha, running.targets_db), strict=True)
    )
    steers = ~np.isnan(running.targets_db)
    settings = np.stack(
        [
            np.where(steers, running.p0_dbm, p0_dbm),
            np.where(steers, running.alpha, alpha),
            np.where(steers, target_db, np.nan),
        ],
        axis=1,
    )
    epoch, examples = _epochs(settings)
    if len(examples) < 2:
        return None
    kept, day = epoch >= 0, times.astype("datetime64[D]").astype(np.int64)
    days, day_of_time = np.unique(np.column_stack([epoch, day])[kept], axis=0, return_inverse=True)
    of_day = np.eye(len(days))[:, day_of_time.ravel()]

    utilisation, *others = (by_time(name)[kept] for name in _COUNTERS)
    usable = (EVIDENCE.utilisation[0] <= utilisation) & (utilisation <= EVIDENCE.utilisation[1])
    weights = usable.astype(np.float64)

    def mean(values: Floats, weights: Floats) -> Floats:
        weights = np.where(np.isnan(values), 0, weights)
        with np.errstate(invalid="ignore"):
            return np.asarray(of_day @ np.nan_to_num(values * weights) / (of_day @ weights))

    observed = {name: mean(values, weights) for name, values in quantities(utilisation, *others).items()}
    observed = {name: values for name, values in observed.items() if not np.isnan(values).all()}
    each = [PowerControls(*map(np.ascontiguousarray, settings[time])) for time in examples]
    return Evidence(each, days[:, 0], mean(utilisation, weights), of_day @ usable, observed) if observed else None
