"""Reading and checking a cell table."""

import json
import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import polars as pl

from .._typing import Flags, Floats
from ..errors import InputError, log, quoted, some_of
from ..files import PathLike
from ..radio.technology import (
    ALPHAS,
    LTE,
    NR,
    NR_ABSENT_ALPHA,
    RS_POWER_RANGE_DBM,
    describe_alpha,
    p0_at_least,
    snap_alpha,
    valid_p0,
)
from ..tables.batches import OVERFLOW, Batch, TableSource, whole_table
from ..tables.column_use import column_use
from ..tables.headers import CELL_COLUMNS, Header, find_cell_columns
from ..tables.mapping import Layout, Mapping, MappingSource
from ..tables.margins import blank_totals, blank_units
from ..tables.spellings import plain
from ..tables.text import DAMAGED_UTF8
from ..tables.values import (
    checked_text,
    doubt_failed_lookups,
    overlong_rows,
    parse_flags,
    refuse_first,
    refuse_formula_errors,
    trimmed,
    without_float_tail,
)
from .carriers import check_carriers
from .column_account import warn_of_unused
from .current import with_today
from .equipment import (
    RX_ANTENNAS_RANGE,
    SINR_RANGE_DB,
    check_loops,
    checked_allocations,
    checked_modulations,
    doubt_loose_target,
    ignore_other_allocation,
)
from .local_ids import with_node_ids
from .table import Cells
from .technologies import is_nr_in, merge_nr_columns, stated_technologies, with_evident_nr
from .units import SHARES, numbers_in_our_unit, scale_hint

#: A cell table, read already or not.
CellSource: TypeAlias = Cells | TableSource

_TEXT_COLUMNS = ("kind", "cell_name", "dist_name", "fdn", "ne_name", "power_control_mode")
_WHOLE_COLUMNS = ("pci", "earfcn", "enb_id", "local_cell_id", "scs_khz", "nci", "gnb_id_bits", "rx_antennas")
#: A plan can do without these, and whatever needs one says so where it is empty.
_DESCRIBING_COLUMNS = (
    "azimuth_deg",
    "height_m",
    "latitude",
    "longitude",
    "x_m",
    "y_m",
    "pci",
    "enb_id",
    "local_cell_id",
    "nci",
    "gnb_id_bits",
)
#: These can show that a cell is NR, so they are read before the columns whose rules depend on that.
_TELLING_COLUMNS = ("earfcn", "pci", "scs_khz")
_ALPHA_UNITS = {0.1: "in tenths", 0.01: "in percent"}
_P0_UNITS = {0.1: "in tenths of a dBm", -1: "without its sign"}
_RANGES = {
    "pci": (0, 1007),
    "earfcn": (0, 4_000_000),
    "enb_id": (0, 2**20 - 1),
    "local_cell_id": (0, 65_535),
    "latitude": (-90, 90),
    "longitude": (-180, 360),
    "load": (0, 1e15),
    "prb_utilisation": (0, 1),
    "uplink_mbps": (0, 10_000),
    "uplink_share": (0, 1),
    "measured_iot_db": (-20, 80),
    "iot_cap_db": (-100, 100),
    "p0_min_dbm": LTE.grid.p0_range_dbm,
    "p0_max_dbm": LTE.grid.p0_range_dbm,
    "alpha_min": (0, 1),
    "alpha_max": (0, 1),
    "ue_power_dbm": (-30, 40),
    "nci": (0, 2**36 - 1),
    "gnb_id_bits": (22, 32),
    "rx_antennas": RX_ANTENNAS_RANGE,
    "link_gain_db": (-30, 30),
    "closed_loop_target_db": SINR_RANGE_DB,
    "closed_loop_low_db": SINR_RANGE_DB,
    "closed_loop_high_db": SINR_RANGE_DB,
    "reference_closed_loop_target_db": SINR_RANGE_DB,
    "old_closed_loop_target_db": SINR_RANGE_DB,
}
_NR_RANGES = _RANGES | {
    "enb_id": (0, 2**32 - 1),
    "p0_min_dbm": NR.grid.p0_range_dbm,
    "p0_max_dbm": NR.grid.p0_range_dbm,
}
_UNITS_READ = {"rs_power_dbm": "dbm?(re)?", "uplink_mbps": "[mk]b(ps|its)"}
#: Letters of Windows-1252 that other code pages put something else in place of, or that no name has.
_NOT_WESTERN = re.compile(r"[^\x00-\x7fÀ-ÏÑ-ÖØ-Üß-ïñ-öø-ü]|[^\x00-\x7f]{3}")


