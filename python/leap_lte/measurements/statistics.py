"""The paper's four statistics: serving-loss and joint-loss histograms, occupancy and load."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._typing import Floats
from ..cells.column_account import column_account
from ..cells.reader import CellSource, read_cells
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, log, quoted, some_of
from ..files import PathLike, atomic_file
from ..radio.model import occupancy, wider_noise_dbm
from ..settings import GUARDRAIL_DEFAULTS
from . import statistics_file
from .histograms import Binner, Histograms
from .readers.counters import IngestCounters
from .readers.uplink_samples import interference_dbm, share_without_headroom


@dataclass(frozen=True, eq=False)
class Statistics:
    """Counts of reports, made by `ingest` or `read`. Those of different files, periods or workers add up with `+`.

    Attributes:
        cells: The cell table, whose rows the histograms refer to.
        histograms: Reports by path loss to the serving cell, and by path loss to it and to each neighbour.
        account: How many files, reports and neighbours were read, used and dropped, by reason.
        counts_per_report: What one report counts for. It exceeds 1 where older reports count for less.

    Example:
        >>> (statistics + ingest(city.redrop(1), city.cells)).save("both.stats")
        >>> Statistics.read("both.stats").bin_db
        1.0
    """

    cells: Cells
    histograms: Histograms
    account: IngestCounters = field(default_factory=IngestCounters)
    counts_per_report: int = 1

    def __repr__(self) -> str:
        pairs, cells = len(self.histograms.pair_source), (self.reports > 0).sum()
        return f"<Statistics: {self.reports.sum():,.0f} reports, {cells:,} serving cells, {pairs:,} pairs>"

    def __eq__(self, other: object) -> bool:
        """Whether the counts are the same."""
        return (
            isinstance(other, Statistics)
            and self.cells.ids.equals(other.cells.ids)
            and self.histograms == other.histograms
        )

    @property
    def bin_db(self) -> float:
        """The width of a bin of path loss, in dB."""
        return self.histograms.bin_db

    @property
    def counts(self) -> str:
        """Whether the joint histograms are "exact", or estimated from a "sample". The serving ones are exact."""
        return "sample" if self.histograms.is_sample else "exact"

    @property
    def reports(self) -> Floats:
        """The number of reports that each cell of the table served."""
        return self.histograms.totals / self.counts_per_report

    @property
    def load(self) -> Floats:
        """The `load` column. Gaps follow the report counts, at the ratio of the cells that have both."""
        load, reports = self.cells.numbers("load"), self.reports
        both = (load > 0) & (reports > 0)
        return np.where(np.isnan(load), reports * (load[both].sum() / reports[both].sum() if both.any() else 1), load)

    @property
    def utilisation(self) -> Floats:
        """The share of each cell's resource blocks in use, from 0 to 1: `prb_utilisation`, or 1 where that is empty."""
        return self.cells.numbers("prb_utilisation", 1)

    @property
    def columns(self) -> dict[str, Any]:
        """The columns used and ignored in the table of `cells` and in each layout of `reports`, and what is `off`."""
        return column_account(self.cells, self.account.layouts)

    def occupancy(self) -> pl.DataFrame:
        """For each pair, the probability that the interferer has a UE on a resource block that the victim hears.

        Returns:
            A table of `interferer`, `victim` and `occupancy` (0 to 1).
        """
        source, victim = self.histograms.pair_source, self.histograms.pair_victim
        share = occupancy(self.utilisation[source], self.histograms.pair_hits, self.histograms.totals[source])
        ids = self.cells.ids
        return pl.DataFrame({"interferer": ids.gather(source), "victim": ids.gather(victim), "occupancy": share})

    def serving_histograms(self) -> pl.DataFrame:
        """The reports that each cell served, by path loss: a table of `cell_id`, `loss_db` and `count`."""
        counts = self.histograms
        cell_id = self.cells.ids.gather(counts.serving_cell)
        return pl.DataFrame({"cell_id": cell_id, "loss_db": counts.serving_loss_db, "count": counts.serving_count})

    def joint_histogram(self, interferer: str, victim: str) -> pl.DataFrame:
        """The reports that one cell served and that heard another, by path loss to each.

        Args:
            interferer: The id of the serving cell.
            victim: The id of the cell that was heard.

        Returns:
            A table of `serving_loss_db`, `cross_loss_db` and `count`; empty if no report has this pair.

        Example:
            >>> interferer, victim, _ = statistics.occupancy().row(0)
            >>> table = statistics.joint_histogram(interferer, victim)
        """
        counts, rows = self.histograms, self.cells.rows_of(pl.Series([interferer, victim]))
        if NO_CELL in rows:
            raise InputError(f"cell {quoted(interferer if rows[0] == NO_CELL else victim)} is not in {self.cells.name}")
        pairs = np.flatnonzero((counts.pair_source == rows[0]) & (counts.pair_victim == rows[1]))
        bins = slice(*counts.joint_start[pairs[0] : pairs[0] + 2]) if len(pairs) else slice(0)
        own, cross = np.divmod(counts.joint_bin[bins], 1 << 16)
        return pl.DataFrame(
            {
                "serving_loss_db": own * self.bin_db,
                "cross_loss_db": cross * self.bin_db,
                "count": counts.joint_count[bins],
            }
        )

    def summary(self) -> dict[str, Any]:
        """The figures that `leap ingest --json` prints: those of `account`, and the numbers of cells and pairs."""
        reports = self.reports
        thin = (reports > 0) & (reports < GUARDRAIL_DEFAULTS["min_reports"])
        counts = dataclasses.asdict(dataclasses.replace(self.account, uplink_sums={}, connection_sums={}))
        del counts["layouts"], counts["uplink_sums"], counts["connection_sums"]
        return counts | {
            "interference_dbm": interference_dbm(self.account.uplink_sums),
            "share_without_headroom": share_without_headroom(self.account.uplink_sums),
            "columns": self.columns,
            "cells": int((reports > 0).sum()),
            "thin_cells": int(thin.sum()),
            "thin_cell_ids": self.cells.ids.filter(thin).to_list(),
            "pairs": len(self.histograms.pair_source),
            "bin_db": self.bin_db,
            "counts": self.counts,
        }

    def with_cells(self, cells: CellSource) -> "Statistics":
        """The same counts under another cell table, such as one with fresh loads.

        Args:
            cells: The new table. Cells that it lacks, or has on another carrier, are left out.

        Returns:
            New statistics; these are unchanged.
        """
        cells = read_cells(cells)
        if cells.ids.equals(self.cells.ids) and np.array_equal(cells.carrier, self.cells.carrier):
            _warn_of_other_power([self], cells)
            return dataclasses.replace(self, cells=cells)
        return merge([self], cells=cells)

    def with_measured_iot(self, noise_dbm: float) -> "Statistics":
        """The same statistics, with the gaps in the cell table's `measured_iot_db` filled from `MR.LteScRIP`.

        Args:
            noise_dbm: The noise on one resource block at 15 kHz, as in `Settings.noise_dbm`. A wider block has more.

        Returns:
            New statistics. A cell whose samples are missing or never vary keeps its gap.

        Example:
            >>> filled = statistics.with_measured_iot(Settings().noise_dbm)
        """
        if not (levels := interference_dbm(self.account.uplink_sums)):
            return self
        sampled_db = np.array([levels.get(cell_id, np.nan) for cell_id in self.cells.ids])
        sampled_db -= wider_noise_dbm(noise_dbm, self.cells.scs_khz)
        stated_db = self.cells.numbers("measured_iot_db")
        filled = self.cells.with_columns(measured_iot_db=np.where(np.isnan(stated_db), sampled_db, stated_db))
        return dataclasses.replace(self, cells=filled)

    def __add__(self, other: "Statistics") -> "Statistics":
        return merge([self, other])

    def __radd__(self, other: int) -> "Statistics":
        """Lets `sum` start from 0."""
        return self if other == 0 else NotImplemented

    def save(self, path: PathLike) -> None:
        """Writes the statistics, with their cell table, to the file `path`, whole or not at all."""
        with atomic_file(path) as file:
            statistics_file.write(file, self.cells, self.histograms, self.account, self.counts_per_report)

    @classmethod
    def read(cls, path: PathLike) -> "Statistics":
        """Returns the statistics in the file `path`, which `save` or `leap ingest` wrote."""
        return cls(*statistics_file.read(path, str(path)))


