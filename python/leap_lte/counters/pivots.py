"""Sheets that name each row's KPI in a column, and have its values in one column or in one for each hour or day."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

import polars as pl

from ..errors import InputError, some_of
from ..tables.batches import OVERFLOW, Batch
from ..tables.counter_headers import CELL_NAMING_COLUMNS, PLACING_COLUMNS, find_counter_columns
from ..tables.headers import Header
from ..tables.times import TimeColumn, read_clocks
from ..tables.values import trimmed

_KPI = "(kpi|counter|metric|indicator|measure(ment)?|指标|计数器)s?(name|名称)?|variable|values"
_VALUE = "(kpi|counter|指标)?(value|值)"
#: Before the position of each column of values.
_VALUES = "values#"


@dataclass
class _Unpivoted(Batch):
    #: The number of the sheet's first row for each of ours.
    origins: pl.Series = field(default_factory=pl.Series)

    def row(self, index: int) -> str:
        return super().row(self.origins[int(index)])


def is_pivoted(header: Header) -> bool:
    return any(column.startswith(_VALUES) for column in header.positions)


def find_pivoted_columns(names: Sequence[str], mapped: Mapping[str, str]) -> Header | None:
    """None unless this row is the header of such a sheet."""
    header = find_counter_columns(names, {column: mapped[column] for column in PLACING_COLUMNS if column in mapped})
    header.positions = {column: at for column, at in header.positions.items() if column in PLACING_COLUMNS}
    if header.positions.keys().isdisjoint(CELL_NAMING_COLUMNS):
        return None
    header.missing, header.conflict = [], None
    header.claim("kpi", header.fitting(_KPI)[:1])
    header.claim("unit", header.fitting("units?|单位")[:1])
    is_dated = not header.positions.keys().isdisjoint(("time", "date", "end_time"))
    if is_dated and "kpi" in header.positions and (values := header.fitting(_VALUE)):
        header.positions[_VALUES] = values[0]
        return header
    unused = {at: names[at] for at in header.unused()}
    clocks = read_clocks(name for name in unused.values() if is_dated and not re.fullmatch(r"\d{5,}", name))
    times = [at for at, name in unused.items() if name in clocks or (not is_dated and len(TimeColumn([name])))]
    header.positions |= {f"{_VALUES}{at}": at for at in times}
    return header if len(times) > ("kpi" not in header.positions) else None


def _filled_down(rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """A pivot table names a cell only in the first of its rows. A KPI that comes again starts another cell."""
    filled = rows.with_columns(pl.col(keys).forward_fill())
    is_first = filled.select(pl.struct(*keys, "kpi").is_first_distinct()).to_series()
    return rows.with_columns(filled[key].zip_with(is_first, rows[key]) for key in keys)


def unpivoted(batch: Batch) -> Batch:
    """One row for each cell and interval, and one column for each KPI."""
    sheet, layout = batch.header, batch.layout
    if "kpi" not in sheet.positions:
        raise InputError(
            f"{batch.name}: is pivoted, with a column for each hour or day, but does not say what its values are; "
            "add a column KPI that has a name such as 'UL PRB Utilization (%)' in each row"
        )
    keys = [column for column in sheet.positions if column in PLACING_COLUMNS]
    value_columns = {column: sheet.name_of(column) for column in sheet.positions if column.startswith(_VALUES)}
    overflow = [OVERFLOW] * (OVERFLOW in batch.frame)
    rows = pl.DataFrame([trimmed(batch.frame[name]) for name in (*sheet.positions, *overflow)]).with_row_index("origin")
    rows = rows.filter(pl.col("kpi").is_not_null())
    if "unit" in rows:
        rows = rows.with_columns(kpi=pl.coalesce(pl.format("{} ({})", "kpi", "unit"), "kpi"))
    rows = _filled_down(rows, keys) if _VALUES not in value_columns else rows
    kpis = rows["kpi"].unique(maintain_order=True).to_list()
    added = [] if _VALUES in value_columns else ["hour" if {"time", "date"} & {*keys} else "time"]
    mapped = {column: name for column, name in layout.columns.items() if column not in added}
    header = find_counter_columns([*map(sheet.name_of, keys), *added, *kpis], mapped)
    if header.complaint():
        cause = f"no KPI {', '.join(header.missing)}; its KPIs are {some_of(kpis, 12)}" if header.missing else ""
        raise InputError(
            f"{batch.name}: has a row for each KPI, but {cause or header.conflict}. "
            "Correct their names, or give them under [counters.columns] in a --mapping file"
        )
    placing = [*keys, *added]
    used = {column: header.names[at] for column, at in header.positions.items() if at >= len(placing)}
    # A KPI that comes twice for a cell makes two rows, which are judged as any repeated rows are.
    rows = rows.filter(pl.col("kpi").is_in(list(used.values())))
    rows = rows.with_columns(turn=pl.int_range(pl.len()).over(*keys, "kpi"))
    long = rows.unpivot(list(value_columns), index=[*keys, "kpi", "turn", "origin", *overflow], variable_name="heading")
    table = long.group_by(*keys, "heading", "turn", maintain_order=True).agg(
        pl.col("origin").min(),
        pl.col(overflow).drop_nulls().first(),
        *(pl.col("value").filter(pl.col("kpi") == name).first().alias(f"kpi {name}") for name in {*used.values()}),
    )
    table = table.with_columns(pl.col("heading").replace_strict(value_columns).alias(name) for name in added)
    frame = table.select(
        pl.col(f"kpi {used[column]}" if column in used else placing[at]).alias(column)
        for column, at in header.positions.items()
    )
    frame = frame.with_columns(table[name] for name in overflow)
    is_stored = batch.has_stored_numbers or any(batch.frame[name].dtype.is_numeric() for name in value_columns)
    kept = {each.name: getattr(batch, each.name) for each in fields(batch)}
    kept.update(frame=frame, header=header, has_stored_numbers=is_stored)
    return _Unpivoted(**kept, origins=table["origin"])
