"""Reading KPI exports into one counter table."""

from collections import Counter
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import replace
from datetime import date, timedelta
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..cells.reader import CellSource, read_cells
from ..cells.table import Cells
from ..errors import InputError, log, quoted
from ..radio.model import wider_noise_dbm
from ..radio.technology import LTE
from ..settings import Settings
from ..tables.batches import Batch, TableSource
from ..tables.column_use import ColumnUse, column_use
from ..tables.mapping import Layout, MappingSource
from ..tables.margins import blank_totals, blank_units
from ..tables.values import overlong_rows
from .feeds import Decisions, Feeds, Joined, UndecidedError, feed_of, joined, name_of_files, spelling_of
from .history_file import with_history
from .matching import ID_COLUMNS, CellFinder, names_nr, read_cell_ids
from .periods import DAY_S, HOUR_S, stated_intervals, with_periods
from .plausibility import checked
from .pm_xml import SUSPECT, PmBatch
from .quantities import RANGES, SHARES, read_quantities
from .selection import Days, Moment, Selection, selecting
from .shares import share_scale
from .sources import counter_tables
from .starts import with_dates_settled
from .table import Counters
from .times import is_shown_twice, is_skipped, zone_named

#: Counters, read already or not.
CounterSource: TypeAlias = Counters | TableSource | Iterable[TableSource]

#: Where more of one file's rows contradict another, its rows are not of one cell and interval each.
_MOST_CONFLICTS = 0.25