def read_ids(batch: Batch) -> pl.Series:
    """The `cell_id` column as text; null where it is empty."""
    ids = trimmed(batch.frame["cell_id"])
    refuse_formula_errors(batch, "cell_id", ids)
    # Ids such as 1.0 beside 1.1 are names, not whole numbers that became floats.
    if not ids.str.contains(r"^[0-9]+[.,][0-9]*[1-9][0-9]*$").any():
        ids = without_float_tail(ids)
    shortened = ids.str.contains(r"^[0-9][.,][0-9]+[eE]\+[0-9]+$").fill_null(False).to_numpy()
    refuse_first(batch, shortened, "cell_id", "was shortened by a spreadsheet; export the column as text")
    if batch.guessed_encoding == DAMAGED_UTF8:
        damaged = ids.str.contains("\ufffd").fill_null(False).to_numpy()
        hint = batch.layout.hint("encoding", "save it as UTF-8")
        refuse_first(batch, damaged, "cell_id", f"holds a byte that is not UTF-8; if the file is not UTF-8, {hint}")
    elif batch.guessed_encoding and (foreign := [name for name in ids.drop_nulls() if not name.isascii()]):
        hint = batch.layout.hint("encoding", "save the file as UTF-8")
        if batch.guessed_encoding != "gb18030" and (odd := next(filter(_NOT_WESTERN.search, foreign), None)):
            place = batch.place(ids.index_of(odd) or 0)
            raise InputError(f"{place}: the file is not UTF-8 and its code page is unclear from {quoted(odd)}; {hint}")
        log.warning(f"{batch.name}: read as {batch.guessed_encoding}; if {quoted(foreign[0])} is misspelt, {hint}")
    return ids


def _refuse_words(batch: Batch, column: str, unreadable: Flags) -> None:
    if unreadable.any() and batch.layout.section == "cells":
        word = json.dumps(str(batch.frame[column][int(unreadable.argmax())]).strip()[:60], ensure_ascii=False)
        advice = f"if it stands for no value, {batch.layout.hint(f'empty = [{word}]')}"
        if unreadable.sum() == batch.frame[column].count() and not re.search("rs_power|p0|alpha", column):
            advice = f"nor is any other: to ignore the column, {batch.layout.hint_to_ignore(column)}"
        refuse_first(batch, unreadable, column, f"is not a number; {advice}")
    refuse_first(batch, unreadable, column, "is not a number")


def checked_numbers(batch: Batch, column: str, needed: bool = True, is_nr: Flags | None = None) -> Floats:
    """In a column that is not `needed`, a word counts as empty."""
    is_nr = np.zeros(len(batch.frame), bool) if is_nr is None else is_nr
    numbers, unreadable = numbers_in_our_unit(batch, column, is_nr)
    if needed:
        _refuse_words(batch, column, unreadable)
    elif unreadable.any():
        at = int(unreadable.argmax())
        batch.doubt(
            f"{column} {quoted(batch.frame[column][at])} in {batch.row(at)} is not a number; "
            f"{unreadable.sum():,} such value(s) are left empty"
        )
    if column == "rx_antennas" and plain(batch.header.name_of(column)) == "noofrxantennas":
        # Ericsson writes 0 or -1 where the radio decides.
        numbers = np.where(numbers > 0, numbers, np.nan)
    if column in _RANGES:
        lows, highs = np.where(is_nr[:, None], _NR_RANGES[column], _RANGES[column]).T
        if (outside := (numbers < lows) | (numbers > highs)).any():
            low, high = lows[outside.argmax()], highs[outside.argmax()]
            units = _ALPHA_UNITS if "alpha" in column else {0.01: "in percent"} if column in SHARES else {}
            units = {0.1: "in tenths of a dB"} if "closed_loop" in column else units
            hint = scale_hint(batch, column, lambda values: (low <= values) & (values <= high), units)
            refuse_first(batch, outside, column, f"is outside {low:g} to {high:g}{hint}")
    if column in _WHOLE_COLUMNS:
        refuse_first(batch, numbers % 1 > 0, column, "is not a whole number")
    if column == "uplink_share":
        refuse_first(batch, numbers == 0, column, "leaves no uplink; it must be over 0")
    return numbers.round(3) if column == "bandwidth_mhz" else numbers