def rows_between(before: Cells, after: Cells) -> NDArray[np.uint32]:
    """Where one table's cells are in another. One that has gone, or changed carrier, is `NO_CELL`."""
    rows = after.rows_of(before.ids)
    old, new = before.channel, after.channel.take(rows, mode="clip")
    rows[(old != new) & (old >= 0) & (new >= 0) | (before.is_nr != after.is_nr.take(rows, mode="clip"))] = NO_CELL
    return rows


def _warn_of_other_power(parts: list[Statistics], cells: Cells) -> None:
    """The counts stay, as only the user knows whether the power itself changed or a mistake was corrected."""
    names: list[str] = []
    for part in parts:
        rows = rows_between(part.cells, cells)
        now_dbm = np.append(cells.rs_power_dbm, np.nan).take(rows, mode="clip")
        names += part.cells.ids.filter(np.abs(now_dbm - part.cells.rs_power_dbm) >= part.bin_db / 2).to_list()
    if names:
        log.warning(
            f"reports were counted under another rs_power_dbm of {some_of(list(dict.fromkeys(names)))} than "
            f"{cells.name} has. If that was a mistake, their path losses are wrong: ingest the reports again"
        )


def merge(parts: Iterable[Statistics], *, cells: Cells | None = None, threads: int = 0) -> Statistics:
    """Adds statistics up. The sum is exact if all parts are, and otherwise the sample of all their reports.

    Args:
        parts: Statistics with one size of bin.
        cells: The cell table of the sum. None means the union of the parts' tables, in which the later row wins.
        threads: How many to use; 0 means all cores.

    Returns:
        The statistics of all the reports together.

    Example:
        >>> halves = [ingest(half, city.cells) for half in (city.reports[:1000], city.reports[1000:])]
        >>> merge(halves) == statistics
        True
    """
    parts = list(parts)
    if not parts:
        raise InputError("there are no statistics to merge")
    if len(sizes := sorted({part.bin_db for part in parts})) > 1:
        raise InputError(f"statistics with bins of {sizes[0]:g} and {sizes[-1]:g} dB cannot be added")
    if cells is None:
        tables = pl.concat([part.cells.table for part in parts], how="diagonal_relaxed")
        cells = Cells(
            tables.group_by("cell_id", maintain_order=True).last(), parts[-1].cells.name, parts[-1].cells.columns
        )
    _warn_of_other_power(parts, cells)
    unit = int(np.lcm.reduce([part.counts_per_report for part in parts]))
    binner = Binner(cells, sizes[0], threads, sample=any(part.histograms.is_sample for part in parts))
    for part in parts:
        binner.add_histograms(part.histograms, rows_between(part.cells, cells), unit // part.counts_per_report)
    return Statistics(cells, binner.finish(), sum((part.account for part in parts), IngestCounters()), unit)
