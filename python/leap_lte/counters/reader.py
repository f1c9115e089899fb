"""Reading KPI exports into one counter table."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import groupby
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ..cells.reader import CellSource, read_cells
from ..errors import InputError, log, quiet, quoted, some_of
from ..radio.model import wider_noise_dbm
from ..radio.technology import LTE
from ..settings import Settings
from ..tables.archives import list_files
from ..tables.batches import Batch, TableSource, table_batches
from ..tables.column_use import ColumnUse, column_use
from ..tables.counter_headers import find_counter_columns
from ..tables.mapping import Layout, Mapping, MappingSource
from ..tables.margins import blank_totals
from ..tables.values import overlong_rows
from .matching import CellFinder, names_nr, read_cell_ids
from .quantities import RANGES, read_quantities
from .starts import with_dates_settled
from .table import Counters
from .times import commonest_step_s, is_shown_twice, is_skipped, read_times, zone_named

#: Counters, read already or not.
CounterSource: TypeAlias = Counters | TableSource | Iterable[TableSource]

_KEY = ("cell_id", "time")
#: Where more of one file's rows contradict another, its rows are not of one cell and interval each.
_MOST_CONFLICTS = 0.25


def _tables(sources: Any, layout: Layout) -> Iterator[Batch]:
    """Each table in one piece, as its units and its order of day and month show only in the whole."""
    for source in sources if isinstance(sources, list | tuple | Iterator) else [sources]:
        for each in list_files([source]) if isinstance(source, str | os.PathLike) else [source]:
            batches = table_batches(each, layout, partial(find_counter_columns, mapped=layout.columns))
            for _, group in groupby(batches, lambda batch: batch.name):
                parts = list(group)
                yield replace(parts[0], frame=pl.concat(part.frame for part in parts))


class _Reading:
    def __init__(self, finder: CellFinder | None, zone: ZoneInfo | None, noise_dbm: float) -> None:
        self.finder, self.zone, self.noise_dbm = finder, zone, noise_dbm
        self.dropped, self.noted = Counter[str](), Counter[str]()
        self.frames: list[pl.DataFrame] = []
        self.names: list[str] = []
        self.columns: list[ColumnUse] = []

    def drop(self, rows: pl.DataFrame, reason: str, bad: pl.Expr) -> pl.DataFrame:
        kept = rows.filter(~bad.fill_null(False))
        self.dropped[reason] += len(rows) - len(kept)
        return kept

    def add(self, batch: Batch) -> None:
        filled = batch.frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        if not filled.any():
            log.warning(f"{batch.name}: has no rows")
            return
        blank_totals(batch)
        ids = read_cell_ids(batch, self.finder)
        scs_khz = self.finder.scs_khz(ids) if self.finder else np.full(len(ids), LTE.default_scs_khz)
        if not self.finder and "interference_dbm" in batch.frame and names_nr(batch):
            batch.doubt("the noise is that of a block at 15 kHz; give the cell table, for NR's subcarrier spacing")
        quantities, unreadable = read_quantities(batch, wider_noise_dbm(self.noise_dbm, scs_khz))
        rows = read_times(batch, ids, self.zone).with_columns(
            *(pl.Series(name, values, nan_to_null=True) for name, values in quantities.items()),
            cell_id=ids,
            file=len(self.names),
            overlong=pl.Series(overlong_rows(batch)),
        )
        rows = self.drop(rows.filter(filled), "too_many_fields", pl.col("overlong"))
        rows = self.drop(rows, "no_cell", pl.col("cell_id").is_null())
        rows = self.drop(rows, "bad_time", pl.col("time").is_null())
        if "availability" in rows:
            rows = self.drop(rows, "outage", pl.col("availability") == 0)
        self.noted["unreadable_values"] += unreadable
        self.frames.append(rows)
        self.names.append(batch.name)
        use = column_use(batch)
        use["warnings"] += batch.doubts
        self.columns += [use] * (use not in self.columns)

    def as_rates(self, rows: pl.DataFrame) -> pl.DataFrame:
        # A file of one interval has the length of the others'.
        rows = rows.with_columns(pl.col("interval_s").fill_null(pl.lit(commonest_step_s(rows), pl.Int64)))
        for column in (column for column in RANGES if f"{column}_total" in rows):
            total = pl.col(f"{column}_total")
            if len(unknown := rows.filter(total.is_not_null() & pl.col("interval_s").is_null())):
                raise InputError(
                    f"{self.names[unknown['file'][0]]}: has sums over one interval of unknown length, which give no "
                    f"{column}; export several intervals, or add a column interval such as '60 min'"
                )
            rows = rows.with_columns(pl.coalesce(pl.col(f"^{column}$"), total / pl.col("interval_s")).alias(column))
        return rows

    def possible(self, rows: pl.DataFrame, quantities: list[str]) -> pl.DataFrame:
        for column in quantities:
            inside = rows[column].is_between(*RANGES[column])
            self.noted["impossible_values"] += int((~inside).sum())
            rows = rows.with_columns(pl.when(inside).then(pl.col(column)).alias(column))
        return self.drop(rows, "no_values", pl.all_horizontal(pl.col(quantities).is_null()))

    def one_per_interval(self, rows: pl.DataFrame, quantities: list[str]) -> pl.DataFrame:
        """The last value counts, as a later export corrects an earlier. Files with other quantities are joined."""
        rows = self.drop(rows, "repeated", ~pl.struct(*_KEY, "utc_offset", *quantities).is_last_distinct())
        shared = rows.filter(pl.struct(_KEY).is_duplicated())
        twice = [time for time in shared["time"].unique() if is_shown_twice(time, self.zone)]
        groups = shared.group_by(_KEY, maintain_order=True).agg(
            surplus=pl.max_horizontal(pl.col(quantities).count()) - 1,
            differs=pl.any_horizontal(pl.col(quantities).drop_nulls().n_unique() > 1),
            offsets=pl.col("utc_offset").drop_nulls().n_unique(),
            files=pl.col("file").n_unique(),
            file=pl.col("file").first(),
        )
        clock = (pl.col("offsets") > 1) | pl.col("time").is_in(pl.Series(twice, dtype=pl.Datetime("us")).implode())
        self.dropped["clock_change"] += int(groups.filter(clock)["surplus"].sum())
        self.dropped["repeated"] += int(groups.filter(~clock & ~pl.col("differs"))["surplus"].sum())
        conflicts = groups.filter(~clock & pl.col("differs"))
        self.dropped["conflicting"] += int(conflicts["surplus"].sum())
        for (file,), own in conflicts.filter(files=1).group_by("file", maintain_order=True):
            if own["surplus"].sum() > max(2, _MOST_CONFLICTS * (rows["file"] == file).sum()):
                raise InputError(
                    f"{self.names[file]}: cell {quoted(own['cell_id'][0])} has differing rows for {own['time'][0]}, "
                    "like many others; under [counters.columns] in a --mapping file, name the columns that tell "
                    "cells apart (cell_name, or enb_id) and intervals apart (time, or date and hour)"
                )
        return rows.group_by(_KEY).agg(pl.col(quantities).drop_nulls().last()).sort(_KEY)

    def count_gaps(self, table: pl.DataFrame, interval_s: int) -> None:
        """The intervals that each cell lacks between its first and its last."""
        step = timedelta(seconds=interval_s)
        spans = table.select(start=pl.col("time").shift().over("cell_id"), end="time")
        for start, end, cells in spans.filter(pl.col("end") - pl.col("start") > step).group_by(pl.all()).len().rows():
            missing = (end - start) // step - 1
            if self.zone and is_skipped(start + step, self.zone):
                missing = max(0, missing - timedelta(hours=1) // step)
            self.noted["missing_intervals"] += missing * cells

    def finished(self) -> Counters:
        if not self.frames:
            raise InputError("no counters were given, or their tables have no rows")
        name = self.names[0] + (f" and {len(self.names) - 1:,} more" if self.names[1:] else "")
        rows = self.as_rates(pl.concat(self.frames, how="diagonal"))
        rows_read, quantities = len(rows) + self.dropped.total(), [column for column in RANGES if column in rows]
        rows = self.possible(rows, quantities)
        if not len(rows):
            causes = ", ".join(f"{count:,} {why.replace('_', ' ')}" for why, count in (+self.dropped).items())
            raise InputError(f"{name}: has no usable rows: {causes}")
        table, lengths = self.one_per_interval(rows, quantities), rows["interval_s"].drop_nulls().mode().sort()
        if interval_s := lengths[0] if len(lengths) else None:
            self.count_gaps(table, interval_s)
        unmatched = []
        if self.finder:
            cells, ids = self.finder.cells, table["cell_id"].unique(maintain_order=True)
            unmatched = ids.filter(~ids.is_in(cells.ids.implode())).to_list()
            if len(unmatched) == len(ids):
                raise InputError(
                    f"{name}: none of its cells ({some_of(unmatched, 3)}) is in {cells.name} "
                    f"({some_of(cells.ids.to_list(), 3)}); give that table a column cell_name with these names"
                )
        dropped, noted = dict(+self.dropped), dict(+self.noted)
        return Counters(table, name, interval_s, rows_read, dropped, noted, unmatched, self.columns)


def read_counters(
    sources: CounterSource,
    cells: CellSource | None = None,
    *,
    mapping: MappingSource = None,
    time_zone: str | None = None,
    noise_figure_db: float | None = None,
) -> Counters:
    """Reads KPI tables as they are exported. `docs/counters.md` lists the columns that it knows.

    Args:
        sources: A file, a folder, a pandas, Polars or Arrow table, or a list of these.
        cells: The cell table. A cell that it has under any name gets its `cell_id`.
        mapping: Column names and scales of unusual files, under `counters`: a TOML file or a dictionary.
        time_zone: The network's, such as Europe/Berlin. Times with a zone are converted to it. Without it they keep
            their own wall clock, as times without a zone always do.
        noise_figure_db: Turns interference in dBm into dB over noise. By default it is that of `Settings`.

    Returns:
        One row per cell and interval, with an account of what was dropped.

    Example:
        >>> export = {"Cell Name": ["A1"], "Start Time": ["2030-01-31 14:00"], "UL PRB Utilization (%)": [35]}
        >>> read_counters(export).table["prb_utilisation"].to_list()
        [0.35]
    """
    if isinstance(sources, Counters):
        table = None if cells is None else read_cells(cells, mapping=mapping, needs_power=False)
        if table is None or sources.table["cell_id"].is_in(table.ids.implode()).all():
            return sources
        with quiet():
            matched = read_counters(sources.table, table)
        return replace(sources, table=matched.table, unmatched_cells=matched.unmatched_cells)
    mapping = Mapping.of(mapping)
    finder = None if cells is None else CellFinder(read_cells(cells, mapping=mapping, needs_power=False))
    settings = Settings() if noise_figure_db is None else Settings.of(noise_figure_db=noise_figure_db)
    reading = _Reading(finder, zone_named(time_zone or mapping.counters.time_zone), settings.noise_dbm)
    for batch in with_dates_settled(_tables(sources, mapping.counters)):
        reading.add(batch)
    counters = reading.finished()
    for line in counters.warnings():
        log.warning(line)
    return counters