def _alpha_where_absent(batch: Batch, column: str, alpha: Floats, nr_with_p0: Flags) -> Floats:
    """A plan states its alpha. A cell table may show a cell that signals none."""
    absent = nr_with_p0 & np.isnan(alpha) & (batch.layout.section == "cells")
    if absent.any():
        batch.doubt(
            f"{absent.sum():,} NR cell(s), from {batch.row(int(absent.argmax()))}, have a P0 but no {column}; "
            f"it is taken as {NR_ABSENT_ALPHA:g}, which a UE uses where none is signalled"
        )
    return np.where(absent, NR_ABSENT_ALPHA, alpha)


def checked_settings(batch: Batch, is_nr: Flags, prefix: str = "") -> tuple[Floats, Floats]:
    """The columns `p0_dbm` and `alpha` behind `prefix`, valid in each row's technology or both NaN."""
    p0_column, alpha_column = f"{prefix}p0_dbm", f"{prefix}alpha"
    if alpha_column not in batch.frame and is_nr.any() and np.isnan(checked_numbers(batch, p0_column)[~is_nr]).all():
        batch.frame = batch.frame.with_columns(pl.lit(None, pl.Float64).alias(alpha_column))
    for column, other in ((p0_column, alpha_column), (alpha_column, p0_column)):
        if column not in batch.frame:
            name, unused = batch.header.name_of(other), [batch.header.names[at] for at in batch.header.unused()]
            remedy = f". If it is among {some_of(unused, 12)}, {batch.layout.hint(f'columns.{column}')}" * bool(unused)
            shown = other if name == other else f"{other} ({quoted(name)})"
            raise InputError(f"{batch.name}: has {shown} but no column {column}; a setting needs both{remedy}")
    p0_dbm, given = checked_numbers(batch, p0_column), checked_numbers(batch, alpha_column)
    given = _alpha_where_absent(batch, alpha_column, given, is_nr & ~np.isnan(p0_dbm))
    alpha, known = snap_alpha(given), ~np.isnan(p0_dbm) | ~np.isnan(given)
    if (bad := known & ~valid_p0(p0_dbm, is_nr)).any():
        in_nr, stated = is_nr[bad.argmax()], ~np.isnan(p0_dbm)
        hint = scale_hint(batch, p0_column, lambda values: valid_p0(values, is_nr[stated]), _P0_UNITS)
        hint *= bool((bad & stated).any())
        needed = f"{NR.describe_p0()} is needed in NR" if in_nr else f"{LTE.describe_p0()} is needed"
        refuse_first(batch, bad, p0_column, f"where {needed}{hint}")
    if (bad := known & np.isnan(alpha)).any():
        hint = scale_hint(batch, alpha_column, lambda values: ~np.isnan(snap_alpha(values)), _ALPHA_UNITS)
        hint *= bool((bad & ~np.isnan(given)).any())
        refuse_first(batch, bad, alpha_column, f"where {describe_alpha()} is needed{hint}")
    return p0_dbm, alpha


