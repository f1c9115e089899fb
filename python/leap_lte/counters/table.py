"""The counter table, with the account of how it was read."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from ..errors import some_of
from ..files import PathLike, write_table
from ..tables.column_use import ColumnUse
from .feeds import Feeds
from .selection import Selection


@dataclass(frozen=True, repr=False)
class Counters:
    """The network's counters, one row per cell and interval. Make them with `read_counters`.

    Args:
        table: `cell_id`, `time` (the interval's start on the local clock), and those of `prb_utilisation` (0 to 1),
            `uplink_mbps`, `throughput_mbps`, `measured_iot_db`, `load`, `sinr_db`, `power_limited` (0 to 1), `p0_dbm`,
            `alpha` and `closed_loop_target_db` that the files have.
        name: What messages call the counters.
        interval_s: The commonest length of an interval, if it is known.
        rows_read: The rows of all files, without blank ones.
        dropped: The rows that were left out, by reason.
        noted: Counts of what cost no row: `missing_intervals`, `unreadable_values`, `impossible_values`,
            `placeholder_values`, `suspect_values` and `implausible_values`.
        unmatched_cells: The names that the cell table lacks. Their rows stay, under these names.
        columns: For each layout, which columns were `used` and which `ignored`, with any `warnings`.
        findings: Sentences on the values that other counters or the band contradict, which were left out.
        feeds: What was decided about the files of each layout, for a store to remember.
        selection: The days that were chosen, which a store then chooses among its earlier counters too.

    Example:
        >>> counters = read_counters({"cell_id": ["A1"], "time": ["2030-01-31 14:00"], "prb_utilisation": [0.3]})
        >>> counters.summary()["rows_used"]
        1
    """

    table: pl.DataFrame
    name: str = "the counters"
    interval_s: int | None = None
    rows_read: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    noted: dict[str, int] = field(default_factory=dict)
    unmatched_cells: list[str] = field(default_factory=list)
    columns: list[ColumnUse] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    feeds: Feeds = field(default_factory=dict)
    selection: Selection = field(default_factory=Selection)

    def __repr__(self) -> str:
        return f"<Counters: {len(self.table):,} rows from {self.name}>"

    def summary(self) -> dict[str, Any]:
        """What was read, what was dropped and why, and which columns were used, as plain values."""
        times = self.table.select(first=pl.col("time").min(), last=pl.col("time").max()).row(0)
        return {
            "rows_read": self.rows_read,
            "rows_used": len(self.table),
            "dropped": self.dropped,
            "noted": self.noted,
            "findings": self.findings,
            "cells": self.table["cell_id"].n_unique(),
            "unmatched_cells": self.unmatched_cells,
            "first_time": times[0].isoformat(),
            "last_time": times[-1].isoformat(),
            "interval_s": self.interval_s,
            "quantities": self.table.columns[2:],
            "columns": {"counters": self.columns},
        }

    def warnings(self) -> list[str]:
        """What the user should know of the reading, in sentences."""
        lines = [line for use in self.columns for line in use["warnings"]] + self.findings
        for label, counts in (("rows dropped", self.dropped), ("gaps", self.noted)):
            if counts:
                lines.append(f"{label}: " + ", ".join(f"{n:,} {why.replace('_', ' ')}" for why, n in counts.items()))
        if self.unmatched_cells:
            lines.append(f"the cell table has no single cell called {some_of(self.unmatched_cells)}")
        return [f"{self.name}: {line}" for line in dict.fromkeys(lines)]

    def write(self, path: PathLike) -> None:
        """Writes the table to `path`: as Parquet if the name ends in .parquet, else as CSV."""
        as_text = self.table.with_columns(pl.col("time").dt.strftime("%Y-%m-%dT%H:%M:%S"))
        write_table(path, self.table if str(path).endswith(".parquet") else as_text)
