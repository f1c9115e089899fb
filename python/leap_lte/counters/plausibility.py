"""Counters checked against each other, and against what a band can carry."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ..cells.table import Cells
from ..errors import some_of
from ..radio.technology import by_technology

_PRB, _TRAFFIC, _RATE, _IOT = "prb_utilisation", "uplink_mbps", "throughput_mbps", "measured_iot_db"


@dataclass(frozen=True)
class Limits:
    """Each is wide on purpose: it is to catch a broken counter or a wrong unit, and never an unusual cell."""

    #: Two layers of 256QAM in LTE, and the peak that TR 38.913, 7.2, asks of NR's uplink.
    lte_peak_bps_hz: float = 10
    nr_peak_bps_hz: float = 15
    #: PRB use in whole per cent rounds to 0 under 0.5%, which carries at most half of this in 20 MHz of LTE.
    traffic_needing_blocks_mbps: float = 1
    #: Control channels alone take up to about half of this.
    blocks_needing_traffic: float = 0.25
    #: A measured volume does not come out the same so many times in a row.
    stuck_intervals: int = 6
    #: It may where it is only a few steps of its last digit, as in the quiet cells of a real export in GB.
    steps_above_rounding: int = 50


LIMITS = Limits()


def _most_mbps(ids: pl.Series, cells: Cells | None) -> pl.Series:
    """By `ids`. A cell that states no bandwidth may have its technology's widest."""
    widest = by_technology([False, True], lambda technology: max(map(max, technology.bandwidths_mhz.values())))
    most = widest[1:] * LIMITS.nr_peak_bps_hz
    if cells is None:
        return pl.Series(most.repeat(len(ids)))
    stated = cells.numbers("bandwidth_mhz")
    mhz = np.where(np.isnan(stated), widest[cells.is_nr.astype(int)], stated)
    most = np.append(mhz * np.where(cells.is_nr, LIMITS.nr_peak_bps_hz, LIMITS.lte_peak_bps_hz), most)
    return pl.Series(most.take(cells.rows_of(ids), mode="clip"))


class _Checks:
    def __init__(self, table: pl.DataFrame) -> None:
        self.table = table.with_columns(cell=pl.col("cell_id").rle_id().set_sorted())
        self.findings: list[str] = []
        self.removed = 0

    def remove(self, column: str, bad: pl.Expr | pl.Series, cause: str) -> None:
        flags = self.table.select((bad & pl.col(column).is_not_null()).fill_null(False)).to_series()
        if count := int(flags.sum()):
            ids, first = self.table["cell_id"].filter(flags), self.table["time"].filter(flags)[0]
            self.findings.append(
                f"{column} {cause}, so {count:,} value(s) are not used: {some_of(ids.unique().sort().to_list(), 3)}, "
                f"first at {first:%Y-%m-%d %H:%M}"
            )
            self.removed += count
            self.table = self.table.with_columns(pl.when(~flags).then(pl.col(column)).alias(column))

    def by_cell(self, **values: pl.Expr) -> pl.DataFrame:
        return self.table.group_by("cell").agg(**values).sort("cell")

    def over_the_band(self, cells: Cells | None) -> None:
        ids = self.by_cell(id=pl.col("cell_id").first())["id"]
        most_mbps = _most_mbps(ids, cells).gather(self.table["cell"])
        for column in (column for column in (_TRAFFIC, _RATE) if column in self.table):
            over = self.table[column] > most_mbps
            if 2 * over.sum() > (self.table[column] > 0).sum():
                self.remove(column, pl.lit(True), "is mostly over what the band can carry, as in a wrong unit")
            else:
                self.remove(column, over, "is over what the band can carry")

    def frozen(self) -> None:
        """An OSS that loses a cell may repeat its last row."""
        traffic = self.table[_TRAFFIC]
        steps = traffic.diff().abs()
        finest_mbps = np.min(steps.filter(steps > 0).to_numpy(), initial=np.inf)
        least_mbps = min(LIMITS.traffic_needing_blocks_mbps, LIMITS.steps_above_rounding * finest_mbps)
        repeats = (steps == 0) & (self.table["cell"].diff() == 0) & (traffic > least_mbps)
        starts = np.flatnonzero(~repeats.fill_null(False).to_numpy())
        lengths = np.diff(starts, append=len(traffic))
        if lengths.max() < LIMITS.stuck_intervals:
            return
        cell = self.table["cell"].to_numpy()[starts]
        # In a cell that hardly ever changes, a run stands out from nothing.
        is_stuck = (lengths >= LIMITS.stuck_intervals) & (np.bincount(cell)[cell] > LIMITS.stuck_intervals)
        stuck, run = pl.Series(is_stuck.repeat(lengths)), pl.Series(starts.repeat(lengths))
        for column in (_PRB, _RATE, _IOT, "load", _TRAFFIC):
            if column in self.table and stuck.any():
                same = (pl.col(column).min() == pl.col(column).max()).over(run)
                self.remove(column, same & stuck, "is stuck, repeating an earlier interval")

    def constant(self, column: str, beside: str, change: float) -> None:
        """One value all the time, while `beside` moves by more than `change`."""
        if column not in self.table or beside not in self.table:
            return
        own, other = pl.col(column), pl.col(beside)
        moves = other.max() - other.min() > change
        stuck = (own.min() == own.max()) & (own.count() >= LIMITS.stuck_intervals) & moves
        by_cell = self.by_cell(stuck=stuck, value=own.max())
        if column == _PRB:
            # A full cell stays full.
            by_cell = by_cell.with_columns(pl.col("stuck") & (pl.col("value") < 1))
        # One quiet cell may show the same whole dB all week, but several do not show the same one.
        if column == _IOT and (len(by_cell) < 3 or self.table[column].min() != self.table[column].max()):
            return
        if by_cell["stuck"].any():
            cause = f"is stuck at one value while {beside} changes"
            self.remove(column, by_cell["stuck"].gather(self.table["cell"]), cause)


def checked(table: pl.DataFrame, cells: Cells | None) -> tuple[pl.DataFrame, list[str], int]:
    """The table, sorted by cell and time, without the values that cannot be true; a sentence on each kind; how many."""
    checks = _Checks(table)
    checks.over_the_band(cells)
    for column in (_PRB, _RATE, _IOT, "load"):
        checks.constant(column, _TRAFFIC, LIMITS.traffic_needing_blocks_mbps)
    checks.constant(_TRAFFIC, _PRB, LIMITS.blocks_needing_traffic)
    if _TRAFFIC in table:
        checks.frozen()
    if _TRAFFIC in table and _PRB in table:
        prb, traffic = pl.col(_PRB), pl.col(_TRAFFIC)
        checks.remove(_PRB, (prb == 0) & (traffic > LIMITS.traffic_needing_blocks_mbps), "is 0 while there is traffic")
        checks.remove(_TRAFFIC, (traffic == 0) & (prb > LIMITS.blocks_needing_traffic), "is 0 while PRBs are in use")
    return checks.table.drop("cell"), checks.findings, checks.removed