def _usable_power(batch: Batch, named: Flags, rs_power_dbm: Floats) -> Flags:
    low, high = RS_POWER_RANGE_DBM
    if (rs_power_dbm > high).sum() > 0.2 * (~np.isnan(rs_power_dbm)).sum():
        tenths = np.nanmedian(rs_power_dbm) <= 10 * high and "rs_power_dbm" not in batch.layout.scale
        units = {0.1: "in tenths of a dBm", 0.01: "in hundredths of a dBm"}
        cause = f"is above {high} dBm, like many others" + (
            f": the column looks like tenths of a dBm. If so, {batch.layout.hint('scale.rs_power_dbm = 0.1')}"
            if tenths
            else scale_hint(batch, "rs_power_dbm", lambda values: (low <= values) & (values <= high), units)
        )
        refuse_first(batch, rs_power_dbm > high, "rs_power_dbm", cause)
    usable = named & (low <= rs_power_dbm) & (rs_power_dbm <= high)
    if not usable.any():
        refuse_first(batch, named, "rs_power_dbm", f"where {low} to {high} dBm is needed, and no cell has one")
    if (left_out := named & ~usable).any():
        log.warning(
            f"{batch.place(int(left_out.argmax()))}: rs_power_dbm is empty or outside {low} to {high} dBm. "
            f"{left_out.sum():,} such cell(s) are left out, and count as unknown in reports"
        )
    return usable


def _check_bounds(batch: Batch, cells: Cells) -> None:
    lowest, highest = cells.numbers("alpha_min", 0)[:, None], cells.numbers("alpha_max", 1)[:, None]
    no_alpha = ((lowest.round(6) <= ALPHAS) & (highest.round(6) >= ALPHAS)).sum(axis=1) == 0
    refuse_first(batch, no_alpha, "alpha_min", "and alpha_max leave no valid alpha")
    no_p0 = p0_at_least(cells.numbers("p0_min_dbm"), cells.is_nr) > cells.numbers("p0_max_dbm")
    refuse_first(batch, no_p0 & ~cells.is_nr, "p0_min_dbm", "and p0_max_dbm leave no whole P0")
    refuse_first(batch, no_p0, "p0_min_dbm", "and p0_max_dbm leave no even P0, which NR needs")


def _without_repeats(batch: Batch, table: pl.DataFrame) -> pl.DataFrame:
    """`table` has the column `row`. Rows that repeat another exactly are dropped."""
    if table["cell_id"].n_unique() < len(table):
        table = table.unique(pl.exclude("row"), keep="first", maintain_order=True)
        if len(clashes := table.filter(~pl.col("cell_id").is_first_distinct())):
            cell_id, row = clashes["cell_id"][0], clashes["row"][0]
            first = batch.row(table.filter(pl.col("cell_id") == cell_id)["row"][0])
            raise InputError(f"{batch.place(row)}: cell {quoted(cell_id)} is also in {first}, with other values")
    return table.drop("row")


def _check_units(batch: Batch) -> None:
    for column in batch.units.keys() & _UNITS_READ.keys():
        if not re.fullmatch(f"({_UNITS_READ[column]})?", plain(batch.units[column])):
            raise InputError(f"{batch.place(0)}: {column} is in {quoted(batch.units[column])}; convert the column")


def keep_to_cells(batch: Batch) -> None:
    """For a table of one row a cell: refuses shifted rows, and empties those of units and totals."""
    if (overlong := overlong_rows(batch)).any():
        raise InputError(f"{batch.place(int(overlong.argmax()))}: has more fields than the header")
    batch.frame = batch.frame.drop(OVERFLOW, strict=False)
    blank_units(batch)
    _check_units(batch)
    blank_totals(batch)
    doubt_failed_lookups(batch)


