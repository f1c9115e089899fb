"""Reading a table of the times at which settings began."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ..cells.setting import SETTING
from ..errors import InputError, log, some_of
from ..tables.batches import TableSource, whole_table
from ..tables.counter_headers import COUNTED, find_counter_columns
from ..tables.headers import Header
from ..tables.mapping import Layout
from ..tables.values import overlong_rows, parse_numbers, refuse_first
from .history import History
from .matching import CellFinder, read_cell_ids
from .quantities import RANGES
from .starts import read_starts
from .table import Counters


def _recognise(names: Sequence[str]) -> Header:
    header = find_counter_columns(names, {})
    header.missing = [what for what in header.missing if what != COUNTED]
    if header.positions.keys().isdisjoint(SETTING):
        header.missing.append("p0_dbm, alpha or closed_loop_target_db")
    return header


def read_history(source: TableSource, finder: CellFinder | None, layout: Layout, zone: ZoneInfo | None) -> History:
    """One wrong row would misplace days of counters, so none is dropped: it is refused."""
    batch = whole_table(source, Layout(section="counters", date_order=layout.date_order), _recognise)
    filled = batch.frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    if not filled.any():
        raise InputError(f"{batch.name}: has no rows")
    rows = read_starts(batch, zone)[0].select("time", cell_id=read_cell_ids(batch, finder))
    for bad, cause in (
        (overlong_rows(batch), "has more fields than the header"),
        (rows["cell_id"].is_null().to_numpy(), "names no cell"),
        (rows["time"].is_null().to_numpy(), "has no time like 2030-01-31 14:00"),
    ):
        if (bad := bad & filled).any():
            raise InputError(f"{batch.place(int(bad.argmax()))}: {cause}")
    stated = [name for name in SETTING if name in batch.frame]
    for name in stated:
        (numbers, unreadable), (low, high) = parse_numbers(batch, name), RANGES[name]
        wrong = unreadable | (numbers < low) | (numbers > high)
        refuse_first(batch, wrong, name, f"is not a number from {low} to {high}")
        rows = rows.with_columns(pl.Series(name, numbers, nan_to_null=True))
    disputed = pl.any_horizontal((pl.col(stated).min() != pl.col(stated).max()).over("cell_id", "time"))
    if (twice := rows.select(disputed.fill_null(False)).to_series().to_numpy()).any():
        raise InputError(f"{batch.place(int(np.argmax(twice)))}: another row gives this cell another setting then")
    for doubt in batch.doubts:
        log.warning(f"{batch.name}: {doubt}")
    return History.of(rows)


def with_history(counters: Counters, finder: CellFinder | None, layout: Layout, zone: ZoneInfo | None) -> Counters:
    """`counters` under the history that `layout` names, if any."""
    if layout.history is None:
        return counters
    history = read_history(layout.history, finder, layout, zone)
    listed, counted = history.table["cell_id"].unique().sort(), counters.table["cell_id"].unique()
    if len(strangers := listed.filter(~listed.is_in(counted.implode())).to_list()) == len(listed):
        raise InputError(
            f"{counters.name}: has none of the history's cells ({some_of(strangers, 3)}); "
            "name them alike in both, or give the cell table"
        )
    table = history.fill(counters.table, counters.interval_s)
    is_unknown = pl.all_horizontal(pl.col(name).is_null() for name in SETTING if name in table)
    findings = [f"the history names cells without counters: {some_of(strangers)}"] if strangers else []
    if (
        early := table.filter(is_unknown, pl.col("cell_id").is_in(listed.implode()))["cell_id"]
        .unique()
        .sort()
        .to_list()
    ):
        findings.append(
            f"the history starts after the counters of {some_of(early)}, so their first setting is unknown; "
            "add a row for it"
        )
    return replace(counters, table=table, findings=counters.findings + findings)
