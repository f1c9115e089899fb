"""A table of counters as arrays, with a row for each cell and a column for each hour."""

from datetime import datetime
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._typing import Flags

#: A value by cell and hour, or NaN. Single precision is far finer than any counter, and twice as quick.
Grid = NDArray[np.float32]

_HOUR = np.timedelta64(1, "h")


def _interval(times: NDArray[np.datetime64]) -> np.timedelta64:
    """The commonest step."""
    steps, counts = np.unique(np.diff(times), return_counts=True)
    return np.timedelta64(steps[counts.argmax()]) if len(steps) else _HOUR


def rows_by_cell(table: pl.DataFrame, ids: pl.Series) -> NDArray[np.int64]:
    """Where each row's cell stands in `ids`, or -1. A cell's rows mostly follow each other, so runs are looked up."""
    runs = table["cell_id"].rle().struct.unnest()
    found = runs["value"].replace_strict(ids, np.arange(len(ids)), default=-1, return_dtype=pl.Int64)
    return found.to_numpy().repeat(runs["len"].to_numpy())


class Panel:
    """The counters of the cells `ids` round a change. The interval that holds the change belongs to neither side."""

    def __init__(self, table: pl.DataFrame, ids: pl.Series, applied_at: datetime) -> None:
        rows = rows_by_cell(table, ids)
        if (rows < 0).any():
            table, rows = table.filter(rows >= 0), rows[rows >= 0]
        times, change = table["time"].unique().sort().to_numpy(), np.datetime64(applied_at)
        side = (times >= change).astype(int) + (times + _interval(times) > change)
        hours = times.astype("datetime64[h]").astype(np.int64)
        _, first, column = np.unique(3 * hours + side, return_index=True, return_inverse=True)
        self.table, self.ids, self.times = table, ids, times[first]
        self.before: Flags = side[first] == 0
        self.after: Flags = side[first] == 2
        self.hour = hours[first] % 24
        self.date = self.times.astype("datetime64[D]")
        self._has_one_row_an_hour = len(first) == len(times)
        self._places = rows * len(first) + column[times.searchsorted(table["time"].to_numpy())]

    def grid(self, column: str) -> Grid:
        """Shorter intervals are averaged. An absent column is all NaN."""
        shape = len(self.ids), len(self.times)
        means = np.full(shape[0] * shape[1], np.nan, np.float32)
        if column in self.table:
            values = self.table[column].cast(pl.Float32).to_numpy()
            if self._has_one_row_an_hour:
                means[self._places] = values
            else:
                known = np.isfinite(values)
                sums, counts = (np.bincount(self._places[known], each, means.size) for each in (values[known], None))
                np.divide(sums, counts, out=means, where=counts > 0, casting="unsafe")
        return means.reshape(shape)

    def keep_hours_of(self, members: Flags) -> int:
        """Leaves out the hours in which these cells have under half as many counters as in their best on that side.

        What the whole network does in an hour cancels between two groups only if both have that hour. Returns
        how many hours were left out.
        """
        counts, hours = self.is_counted[members].sum(axis=0), (self.before | self.after).sum()
        for side in (self.before, self.after):
            side &= 2 * counts >= counts[side].max(initial=0)
        return int(hours - (self.before | self.after).sum())

    @cached_property
    def is_counted(self) -> Flags:
        """By cell and hour. A counter of zero is a counter."""
        return np.asarray(np.isfinite(self.traffic_mbps) | np.isfinite(self.throughput_mbps))

    @cached_property
    def traffic_mbps(self) -> Grid:
        return self.grid("uplink_mbps")

    @cached_property
    def throughput_mbps(self) -> Grid:
        return self.grid("throughput_mbps")

    @cached_property
    def log_traffic(self) -> Grid:
        return _log(self.traffic_mbps)

    @cached_property
    def log_throughput(self) -> Grid:
        return _log(self.throughput_mbps)


def _log(values: Grid) -> Grid:
    """NaN for zero: an interval without uploads has no throughput."""
    return np.log(np.where(values > 0, values, np.float32(np.nan)))