def read_cells(
    source: CellSource,
    *,
    mapping: MappingSource = None,
    today: PathLike | None = None,
    needs_power: bool = True,
    needs_traffic: bool = True,
) -> Cells:
    """Reads and checks a cell table. `docs/inputs.md` lists its columns and their units.

    Args:
        source: A file, or a pandas, Polars or Arrow table.
        mapping: Column names, scales and encoding of unusual files: a TOML file or a dictionary (`docs/inputs.md`).
        today: A RAML or Bulk CM dump, whose settings replace the table's.
        needs_power: Whether a cell without `rs_power_dbm` is left out. Only an export can do without that column.
        needs_traffic: Whether to warn of a table without traffic. Counters can supply it instead.

    Returns:
        The usable cells, under our column names.

    Example:
        >>> read_cells({"cell_id": ["A1", "A2"], "rs_power_dbm": [15.2, 18.2]}).ids.to_list()
        ['A1', 'A2']
    """
    if isinstance(source, Cells):
        return source if today is None else with_today(source, today)
    layout = Mapping.of(mapping).cells
    cells = _read_table(source, layout, needs_power)
    cells = cells if today is None else with_today(cells, today)
    if needs_power:
        warn_of_unused(cells, layout, needs_traffic)
    return cells


def _read_table(source: TableSource, layout: Layout, needs_power: bool) -> Cells:
    def recognise(names: Sequence[str]) -> Header:
        return find_cell_columns(names, layout.columns, ("cell_id", "rs_power_dbm")[: 1 + needs_power])

    batch = whole_table(source, layout, recognise)
    ignore_other_allocation(batch)
    doubt_loose_target(batch)
    use = column_use(batch)
    keep_to_cells(batch)
    ids = with_node_ids(batch, read_ids(batch))
    if not ids.count():
        raise InputError(f"{batch.name}: has no cells: column {quoted(batch.header.name_of('cell_id'))} is empty")
    columns: dict[str, pl.Series | Floats | Flags] = {"cell_id": ids}
    stated = stated_technologies(batch)
    signs = merge_nr_columns(batch, stated)
    for column in (column for column in _TELLING_COLUMNS if column in batch.frame):
        columns[column] = checked_numbers(batch, column, needs_power and column not in _DESCRIBING_COLUMNS)
    technology = with_evident_nr(batch, stated, signs, Cells(pl.DataFrame(columns, nan_to_null=True)))
    is_nr = is_nr_in(technology)
    if "technology" in batch.frame or is_nr.any():
        columns["technology"] = technology
    for prefix in ("", "reference_"):
        if {f"{prefix}p0_dbm", f"{prefix}alpha"} & set(batch.frame.columns):
            columns[f"{prefix}p0_dbm"], columns[f"{prefix}alpha"] = checked_settings(batch, is_nr, prefix)
    for column in (column for column in batch.frame.columns if column not in columns):
        if column in _TEXT_COLUMNS:
            columns[column] = checked_text(batch, column)
        elif column == "max_modulation":
            columns[column] = checked_modulations(batch)
        elif column == "allocation":
            columns[column] = checked_allocations(batch)
        elif column == "locked":
            columns[column] = parse_flags(batch, column)
        else:
            columns[column] = checked_numbers(batch, column, needs_power and column not in _DESCRIBING_COLUMNS, is_nr)
    use["warnings"] += batch.doubts
    for line in use["warnings"]:
        log.warning(f"{batch.name}: {line}")
    cells = Cells(pl.DataFrame(columns, nan_to_null=True), batch.name)
    _check_bounds(batch, cells)
    check_carriers(batch, cells)
    check_loops(batch, cells)
    named = ids.is_not_null().to_numpy()
    if (nameless := ~named & ~np.isnan(cells.rs_power_dbm)).any():
        log.warning(
            f"{batch.place(int(nameless.argmax()))}: cell_id is empty. {nameless.sum():,} such row(s) are left out"
        )
    usable = _usable_power(batch, named, cells.rs_power_dbm) if needs_power else named
    table = cells.table.with_row_index("row").filter(usable)
    ordered = _without_repeats(batch, table).select(column for column in CELL_COLUMNS if column in columns)
    return Cells(ordered.cast({column: pl.Int64 for column in _WHOLE_COLUMNS if column in columns}), batch.name, use)