class _Reading:
    def __init__(
        self, finder: CellFinder | None, zone: ZoneInfo | None, noise_dbm: float, earlier: Feeds | None
    ) -> None:
        self.finder, self.zone, self.noise_dbm, self.earlier = finder, zone, noise_dbm, earlier
        self.dropped, self.noted = Counter[str](), Counter[str]()
        self.frames: list[pl.DataFrame] = []
        self.names: list[str] = []
        self.columns: list[ColumnUse] = []
        self.feeds: Feeds = {}
        #: Rows hold their `cell` as its number here, which sorts and groups far faster than text.
        self.numbers: dict[str, int] = {}

    def drop(self, rows: pl.DataFrame, reason: str, bad: pl.Expr) -> pl.DataFrame:
        flags = rows.select(bad.fill_null(False)).to_series()
        self.dropped[reason] += int(flags.sum())
        return rows.filter(~flags) if flags.any() else rows

    def placed(self, batch: Joined, files: list[int], decisions: Decisions) -> pl.DataFrame:
        """The rows that have a cell and a time, with what their values say by themselves."""
        if batch.dates and (batch.dates.finding or batch.dates.doubt):
            decisions.date_order = batch.dates.order
        few, positions = batch.distinct(ID_COLUMNS)
        ids = read_cell_ids(few, self.finder)
        numbers = [None if name is None else self.numbers.setdefault(name, len(self.numbers)) for name in ids]
        scs_khz = self.finder.scs_khz(ids) if self.finder else np.full(len(ids), LTE.default_scs_khz)
        if not self.finder and "interference_dbm" in batch.frame and names_nr(batch):
            batch.doubt("the noise is that of a block at 15 kHz; give the cell table, for NR's subcarrier spacing")
        quantities, noted = read_quantities(batch, wider_noise_dbm(self.noise_dbm, scs_khz)[positions])
        self.noted += noted
        rows = stated_intervals(batch, self.zone).with_columns(
            *(pl.Series(name, values, nan_to_null=True) for name, values in quantities.items()),
            cell=pl.Series(numbers, dtype=pl.UInt32).gather(positions),
            file=np.repeat(np.array(files, np.uint32), np.diff(batch.starts, append=len(positions))),
            overlong=pl.Series(overlong_rows(batch)),
            suspect=batch.frame.get_column(SUSPECT, default=False),
        )
        if not (filled := _filled(batch)).all():
            rows = rows.filter(filled)
        rows = self.drop(rows, "too_many_fields", pl.col("overlong"))
        rows = self.drop(rows, "no_cell", pl.col("cell").is_null())
        rows = self.drop(rows, "bad_time", pl.col("time").is_null())
        rows = self.drop(rows, "suspect", pl.col("suspect"))
        if "availability" in rows:
            rows = self.drop(rows, "outage", pl.col("availability") == 0)
        return rows.drop("overlong", "suspect", "availability", strict=False)

    def decided(self, batch: Batch, rows: pl.DataFrame, decisions: Decisions) -> pl.DataFrame:
        """The rows of a whole feed as shares and rates."""
        more_to_come = self.earlier is not None and rows["time"].dt.truncate("1h").n_unique() < 24
        for column in SHARES:
            if (bare := f"{column}_bare") in rows:
                scale = share_scale(batch, column, rows[bare].to_numpy(), decisions, more_to_come=more_to_come)
                shares = pl.Series(rows[bare].to_numpy() / (1 / scale), nan_to_null=True)
                rows = rows.with_columns(pl.coalesce(column, shares)).drop(bare)
        sums = [column for column in RANGES if f"{column}_total" in rows]
        has_sums = any(rows[f"{column}_total"].count() for column in sums)
        count, rows = len(rows), with_periods(batch, rows, decisions, has_sums=has_sums, more_to_come=more_to_come)
        self.dropped["bad_time"] += count - len(rows)
        rates = {column: pl.col(f"{column}_total") / pl.col("interval_s") for column in sums}
        return rows.with_columns(**rates).drop(f"{column}_total" for column in sums)

    def add_feed(self, feed: str, spellings: Iterable[dict[int, Batch]]) -> None:
        decisions = self.feeds[feed] = deepcopy((self.earlier or {}).get(feed, Decisions()))
        batches = [(joined(list(files.values())), list(files)) for files in spellings]
        try:
            rows = pl.concat([self.placed(*each, decisions) for each in batches], how="diagonal")
            if len(rows):
                self.frames.append(self.decided(batches[0][0], rows, decisions))
        except UndecidedError as error:
            error.feed = feed
            raise
        for batch, _ in batches:
            use = column_use(batch)
            use["warnings"] += batch.doubts
            self.columns += [use] * (use not in self.columns)

    def add(self, tables: Iterable[Batch]) -> None:
        feeds: dict[str, dict[str, dict[int, Batch]]] = {}
        for batch in tables:
            if _filled(batch).any():
                blank_units(batch)
                blank_totals(batch)
                self.noted["suspect_values"] += batch.suspect_values if isinstance(batch, PmBatch) else 0
                feeds.setdefault(feed_of(batch), {}).setdefault(spelling_of(batch), {})[len(self.names)] = batch
                self.names.append(batch.name)
            else:
                log.warning(f"{batch.name}: has no rows")
        for feed in list(feeds):
            self.add_feed(feed, feeds.pop(feed).values())

    def possible(self, rows: pl.DataFrame, quantities: list[str]) -> pl.DataFrame:
        for column in quantities:
            inside = rows[column].is_between(*RANGES[column])
            if outside := int((~inside).sum()):
                self.noted["impossible_values"] += outside
                rows = rows.with_columns(pl.when(inside).then(pl.col(column)).alias(column))
        rows = self.drop(rows, "no_values", pl.all_horizontal(pl.col(quantities).is_null()))
        # A day's sum would pass for its first hour.
        length_s = pl.col("interval_s")
        return self.drop(rows, "longer_interval", (length_s >= DAY_S) & (length_s.min() <= HOUR_S))

    def merged(self, shared: pl.DataFrame, quantities: list[str], files: pl.Series) -> pl.DataFrame:
        """The last value counts, as a later export corrects an earlier. Files with other quantities are joined."""
        shared = shared.sort("file", maintain_order=True)
        shared = self.drop(shared, "repeated", ~pl.struct("key", "utc_offset", *quantities).is_last_distinct())
        twice = [time for time in shared["time"].unique() if is_shown_twice(time, self.zone)]
        groups = shared.group_by("cell", "time", maintain_order=True).agg(
            surplus=pl.max_horizontal(pl.col(quantities).count()) - 1,
            differs=pl.any_horizontal(pl.col(quantities).min() != pl.col(quantities).max()).fill_null(False),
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
            if own["surplus"].sum() > max(2, _MOST_CONFLICTS * (files == file).sum()):
                cell = list(self.numbers)[own["cell"][0]]
                raise InputError(
                    f"{self.names[file]}: cell {quoted(cell)} has differing rows for {own['time'][0]}, "
                    "like many others; under [counters.columns] in a --mapping file, name the columns that tell "
                    "cells apart (cell_name, or enb_id) and intervals apart (time, or date and hour)"
                )
        return shared.group_by("key", "cell", "time").agg(pl.col(quantities).drop_nulls().last())

    def one_per_interval(self, rows: pl.DataFrame, quantities: list[str]) -> pl.DataFrame:
        """Sorted by the cell's name, and then by time."""
        rank = pl.Series(list(self.numbers)).rank("ordinal").gather(rows["cell"])
        key, columns = rank.cast(pl.Int64) * 2**39 + rows["time"].dt.epoch("s"), ["cell", "time", *quantities]
        # Most exports have each cell's rows once and in order, so a stable sort of the cells alone will do.
        order = pl.Series(_stable_order(rank.to_numpy()))
        keys = key.gather(order).to_numpy()
        if (keys[1:] > keys[:-1]).all():
            return rows.select(columns)[order]
        rows, keys = rows.with_columns(key=key), np.sort(keys)
        if len(repeated := keys[1:][keys[1:] == keys[:-1]]):
            shared = rows["key"].is_in(pl.Series(repeated).implode())
            merged = self.merged(rows.filter(shared), quantities, rows["file"])
            rows = pl.concat([rows.select("key", *columns).filter(~shared), merged])
        return rows.select("key", *columns).sort("key").drop("key")

    def count_gaps(self, table: pl.DataFrame, interval_s: int, excluded: list[date]) -> None:
        """The intervals that each cell lacks between its first and its last."""
        step = timedelta(seconds=interval_s)
        is_gap = (pl.col("time").diff() > step) & (pl.col("cell") == pl.col("cell").shift())
        spans = table.select(start=pl.col("time").shift().filter(is_gap), end=pl.col("time").filter(is_gap))
        for start, end, cells in spans.group_by(pl.all()).len().rows():
            left_out = timedelta(days=sum(start.date() < day < end.date() for day in set(excluded)))
            missing = max(0, (end - start - left_out) // step - 1)
            if self.zone and is_skipped(start + step, self.zone):
                missing = max(0, missing - timedelta(hours=1) // step)
            self.noted["missing_intervals"] += missing * cells

    def unmatched(self, name: str, ids: pl.Series) -> list[str]:
        if not self.finder:
            return []
        cells = self.finder.cells
        unmatched = ids.filter(~ids.is_in(cells.ids.implode())).sort().to_list()
        if len(unmatched) == len(ids):
            raise InputError(f"{name}: {self.finder.why_none(unmatched)}")
        return unmatched

    def finished(self, selection: Selection) -> Counters:
        if not self.names:
            raise InputError("no counters were given, or their tables have no rows")
        name, rows = name_of_files(self.names), pl.concat(self.frames or [pl.DataFrame()], how="diagonal")
        rows_read, quantities = len(rows) + self.dropped.total(), [column for column in RANGES if column in rows]
        if not len(rows) or not len(rows := self.possible(rows, quantities)):
            causes = ", ".join(f"{count:,} {why.replace('_', ' ')}" for why, count in (+self.dropped).items())
            raise InputError(f"{name}: has no usable rows: {causes}")
        count, rows = len(rows), selection.rows_of(rows, name)
        self.dropped["not_selected"] += count - len(rows)
        table, lengths = self.one_per_interval(rows, quantities), rows["interval_s"].drop_nulls().mode().sort()
        if interval_s := lengths[0] if len(lengths) else None:
            self.count_gaps(table, interval_s, selection.excluded)
        ids = pl.Series("cell_id", list(self.numbers))
        unmatched = self.unmatched(name, ids.gather(table["cell"].unique()))
        table = table.select(ids.gather(table["cell"]), "time", *quantities)
        table, findings, self.noted["implausible_values"] = checked(table, self.finder.cells if self.finder else None)
        dropped, noted = dict(+self.dropped), dict(+self.noted)
        return Counters(
            table, name, interval_s, rows_read, dropped, noted, unmatched, self.columns, findings, self.feeds, selection
        )


def _stable_order(values: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """As a stable `argsort`, in a third of its time: each value carries its position in its low bits."""
    packed = values.astype(np.int64) << 32
    packed |= np.arange(len(values), dtype=np.uint32)
    packed.sort()
    return packed.astype(np.uint32)


def _filled(batch: Batch) -> pl.Series:
    return batch.frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series()


def read_feeds(
    sources: Any,
    cells: Cells | None,
    layout: Layout,
    time_zone: str | None = None,
    noise_figure_db: float | None = None,
    earlier: Feeds | None = None,
) -> Counters:
    """As `read_counters`, without its warnings.

    `earlier` is what earlier files decided, where files keep arriving. A guess then waits for enough of them, with an
    `UndecidedError`.
    """
    settings = Settings() if noise_figure_db is None else Settings.of(noise_figure_db=noise_figure_db)
    finder, selection = None if cells is None else CellFinder(cells), Selection.of(layout)
    reading = _Reading(finder, zone_named(time_zone or layout.time_zone), settings.noise_dbm, earlier)
    reading.add(with_dates_settled(counter_tables(sources, layout), earlier))
    return with_history(reading.finished(selection), finder, layout, reading.zone)


def _read_again(counters: Counters, cells: Cells | None, selection: Selection) -> Counters:
    """Counters that were read before, perhaps without this cell table or this choice of days."""
    table = selection.rows_of(counters.table, counters.name)
    counters = replace(counters, selection=selection.within(counters.selection))
    if left_out := len(counters.table) - len(table):
        dropped = dict(Counter(counters.dropped) + Counter(not_selected=left_out))
        counters = replace(counters, table=table, dropped=dropped)
    if cells is None:
        return counters
    if table["cell_id"].is_in(cells.ids.implode()).all():
        table, findings, _ = checked(table.sort("cell_id", "time"), cells)
    else:
        matched = read_feeds(table, cells, Layout(section="counters"))
        table, findings = matched.table, matched.findings
        counters = replace(counters, unmatched_cells=matched.unmatched_cells)
    for line in findings:
        log.warning(f"{counters.name}: {line}")
    return replace(counters, table=table, findings=counters.findings + findings)


def read_counters(
    sources: CounterSource,
    cells: CellSource | None = None,
    *,
    mapping: MappingSource = None,
    time_zone: str | None = None,
    noise_figure_db: float | None = None,
    since: Moment = None,
    until: Moment = None,
    exclude_day: Days = None,
    history: TableSource | None = None,
) -> Counters:
    """Reads KPI tables as they are exported. `docs/counters.md` lists the columns that it knows.

    Args:
        sources: A file, a folder, a pandas, Polars or Arrow table, or a list of these.
        cells: The cell table. A cell that it has under any name gets its `cell_id`.
        mapping: Column names and scales of unusual files, under `counters`: a TOML file or a dictionary.
        time_zone: The network's, such as Europe/Berlin. Times with a zone are converted to it. Without it they keep
            their own wall clock, as times without a zone always do.
        noise_figure_db: Turns interference in dBm into dB over noise. By default it is that of `Settings`.
        since: The first day or time of the counters to use, such as 2030-01-31.
        until: Their last day, or the time at which they end.
        exclude_day: A day or days of them to leave out, such as holidays.
        history: When each setting under them began: `cell_id`, `time`, `p0_dbm`, `alpha`, `closed_loop_target_db`.

    Returns:
        One row per cell and interval, with an account of what was dropped.

    Example:
        >>> export = {"Cell Name": ["A1"], "Start Time": ["2030-01-31 14:00"], "UL PRB Utilization (%)": [35]}
        >>> read_counters(export).table["prb_utilisation"].to_list()
        [0.35]
    """
    mapping = selecting(mapping, since, until, exclude_day, history)
    table = None if cells is None else read_cells(cells, mapping=mapping, needs_power=False)
    if isinstance(sources, Counters):
        counters, layout = _read_again(sources, table, Selection.of(mapping.counters)), mapping.counters
        if layout.history is None:
            return counters
        finder = None if table is None else CellFinder(table)
        filled = with_history(counters, finder, layout, zone_named(time_zone or layout.time_zone))
        for line in filled.findings[len(counters.findings) :]:
            log.warning(f"{counters.name}: {line}")
        return filled
    counters = read_feeds(sources, table, mapping.counters, time_zone, noise_figure_db)
    for line in counters.warnings():
        log.warning(line)
    return counters
